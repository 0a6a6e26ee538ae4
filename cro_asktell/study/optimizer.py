"""The public calls on a study. Each checks its arguments before it lets the engine change anything."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import EllipsisType, MappingProxyType
from typing import Any, TypeAlias

from .. import storage
from ..algorithms import Algorithm
from ..common import checks
from ..common.messages import Message, Term, assignments, option
from ..record import ADDED, Direction, Objective, ObjectivesLike, Record, Trial, Trials
from ..record.curve import Curve
from ..search.engine import Engine, Settings
from ..search.request import NothingAllowed
from ..space import Dimension, Params, Space, SpaceLike
from ..space.matching import same
from ..space.precision import Roundings
from ..storage import WorkingCopy
from ..storage.document import from_document, to_document
from . import arguments, notebook
from .earlier import earlier_studies

Predicate: TypeAlias = Callable[[Params], Any]
PathLike: TypeAlias = str | os.PathLike[str]


class Optimizer:
    """Proposes points with ``ask`` and learns their results through ``tell``.

    >>> optimizer = Optimizer({"x": (-5.0, 5.0)}, budget=25, seed=0)
    >>> while optimizer.remaining:
    ...     trial = optimizer.ask()
    ...     optimizer.tell(trial, (trial.params["x"] - 2) ** 2)
    >>> round(optimizer.best.params["x"], 2)
    2.0

    A call that is rejected raises ``ValueError`` or ``TypeError`` and changes nothing. Every method may be
    called from any thread.

    Args:
        space: A dict of dimensions, or a list of dimensions or of ``(low, high)`` pairs.
        budget: How many evaluations are planned. It is advice: ``ask`` goes on working past it.
        cost_budget: The planned total of the costs that trials are told, in any one unit. The search learns what
            settings cost, and plans by it. It is advice too.
        seed: The same seed and the same calls give the same trials.
        direction: ``"minimize"`` or ``"maximize"``.
        objectives: Named results, each with ``"minimize"``, ``"maximize"`` or an ``Objective``.
        algorithm: A name, or an options object such as ``RCCRO(population=20)``.
        noisy: Whether one point can give different results. Points may then be measured again.
        feasible: A cheap test of ``params``. Points that it refuses are never handed out.
        rules: Conditions that every proposed point meets, such as ``"water + oil == 1"``.
        pool: A list of ``params``. Only these points are proposed.
        steps: How many steps, such as epochs, a full evaluation has. Trials can then ``report`` and be stopped.
        learn_from: Earlier studies, each an ``Optimizer``, a ``Result`` or a path. Their results guide the search
            as far as the new ones bear them out, but are no trials.
    """

    def __init__(
        self,
        space: SpaceLike,
        *,
        budget: int | None = None,
        cost_budget: float | None = None,
        seed: int | None = None,
        direction: Direction = "minimize",
        objectives: ObjectivesLike | None = None,
        algorithm: str | Algorithm = "catalytic",
        noisy: bool = False,
        feasible: Predicate | None = None,
        rules: Iterable[str] | None = None,
        pool: Iterable[Params] | None = None,
        steps: int | None = None,
        learn_from: Iterable[Any] | None = None,
    ) -> None:
        checks.optional_function("feasible", feasible)
        settings = Settings(
            budget=arguments.checked_budget(budget, algorithm),
            cost_budget=arguments.checked_cost_budget(cost_budget),
            seed=secrets.randbits(53) if seed is None else checks.integer("seed", seed, 0),
            goals=(goals := arguments.checked_goals(direction, objectives)),
            algorithm=algorithm,
            noisy=checks.flag("noisy", noisy),
            feasible=feasible,
            steps=goals.checked_steps(steps),
            study_id=secrets.token_hex(8),
        )
        checked = Space(space, rules, pool)
        checked.check_possible()
        settings.earlier = earlier_studies(learn_from, checked, goals, _study_behind)
        self._copy = WorkingCopy(Engine(checked, settings))

    @classmethod
    def _around(cls, copy: WorkingCopy) -> "Optimizer":
        optimizer = cls.__new__(cls)
        optimizer._copy = copy  # noqa: SLF001
        return optimizer

    @property
    def _engine(self) -> Engine:
        return self._copy.engine

    def ask(self, *, fixed: Mapping[Any, Any] | None = None) -> Trial:
        """The next point to evaluate. It never blocks, however many trials are pending.

        It has the values in ``fixed``, and the search chooses the rest.
        """
        with self._copy.lock:
            engine = self._engine
            if fixed is None and not engine.may_fail:
                return engine.ask()
            given = engine.space.accept_fixed(fixed)
            with engine.all_or_nothing(fixing=bool(given)):
                return engine.ask(given)

    def ask_many(self, n: int, *, same: Iterable[Any] = (), fixed: Mapping[Any, Any] | None = None) -> list[Trial]:
        """``n`` points to evaluate side by side; fewer only when no new point is left.

        They have the values in ``fixed``, and share one value, which the search chooses, of each name in ``same``.
        """
        count = checks.integer("n", n, 0)
        with self._copy.lock:
            engine = self._engine
            given, shared = engine.space.accept_fixed(fixed), engine.space.accept_names("same", same)
            with engine.all_or_nothing(fixing=bool(given or shared)):
                return engine.ask_many(count, given, shared)

    def tell(
        self,
        trial_or_id: Trial | int,
        value: Any,
        *,
        params: Params | None = None,
        constraints: Any = None,
        notes: Mapping[str, Any] | None = None,
        cost: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Report a result, in any order. NaN, and infinity on the bad side, fail the trial.

        Args:
            value: A number. With ``objectives``, a mapping by name or a sequence in their order, in which ``None``
                stands for a result that was not measured.
            params: The whole point that was really used, if it differs from the one asked.
            constraints: Numbers measured with the result. The trial is feasible if all are ``<= 0``.
            notes: JSON values by name, to keep with the trial. The search never reads them.
            cost: What the evaluation cost, in any one unit.
            overwrite: Correct or fill in what was told before. What is left out, or is ``None``, stays as it was.
        """
        with self._copy.lock:
            trial_id, old = arguments.find_trial(self._engine, trial_or_id)
            used = old
            if params is not None and not same(params, old.params):
                used = old._replace(params=arguments.used_params(self._engine, params, old.params))
            new = arguments.with_extras(
                arguments.with_result(self._engine, used, value, constraints, cost), notes, None
            )
            if old.state in ("complete", "failed"):
                if (change := arguments.contradiction(old, new)) and not checks.flag("overwrite", overwrite):
                    cause = f"trial {trial_id} already has a different {change}"
                    repeat = Term(", or use add() for a repeated measurement", "")
                    raise ValueError(Message(cause, "; pass ", option("overwrite"), " to correct it", repeat))
                if new.outcome == old.outcome and new.state == old.state and same(new.params, old.params):
                    self._engine.annotate(trial_id, notes=new.notes, cost=new.cost)
                    return
            self._engine.finish(trial_id, arguments.with_roundings(self._engine, old, new))

    def fail(
        self, trial_or_id: Trial | int, reason: str | BaseException | None = None, *, cost: float | None = None
    ) -> None:
        """The point is bad: it uses budget, and the search learns to avoid it."""
        with self._copy.lock:
            trial_id, old = arguments.find_trial(self._engine, trial_or_id)
            if old.state == "complete":
                value = assignments(old.values) if old.values else old.value
                hint = "; to fail it all the same, tell it ", Term("NaN", "'failed'"), " with ", option("overwrite")
                raise ValueError(Message(f"trial {trial_id} is complete, with the value ", value, *hint))
            text = None if reason is None else repr(reason) if isinstance(reason, BaseException) else str(reason)
            self._end(trial_id, arguments.with_extras(old.ended("failed", text), None, cost))

    def _end(self, trial_id: int, new: Record) -> None:
        """Failing or stopping a trial a second time changes nothing, but may give a cost that it lacks."""
        if (old := self._engine.ledger.records[trial_id]).state != new.state:
            self._engine.finish(trial_id, new)
        elif old.cost is None:
            self._engine.annotate(trial_id, cost=new.cost)

    def cancel(self, trial_or_id: Trial | int, *, overwrite: bool = False) -> None:
        """The job was lost: nothing is learnt and the budget is refunded. A late ``tell`` is still accepted.

        With ``overwrite=True`` a trial that has ended is withdrawn in the same way.
        """
        withdraw = checks.flag("overwrite", overwrite)
        with self._copy.lock:
            trial_id, old = arguments.find_trial(self._engine, trial_or_id)
            if old.state == "pending":
                self._engine.cancel(trial_id, old.ended("cancelled"))
            elif old.state != "cancelled":
                if not withdraw:
                    cause = f"trial {trial_id} is already {old.state}, and only a pending trial can be cancelled"
                    raise ValueError(Message(cause, "; pass ", option("overwrite"), " to withdraw it"))
                self._engine.cancel(trial_id, old.withdraw())

    def report(self, trial_or_id: Trial | int, value: Any, *, step: int) -> None:
        """An interim result of a pending trial. Steps count from 1, and may be skipped or reported again."""
        with self._copy.lock:
            trial_id, settings = arguments.running_trial(self._engine, trial_or_id, "report"), self._engine.settings
            if (number := checks.integer("step", step, 1)) > (settings.steps or 0):
                cause = f" must be at most the study's {settings.steps} steps, got {number}"
                raise ValueError(Message(Term("step", "--step"), cause))
            result = settings.goals.read(value)[settings.goals.first]
            assert result is not None  # a study with steps has one objective
            self._engine.report(trial_id, number, result)

    def should_stop(self, trial_or_id: Trial | int) -> bool:
        """Whether the trial's remaining steps would be better spent on others. It changes nothing."""
        with self._copy.lock:
            trial_id = arguments.running_trial(self._engine, trial_or_id, "be stopped")
            curve, advice = self._engine.ledger.records[trial_id].curve, self._engine.advice(trial_id)
            return curve is not None and advice is not None and advice(curve)

    def stop(self, trial_or_id: Trial | int, *, cost: float | None = None) -> None:
        """End a trial at its last report. The search learns from its curve, and it uses that share of the budget.

        It is never ``best``. A late ``tell`` is still accepted.
        """
        with self._copy.lock:
            trial_id, old = arguments.find_trial(self._engine, trial_or_id)
            if old.state != "stopped":
                arguments.running_trial(self._engine, trial_id, "be stopped")
            if old.curve is None:
                hint = Term("cancel it, or fail it", "'cancel' it, or 'fail' it")
                raise ValueError(Message(f"trial {trial_id} has reported nothing to learn from; ", hint))
            if old.curve.last_step == self.steps:
                hint = Term("tell it its result", "'tell' it its result")
                raise ValueError(Message(f"trial {trial_id} has run all its steps; ", hint))
            self._end(trial_id, arguments.with_extras(old.ended("stopped"), None, cost))

    def add(
        self,
        params: Params,
        value: Any = None,
        *,
        constraints: Any = None,
        notes: Mapping[str, Any] | None = None,
        cost: float | None = None,
    ) -> Trial:
        """Record a point from elsewhere. It uses no budget. Without a value it is pending."""
        with self._copy.lock:
            if value is None and constraints is not None:
                raise ValueError("constraints come with a value; give both here, or both to tell()")
            record = Record(arguments.used_params(self._engine, params), None, "pending", ADDED, origin=ADDED)
            if value is not None:
                record = arguments.with_result(self._engine, record, value, constraints)
            return self.trial(self._engine.add(arguments.with_extras(record, notes, cost)))

    def enqueue(self, params: Params) -> None:
        """The next ``ask`` returns these values; the search fills in those left out.

        For a list space, give the whole list or ``{position: value}``.
        """
        with self._copy.lock:
            given = self._engine.space.accept_entries(params)
            arguments.warn_of(self._engine.space.why_outside(given, partial=True), stacklevel=3)
            try:
                self._engine.enqueue(given)
            except NothingAllowed as error:
                raise ValueError(Message(error, Term("; to evaluate it all the same, use add()", ""))) from None

    @property
    def best(self) -> Trial | None:
        """The best completed trial: feasible before infeasible, then less violation, then the value.

        With several objectives it is the most balanced trial of the front, whatever their units.
        """
        with self._copy.lock:
            return self._snapshot(self._engine.ledger.best)

    @property
    def front(self) -> list[Trial]:
        """The Pareto front: the feasible trials that no other dominates, sorted by the first objective."""
        with self._copy.lock:
            return list(map(self.trial, self._engine.ledger.front))

    def recommend(self) -> Trial | None:
        """The trial to act on: ``best``, or with ``noisy=True`` the one whose true value is likely best."""
        with self._copy.lock:
            return self._snapshot(self._engine.recommend())

    def predict(self, params: Params) -> dict[str, tuple[float, float]]:
        """For each objective, the likely result and its standard deviation, in its own units. It changes nothing.

        The point need not keep the rules or be in the pool. The deviation leaves out the noise of a measurement.
        Both numbers are NaN for an objective that no trial has measured.
        """
        with self._copy.lock:
            return self._engine.predict(self._engine.space.accept_within(params))

    @property
    def trials(self) -> Sequence[Trial]:
        """Every trial so far; ``trials[i].id == i``."""
        with self._copy.lock:
            return Trials(self._engine.ledger.records)

    def trial(self, trial_or_id: Trial | int) -> Trial:
        """One trial as it is now."""
        with self._copy.lock:
            trial_id, record = arguments.find_trial(self._engine, trial_or_id)
            return record.snapshot(trial_id)

    @property
    def pending(self) -> list[Trial]:
        with self._copy.lock:
            ledger = self._engine.ledger
            return [ledger.records[trial_id].snapshot(trial_id) for trial_id in sorted(ledger.pending)]

    @property
    def space(self) -> Any:
        """A read-only mapping of dimensions, or a tuple of them."""
        return self._engine.space.public()

    @property
    def rules(self) -> tuple[str, ...]:
        return self._engine.space.rules.texts

    @property
    def pool(self) -> Sequence[Params] | None:
        """Read-only: every candidate, tried or not. ``None`` without a pool."""
        return self._engine.space.pool

    @property
    def direction(self) -> str:
        """The direction of the first objective that is sought. A distance from a target is minimized."""
        return self._engine.settings.goals.direction

    @property
    def objectives(self) -> Mapping[str, Objective]:
        """The objectives by name, read-only. A study that named none has the one objective ``"value"``."""
        return MappingProxyType(self._engine.settings.goals.objectives)

    @property
    def algorithm(self) -> str | Algorithm:
        """The name or the options object, as it was given."""
        return self._engine.settings.algorithm

    @property
    def noisy(self) -> bool:
        return self._engine.settings.noisy

    @property
    def steps(self) -> int | None:
        return self._engine.settings.steps

    @property
    def budget(self) -> int | None:
        """The planned number of evaluations. Assign to it to go on for longer."""
        return self._engine.settings.budget

    @budget.setter
    def budget(self, budget: int | None) -> None:
        with self._copy.lock:
            self._engine.set_budget(arguments.checked_budget(budget, self.algorithm))

    @property
    def spent(self) -> float:
        """The budget in use: one for each trial that was asked and not cancelled, or its share if it was stopped."""
        return self._engine.budget.spent

    @property
    def cost_budget(self) -> float | None:
        """The planned total cost. Assign to it to go on for longer."""
        return self._engine.settings.cost_budget

    @cost_budget.setter
    def cost_budget(self, cost_budget: float | None) -> None:
        with self._copy.lock:
            self._engine.settings.cost_budget = arguments.checked_cost_budget(cost_budget)

    @property
    def cost_spent(self) -> float:
        """The total cost of the trials that were asked and not cancelled.

        One that has no cost, because it is pending or was told none, counts at the mean cost of the others.
        """
        with self._copy.lock:
            return self._engine.ledger.spending.cost

    @property
    def remaining(self) -> float:
        """How many asks the budget and the space still allow: an ``int``, or ``math.inf``.

        It is 0 once the cost budget is spent, which does not limit it before that.
        """
        with self._copy.lock:
            return self._engine.remaining

    @property
    def history(self) -> list[dict[str, Any]]:
        """The reactor over time, thinned to a few hundred entries. The last one is the present."""
        with self._copy.lock:
            return self._engine.search.history()

    def with_space(
        self,
        space: SpaceLike,
        *,
        rules: Iterable[str] | EllipsisType | None = ...,
        pool: Iterable[Params] | EllipsisType | None = ...,
        objectives: ObjectivesLike | None = None,
    ) -> "Optimizer":
        """A new optimizer with the same trials and settings, under a wider, narrower or extended space.

        The rules and the pool stay, unless others are given. ``None`` removes them.

        ``objectives`` replaces the study's, which are matched by name. Earlier trials have not measured a new one.
        The results of one that is dropped stay in the study, and are back if it is added again.
        """
        with self._copy.lock:
            engine = self._engine
            if Space(space).named != engine.space.named:
                raise TypeError(f"the trials so far need a {'dict' if engine.space.named else 'list'} space")
            goals = engine.settings.goals if objectives is None else arguments.changed_goals(engine, objectives)
            rules, candidates = self.rules if rules is ... else rules, self.pool if pool is ... else pool
            other = Space(space, rules, candidates, drop_invalid=pool is ...)
            other.check_possible()
            if other.pool is not None and other.pool.dropped:
                message = f"{other.pool.dropped:,} of the pool's candidates do not fit the new space, and are dropped"
                warnings.warn(message, stacklevel=2)
            records = [record if objectives is None else record.under(goals) for record in engine.ledger.records]
            rebuilt = Engine(other, replace(engine.settings, goals=goals), records)
            for given in engine.queue:
                try:
                    accepted = other.accept_entries(given)
                    if reasons := other.why_outside(accepted, partial=True):
                        raise ValueError(reasons[0])
                    rebuilt.enqueue(accepted)
                except (TypeError, ValueError):
                    warnings.warn(f"the enqueued {given} does not fit the new space, and is dropped", stacklevel=2)
            return self._around(self._copy.successor(rebuilt))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the study, pending trials and random state included, so that a crash leaves the old file or the new.

        A file that holds anything other than what this optimizer last read or wrote there is replaced only
        with ``overwrite=True``.
        """
        self._copy.save(os.fspath(path), overwrite=overwrite)

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        space: SpaceLike | None = None,
        feasible: Predicate | None = None,
        algorithm: str | Algorithm | None = None,
    ) -> "Optimizer":
        """Resume a saved study exactly.

        No code is run from the file. So pass again what it cannot hold: the ``space`` if it has choices
        beyond JSON and tuples, the ``feasible`` predicate, and an ``algorithm`` with operators of your own.
        """
        checks.optional_function("feasible", feasible)
        return cls._around(WorkingCopy.load(os.fspath(path), space, feasible, algorithm))

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds the checkpoint's document, so that it outlives changes to the classes behind this one.
        with self._copy.lock:
            space: Mapping[str, Dimension] | Sequence[Dimension] = self.space
            return {
                "document": to_document(self._engine),
                "space": dict(space) if isinstance(space, Mapping) else space,
                "feasible": self._engine.settings.feasible,
                "algorithm": self.algorithm,
                "fingerprints": dict(self._copy.fingerprints),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        given = state["space"], state["feasible"], state["algorithm"]
        self._copy = WorkingCopy(from_document(state["document"], "the pickle", *given), state["fingerprints"])

    def __repr__(self) -> str:
        best = self.best
        remark = f" ({best.reason})" if best and best.reason else ""
        return (
            f"<Optimizer {self.direction} {self.algorithm!r}: {len(self._engine.ledger.records)} trials, "
            f"budget {self.budget}, best {best.value if best else None}{remark}>"
        )

    def _repr_html_(self) -> str:
        with self._copy.lock:
            return notebook.optimizer_table(self._engine)

    def _snapshot(self, trial_id: int | None) -> Trial | None:
        return None if trial_id is None else self._engine.ledger.records[trial_id].snapshot(trial_id)


@contextmanager
def open_study(
    path: PathLike,
    *,
    space: SpaceLike | None = None,
    feasible: Predicate | None = None,
    algorithm: str | Algorithm | None = None,
) -> Iterator[Optimizer]:
    """Lock a saved study, load it, and save it if the block ends without an exception.

    Others wait while the block runs, so evaluate outside it. The keywords are those of ``Optimizer.load``.
    """
    storage.require_file(target := storage.real_path(path))
    with storage.locked(target):
        optimizer = Optimizer.load(target, space=space, feasible=feasible, algorithm=algorithm)
        with working_copy(optimizer).saved_after(target):
            yield optimizer


def _study_behind(source: Any) -> WorkingCopy | None:
    """The study behind an optimizer or a ``Result``, which lives in a room above this one."""
    optimizer = getattr(source, "optimizer", source)
    return working_copy(optimizer) if isinstance(optimizer, Optimizer) else None


def working_copy(optimizer: Optimizer) -> WorkingCopy:
    """For the loops and the view, which need the study behind the public calls."""
    return optimizer._copy  # noqa: SLF001


def annotate(optimizer: Optimizer, trial_id: int, *, notes: Any = None, cost: Any = None, **facts: Any) -> None:
    """For loops and sheets: set what is no part of a result, whatever the trial's state.

    ``notes`` replace those of the same name. ``facts`` are any of ``reason``, ``asked_at`` and ``ended_at``.
    """
    with (copy := working_copy(optimizer)).lock:
        record = arguments.with_extras(copy.engine.ledger.records[trial_id], notes, cost)
        copy.engine.annotate(trial_id, notes=record.notes, cost=record.cost, **facts)


def ask_rounded(optimizer: Optimizer, roundings: Roundings) -> Trial:
    """For a loop whose program takes only so many digits. It is the rounded point that is new, and keeps the rules."""
    with (copy := working_copy(optimizer)).lock, copy.engine.all_or_nothing(fixing=True):
        return copy.engine.ask(roundings=roundings)


def advice_for(optimizer: Optimizer, trial_id: int) -> Callable[[Curve], bool] | None:
    """``should_stop`` as it is now, for a worker that cannot reach the study. ``None`` never stops."""
    with (copy := working_copy(optimizer)).lock:
        return copy.engine.advice(trial_id)


def drop_reports(optimizer: Optimizer, trial_id: int, steps: set[int]) -> None:
    """For a loop that runs a pending trial again. No public call takes a report back."""
    with (copy := working_copy(optimizer)).lock:
        copy.engine.drop_reports(trial_id, steps)
