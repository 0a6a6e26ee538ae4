"""Calling the user's function, or stepping through the user's generator, and reading the result.

This code runs where the evaluation does, which may be another process or another machine.
"""

import contextlib
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from ..common import checks
from ..common.messages import Message, Term
from ..record import VALUE, Goals, MeasuredCost, Values, checked_notes
from ..record.curve import Curve
from ..space import Params

NEEDS_STEPS = "f is a generator; give steps=N, the number of results that it yields in a full evaluation"
# The command line has just quoted the program's line when it says what is wrong with it.
_RESULT = Message(Term("the objective's result", "it"))
NOTES, COST = "notes", "cost"


class Answer(NamedTuple):
    """What came of one evaluation. A ``reason`` fails the trial."""

    value: float | Values | None = None
    constraints: tuple[float, ...] | None = None
    reason: str | None = None
    # Whose fault a failure is. What is "unclear" may be the set-up's, and a "kill" is worth another attempt.
    # A "transient" one, such as a missing licence, is worth several after a wait.
    fault: Literal["point", "unclear", "kill", "transient"] = "point"
    # Its interim results, and whether it was cut short after the last of them.
    curve: Curve | None = None
    stopped: bool = False
    # Why the result, which counts, should be taken with care. It becomes the complete trial's ``reason``.
    caveat: str | None = None
    notes: dict[str, Any] | None = None
    cost: float | None = None
    # Whether the evaluation spoke of its own cost. Seconds then never stand in for it, since its unit may be another.
    states_cost: bool = False
    # For the user, whom a worker cannot reach. The error ends the run once this answer is recorded.
    warnings: tuple[str, ...] = ()
    error: Exception | None = None

    def timed(self, seconds: float) -> "Answer":
        """With the seconds that the evaluation took as its cost, unless it has stated one."""
        return self if self.states_cost else self._replace(cost=MeasuredCost(seconds))

    def after(self, earlier: "Answer") -> "Answer":
        """With the notes, the cost and the complaints of an earlier step, as far as this answer has none of its own."""
        return self._replace(
            notes={**(earlier.notes or {}), **(self.notes or {})} or None,
            cost=self.cost if self.states_cost else earlier.cost,
            states_cost=self.states_cost or earlier.states_cost,
            warnings=tuple(dict.fromkeys(earlier.warnings + self.warnings)),
            error=earlier.error or self.error,
        )


# Whether to stop a trial that has this curve.
Advice: TypeAlias = Callable[[Curve], bool]
# Takes a trial's id and its parameters, and in a study with steps the keyword ``advice``.
Evaluate: TypeAlias = Callable[..., Answer]


def read_answer(result: Any, goals: Goals) -> Answer:
    """Reads a result in any form that ``tell`` takes.

    A mapping may also hold ``"constraints"``, ``"notes"`` and ``"cost"``, beside the results or beside ``"value"``.
    An objective of the same name comes first.
    """
    if not isinstance(result, Mapping):
        return Answer(goals.read(result, _RESULT))
    extras = {key: result[key] for key in extra_keys(goals) if key in result}
    told: Any = {name: value for name, value in result.items() if name not in extras}
    if goals.plain and list(told) != [VALUE]:
        keys = '"value" and "constraints", "notes" or "cost"'
        raise ValueError(f"the objective may return the keys {keys}, but it returned {result!r}")
    constraints = checks.constraint_values(extras.get("constraints"))
    if list(told) == [VALUE] and VALUE not in goals.names:
        told = told[VALUE]
    answer = _with_notes(Answer(goals.read(told, _RESULT), constraints), extras.get(NOTES))
    return _with_cost(answer, extras[COST]) if COST in extras else answer


def extra_keys(goals: Goals) -> list[str]:
    """The keys that a result may have beside its objectives."""
    return [key for key in ("constraints", NOTES, COST) if key not in goals.names]


def _with_notes(answer: Answer, notes: Any) -> Answer:
    """A note that cannot be stored is left out with a warning, since the result may have taken hours."""
    kept: dict[str, Any] = {}
    warnings = []
    for part in [{name: note} for name, note in notes.items()] if isinstance(notes, Mapping) else [notes]:
        try:
            kept |= checked_notes(part)
        except (TypeError, ValueError) as error:
            warnings.append(Message("a result is recorded without a note that cannot be stored: ", error))
    return answer._replace(notes=kept or None, warnings=tuple(warnings))


def _with_cost(answer: Answer, cost: Any) -> Answer:
    """``None`` is a cost that is not known. A wrong one is an error, which waits until the result is recorded."""
    try:
        return answer._replace(cost=None if cost is None else checks.finite(f'"{COST}"', cost, 0), states_cost=True)
    except (TypeError, ValueError) as error:
        complaint = type(error)(Message(error, "; the result is recorded without a cost"))
        return answer._replace(states_cost=True, error=complaint)


