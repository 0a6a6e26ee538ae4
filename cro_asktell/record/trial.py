"""A trial as the caller sees it, and as the optimizer keeps it."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Final, Literal, NamedTuple, TypeAlias, overload

from ..space import Params
from ..space.matching import same
from .curve import Curve
from .objectives import VALUE, Goals, Values

State: TypeAlias = Literal["pending", "complete", "failed", "cancelled", "stopped"]

# Who chose a trial's point. One that was added came from elsewhere: it uses no budget, and no loop runs it.
Origin: TypeAlias = Literal["search", "enqueued", "added"]
ADDED: Final = "added"
ENQUEUED: Final = "enqueued"


def in_words(values: Mapping[str, float | None], form: str = "") -> str:
    """``0.5`` for one unnamed result, else ``yield = 81.0, cost = not measured``."""
    texts = {name: "not measured" if value is None else format(value, form) for name, value in values.items()}
    return texts[VALUE] if list(texts) == [VALUE] else ", ".join(f"{name} = {text}" for name, text in texts.items())


class MeasuredCost(float):
    """Seconds that one of our loops measured. They differ from run to run, so comparing trials ignores them."""

    __slots__ = ()


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Trial:
    """One evaluation, as it stood when you got this object. ``optimizer.trial(trial)`` gives its present state.

    Two trials are equal if they differ only in their times, or in a duration that was measured for you.

    Attributes:
        id: Its number in the study, counted from 0.
        params: The point to evaluate, as a dict by name. For a list space it is a numpy vector if every dimension is
            continuous, and otherwise a list.
        value: Its result, or ``None``. With several objectives it is that of the first which has a direction or a
            target.
        state: ``"pending"``, ``"complete"``, ``"failed"``, ``"cancelled"`` or ``"stopped"``.
        reaction: A label for the part of the search that proposed it. New releases may add labels.
        constraints: The constraint values that were told with the result, or ``None``.
        reason: Why it failed, or another remark on how it ended, or ``None``.
        values: Its results by name, with ``None`` for one that was not measured.
        feasible: Whether it has a result, meets every constraint and every objective's bounds, and keeps the rules.
        curve: Its interim results, by step.
        notes: Your own notes, by name.
        cost: What the evaluation cost, or ``None`` if that is not known.
        asked_at: When it was handed out, as a ``datetime`` in UTC. It is ``None`` if that is not known, as for a result
            that came through ``add``.
        ended_at: When it ended, in the same form. Correcting the result does not change it.
    """

    id: int
    params: Params
    value: float | None
    state: State
    reaction: str
    constraints: tuple[float, ...] | None
    reason: str | None
    values: Values | None = None
    feasible: bool = False
    curve: dict[int, float] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    cost: float | None = None
    asked_at: datetime | None = None
    ended_at: datetime | None = None

    def __post_init__(self) -> None:
        if self.value is not None and self.values is None:  # one unnamed result
            object.__setattr__(self, "values", {VALUE: self.value})
            object.__setattr__(self, "feasible", max(self.constraints or (0,)) <= 0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and same(_repeatable(self), _repeatable(other))

    def __hash__(self) -> int:
        return hash((self.id, self.state))

    def __repr__(self) -> str:
        shown = _repeatable(self)
        del shown["feasible"], shown["curve"]
        if list(self.values or [VALUE]) == [VALUE]:
            del shown["values"]
        return f"Trial({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def _repeatable(trial: Trial) -> dict[str, Any]:
    """The fields that the same seed and calls give again, without notes or a cost that were never given."""
    fields = {name: getattr(trial, name) for name in trial.__slots__ if name not in ("asked_at", "ended_at")}
    if not trial.notes:
        del fields["notes"]
    if trial.cost is None or isinstance(trial.cost, MeasuredCost):
        del fields["cost"]
    return fields


# Older pickles hold fewer fields. It is set here because dataclasses before Python 3.11.4 would replace it.
Trial.__setstate__ = lambda trial, state: Trial.__init__(trial, *state)  # type: ignore[attr-defined]


class FormerResult(NamedTuple):
    """How a trial had ended before that was corrected or withdrawn. Kept so that no old sheet can bring it back."""

    state: State
    params: Params
    values: Values | None = None
    constraints: tuple[float, ...] | None = None


class Record(NamedTuple):
    """A trial as the ledger keeps it. It is never changed in place, and callers get a ``Trial`` made from it.

    Users' pickles hold its fields by position, so add a new field at the end and give it a default.
    """

    params: Params
    value: float | None
    state: State
    # A label for users that says what made the trial, such as the kind of reaction. Nothing depends on it.
    reaction: str
    constraints: tuple[float, ...] | None = None
    # Why the trial failed or was withdrawn, or why its result should be taken with care.
    reason: str | None = None
    # The loop that is evaluating a pending trial, so that another can take over when it dies.
    owner: str | None = None
    # The values that were asked, where the ones in ``params`` are roundings of them.
    asked: dict[Any, float] | None = None
    # In a study with objectives: the results by name, and how far each bound is overstepped, or NaN if not measured.
    values: Values | None = None
    margins: tuple[float, ...] = ()
    # It follows from the space's rules, and is not stored.
    breaks_rule: bool = False
    curve: Curve | None = None
    origin: Origin = "search"
    asked_at: datetime | None = None
    ended_at: datetime | None = None
    notes: dict[str, Any] | None = None
    cost: float | None = None
    former: tuple[FormerResult, ...] = ()
    # The results of objectives that the study has dropped. They return if those are added again.
    dropped: dict[str, float] | None = None
    # How many objectives that are sought or have bounds were not measured. It follows from ``values``.
    unmeasured: int = 0

    def ended(
        self,
        state: State,
        reason: str | None = None,
        value: float | None = None,
        constraints: tuple[float, ...] | None = None,
        cost: float | None = None,
    ) -> "Record":
        """The same trial in another state, with nothing of its earlier result. Without ``cost`` it keeps its own."""
        return Record(
            self.params,
            value,
            state,
            self.reaction,
            constraints,
            reason,
            curve=self.curve,
            origin=self.origin,
            asked_at=self.asked_at,
            ended_at=self.ended_at,
            notes=self.notes,
            cost=self.cost if cost is None else cost,
            former=self.former,
            dropped=self.dropped if state == "complete" else None,
        )

    def with_result(self, goals: Goals, values: Values, constraints: tuple[float, ...] | None) -> "Record":
        """The same trial with these results. It has failed if one is NaN, or infinite on the bad side."""
        if (failure := goals.failure(values)) is not None:
            return self.ended("failed", failure)
        complete = self.ended("complete", None, values[goals.first], constraints)
        if goals.plain and complete.value is not None:
            return complete
        unmeasured = sum(values[name] is None for name in goals.judged)
        return complete._replace(values=values, margins=goals.margins(values), unmeasured=unmeasured)

    def under(self, goals: Goals) -> "Record":
        """The same trial in a study with other objectives. A result that has no place among those is kept aside."""
        if self.state != "complete":
            return self
        known = self.all_measured
        # An infinity that was a success would fail the trial under the opposite goal.
        usable = [name for name in goals.names if name in known and not goals.failure({name: known[name]})]
        values = {name: known.pop(name) if name in usable else None for name in goals.names}
        regraded = self.with_result(goals, values, self.constraints)
        return regraded._replace(reason=self.reason, asked=self.asked, dropped=known or None)

    def withdraw(self) -> "Record":
        """The same trial cancelled, with a reason that says what it held."""
        reason = "withdrawn"
        if self.state == "complete":
            reason += f"; its value was {in_words(self.all_measured)}"
        elif self.state == "failed":
            reason += f"; it had failed ({self.reason})" if self.reason else "; it had failed"
        return self.ended("cancelled", reason)

    def replacing(self, old: "Record") -> "Record":
        """This record as the next state of ``old``. It keeps the curve, the notes, and any result that it undoes."""
        if old.state == "pending" and old.curve is self.curve and old.notes is self.notes and old.former is self.former:
            return self  # the hot path
        former = [*old.former, *(each for each in self.former if not any(same(each, had) for had in old.former))]
        undone = FormerResult(old.state, old.params, old.all_measured or None, old.constraints)
        if self._undoes(old) and not any(same(undone, each) for each in former):
            former.append(undone)
        notes = {**(old.notes or {}), **(self.notes or {})}
        # A warning about a result holds for as long as that result does.
        reason = self.reason or (old.reason if old.state == "complete" and self._keeps_results_of(old) else None)
        return self._replace(reason=reason, curve=self.curve or old.curve, notes=notes or None, former=tuple(former))

    def _keeps_results_of(self, old: "Record") -> bool:
        kept = all(value is None or self.results.get(name) == value for name, value in old.results.items())
        return kept and self.state == old.state

    def _undoes(self, old: "Record") -> bool:
        """Filling in a result that was not measured undoes nothing, and neither does finishing a stopped trial."""
        if old.state not in ("complete", "failed"):
            return old.state == "stopped" and self.state == "cancelled"
        kept = self._keeps_results_of(old) and old.constraints == self.constraints
        return not (kept and same(old.params, self.params))

    def snapshot(self, trial_id: int) -> Trial:
        complete = self.state == "complete"
        return Trial(
            trial_id,
            self.params.copy(),
            self.value,
            self.state,
            self.reaction,
            self.constraints,
            self.reason,
            dict(self.results) if complete else None,
            complete and not self.breaks_rule and all(limit <= 0 for limit in self.limits),
            {} if self.curve is None else dict(self.curve.values),
            copy.deepcopy(self.notes) if self.notes else {},
            self.cost,
            self.asked_at,
            self.ended_at,
        )

    @property
    def results(self) -> Values:
        """The results by name, which only a complete trial has."""
        return self.values or ({} if self.value is None else {VALUE: self.value})

    @property
    def all_measured(self) -> dict[str, Any]:
        """The results that were measured, including those of objectives that the study has dropped."""
        return {name: each for name, each in self.results.items() if each is not None} | (self.dropped or {})

    @property
    def outcome(self) -> tuple[Any, ...]:
        """All that was told of the evaluation itself: the results and the constraints."""
        return self.values or self.value, self.constraints

    @property
    def limits(self) -> tuple[float, ...]:
        """The objectives' bounds and the constraints alike. Each is met if it is ``<= 0``."""
        return self.margins + (self.constraints or ())

    @property
    def violation(self) -> float:
        """The sum of the amounts by which the limits are known to be exceeded."""
        return sum((value for value in self.limits if value > 0), 0.0) if self.constraints or self.margins else 0.0

    @property
    def faults(self) -> tuple[bool, float, int]:
        """A broken rule, the violation, and the gaps in the results. Trials are ranked by these before their value."""
        return self.breaks_rule, self.violation, self.unmeasured


class Trials(Sequence[Trial]):
    """The trials as they were at one moment. A ``Trial`` is made only when it is looked at."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._records = tuple(records)

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...
    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        ids = range(len(self))
        if isinstance(index, slice):
            return [self._records[trial_id].snapshot(trial_id) for trial_id in ids[index]]
        return self._records[index].snapshot(ids[index])

    def __iter__(self) -> Iterator[Trial]:
        return map(Record.snapshot, self._records, range(len(self)))

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self)) if len(self) <= 20 else f"[{self[0]!r}, ... {len(self)} trials ..., {self[-1]!r}]"
