"""Calling the user's function where it runs, and reading what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from .. import checks
from ..record import VALUE, Goals
from ..space import Params


class Answer(NamedTuple):
    """What came of one evaluation. A ``reason`` fails the trial."""

    value: float | dict[str, float] | None = None
    constraints: tuple[float, ...] | None = None
    reason: str | None = None
    # Whose fault a failure is. What is "unclear" may be the set-up's, and a "kill" is worth another attempt.
    fault: Literal["point", "unclear", "kill"] = "point"


# Takes a trial's id and its parameters.
Evaluate: TypeAlias = Callable[[int, Params], Answer]


def read_answer(result: Any, goals: Goals) -> Answer:
    """From what ``tell`` takes. A mapping may also hold ``"constraints"``, beside the results or beside ``"value"``."""
    if goals.plain and isinstance(result, float):
        return Answer(result)
    constraints = None
    if isinstance(result, Mapping):
        if goals.plain and (VALUE not in result or not set(result) <= {VALUE, "constraints"}):
            raise ValueError(f'the objective may return the keys "value" and "constraints", but it returned {result!r}')
        constraints = checks.constraint_values(result.get("constraints"))
        result = {name: value for name, value in result.items() if name != "constraints"}
        if list(result) == [VALUE] and VALUE not in goals.names:
            result = result[VALUE]
    return Answer(goals.read(result, "the objective's result"), constraints)


@dataclass(frozen=True)
class Evaluation:
    """``catch`` applies in the worker, so that it never mistakes an executor's own trouble for a bad point."""

    f: Callable[[Params], Any]
    catch: tuple[type[BaseException], ...]
    goals: Goals

    def evaluate(self, trial_id: int, params: Params) -> Answer:
        try:
            result = self.f(params)
        except KeyboardInterrupt:
            raise
        except self.catch as error:
            return Answer(reason=f"{type(error).__name__}: {error}")
        try:
            return read_answer(result, self.goals)
        except (TypeError, ValueError) as error:
            error.add_note(f"trial {trial_id} returned {result!r}")
            raise