@dataclass(frozen=True)
class Evaluation:
    """The user's function ``f``, with what is needed to turn its result or its exception into an ``Answer``.

    ``catch`` applies in the worker, so that it never mistakes an executor's own trouble for a bad point.
    """

    f: Callable[[Params], Any]
    catch: tuple[type[BaseException], ...]
    goals: Goals

    def evaluate(self, trial_id: int, params: Params, advice: Advice | None = None) -> Answer:
        """Calls ``f`` and times it here, so that waiting in an executor's queue is no part of its cost."""
        start = time.perf_counter()
        try:
            result = self.f(params)
        except self.catch as error:
            answer = self.failure(error)
        else:
            if self.goals.plain and isinstance(result, float):  # the hot path
                return Answer(result, cost=MeasuredCost(time.perf_counter() - start))
            answer = self._answer(trial_id, result, advice)
        return answer.timed(time.perf_counter() - start)

    def _answer(self, trial_id: int, result: Any, advice: Advice | None) -> Answer:
        return self.read(trial_id, result)

    @staticmethod
    def failure(error: BaseException) -> Answer:
        if isinstance(error, KeyboardInterrupt):
            raise error
        return Answer(reason=f"{type(error).__name__}: {error}")

    def read(self, trial_id: int, result: Any, verb: str = "returned") -> Answer:
        try:
            return read_answer(result, self.goals)
        except (TypeError, ValueError) as error:
            if isinstance(result, Generator) and verb == "returned":
                raise TypeError(NEEDS_STEPS) from None
            error.add_note(f"trial {trial_id} {verb} {result!r}")
            raise


def ended_early(step: int, steps: int) -> str | None:
    """The caveat for a result that is only that of a step."""
    return None if step == steps else f"ended early, at step {step} of {steps}"


class InterimResults:
    """The learning curve of one evaluation, gathered where it runs, and the advice on whether to stop it early."""

    def __init__(self, name: str, steps: int, advice: Advice | None) -> None:
        self._name, self._steps, self._advice = name, steps, advice
        # The notes and the cost of all the steps so far.
        self._so_far = Answer()
        self.curve: Curve | None = None
        # The answer at the highest step. It is the trial's result, unless the evaluation ends with another.
        self.latest: Answer | None = None

    @property
    def last_step(self) -> int:
        return 0 if self.curve is None else self.curve.last_step

    def note(self, step: int, answer: Answer) -> None:
        value = answer.value[self._name] if isinstance(answer.value, dict) else answer.value
        assert value is not None
        self.curve = Curve({step: float(value)}) if self.curve is None else self.curve.with_report(step, float(value))
        self._so_far = answer.after(self._so_far)
        if step == self.curve.last_step:
            self.latest = answer._replace(caveat=ended_early(step, self._steps))

    def ended_by(self, ending: Answer) -> Answer:
        """The evaluation's last answer, with the curve and with what its steps have said beside their results."""
        return ending.after(self._so_far)._replace(curve=self.curve)

    def should_stop(self) -> bool:
        return self._advice is not None and self.curve is not None and self._advice(self.curve)


@dataclass(frozen=True)
class SteppedEvaluation(Evaluation):
    """An evaluation whose ``f`` may be a generator that yields a result after each step, and can be stopped early."""

    steps: int

    def _answer(self, trial_id: int, result: Any, advice: Advice | None) -> Answer:
        if not isinstance(result, Generator):
            return self.read(trial_id, result)
        interim = InterimResults(self.goals.first, self.steps, advice)
        with contextlib.closing(result):
            answer = self._follow(trial_id, result, interim)
            try:
                result.close()  # its clean-up is part of f
            except self.catch as error:
                answer = self.failure(error)
        return interim.ended_by(answer)

    def _follow(self, trial_id: int, results: Generator[Any, None, Any], interim: InterimResults) -> Answer:
        """Steps through the generator. It is resumed after the last step too, so that the code behind its loop runs."""
        while True:
            try:
                result = next(results)
            except StopIteration as end:
                if end.value is not None:
                    return self.read(trial_id, end.value)
                break
            except self.catch as error:
                return self.failure(error)
            if interim.latest is not None and interim.last_step == self.steps:
                returned = self._returned_next(trial_id, results)
                counts = f"it is closed, and step {self.steps}" if returned is None else "what it returns"
                warning = f"f yields more than steps={self.steps} results; {counts} counts"
                answer = returned or interim.latest
                return answer._replace(warnings=(*answer.warnings, warning))
            interim.note(step := interim.last_step + 1, self.read(trial_id, result, f"yielded, at step {step},"))
            if interim.should_stop():
                return Answer(stopped=True)
        if interim.latest is None:
            raise ValueError(f"f yielded nothing for trial {trial_id}; yield a result after each step, or NaN")
        return interim.latest

    def _returned_next(self, trial_id: int, results: Generator[Any, None, Any]) -> Answer | None:
        """What the generator returns if it ends on being resumed once more, and otherwise ``None``.

        One yield too many, such as an epoch 0, must not lose the constraints that ``f`` returns at its end. Errors are
        ignored, since the last step has already given a result.
        """
        with contextlib.suppress(Exception):
            try:
                next(results)
            except StopIteration as end:
                return None if end.value is None else self.read(trial_id, end.value)
        return None
