"""A trial as the caller sees it, and as the optimizer keeps it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, overload

from ..space import Params
from ..space.matching import same
from .curve import Curve
from .objectives import VALUE, Goals

State: TypeAlias = Literal["pending", "complete", "failed", "cancelled", "stopped"]

# The one label that means something to the ledger: such a trial came from elsewhere and uses no budget.
ADDED = "added"


def in_words(values: Mapping[str, float], form: str = "") -> str:
    """``0.5`` for one unnamed result, else ``yield = 81.0, cost = 3.2``."""
    if list(values) == [VALUE]:
        return format(values[VALUE], form)
    return ", ".join(f"{name} = {value:{form}}" for name, value in values.items())


def withdrawal(result: float | Mapping[str, float] | None, reason: str | None = None) -> str:
    """The ``reason`` of a withdrawn trial. It keeps the result, in case withdrawing was the mistake."""
    if result is not None:
        return f"withdrawn; its value was {in_words(result) if isinstance(result, Mapping) else result}"
    return f"withdrawn; it had failed ({reason})" if reason else "withdrawn; it had failed"


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Trial:
    """A snapshot of one evaluation. Ask the optimizer again to see a later state.

    ``values`` holds the results by name, and ``value`` that of the first objective that is sought. A trial is
    ``feasible`` if it has a result that meets every constraint and every objective's bounds, and keeps the rules.
    ``curve`` holds its interim results by step.
    """

    id: int
    params: Params
    value: float | None
    state: State
    reaction: str
    constraints: tuple[float, ...] | None
    reason: str | None
    values: dict[str, float] | None = None
    feasible: bool = False
    curve: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.value is not None and self.values is None:  # one unnamed result
            object.__setattr__(self, "values", {VALUE: self.value})
            object.__setattr__(self, "feasible", max(self.constraints or (0,)) <= 0)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and all(
            same(getattr(self, name), getattr(other, name)) for name in self.__slots__
        )

    def __hash__(self) -> int:
        return hash((self.id, self.state))

    def __repr__(self) -> str:
        hidden = {"feasible", "curve", *["values"] * (list(self.values or [VALUE]) == [VALUE])}
        return f"Trial({', '.join(f'{name}={getattr(self, name)!r}' for name in self.__slots__ if name not in hidden)})"


# Older pickles hold fewer fields. It is set here because dataclasses before Python 3.11.4 would replace it.
Trial.__setstate__ = lambda trial, state: Trial.__init__(trial, *state)  # type: ignore[attr-defined]


class Record(NamedTuple):
    """A row of the ledger. Nothing changes it in place, and no caller ever holds it. Pickles do: add at the end."""

    params: Params
    value: float | None
    state: State
    reaction: str
    constraints: tuple[float, ...] | None = None
    reason: str | None = None
    # The loop that is evaluating a pending trial, so that another can take over when it dies.
    owner: str | None = None
    # The values that were asked, where the ones in ``params`` are roundings of them.
    asked: dict[Any, float] | None = None
    # In a study with objectives: the results by name, and how far each bound is overstepped.
    values: dict[str, float] | None = None
    margins: tuple[float, ...] = ()
    # It follows from the space's rules, and is not stored.
    breaks_rule: bool = False
    curve: Curve | None = None

    @classmethod
    def finished(
        cls,
        params: Params,
        reaction: str,
        goals: Goals,
        values: dict[str, float],
        constraints: tuple[float, ...] | None,
    ) -> "Record":
        if (failure := goals.failure(values)) is not None:
            return cls(params, None, "failed", reaction, None, failure)
        if goals.plain:
            return cls(params, values[VALUE], "complete", reaction, constraints)
        return cls(
            params, values[goals.first], "complete", reaction, constraints, values=values, margins=goals.margins(values)
        )

    def snapshot(self, trial_id: int) -> Trial:
        named: tuple[Any, ...] = ()
        if self.value is not None and (self.values or self.breaks_rule):
            named = dict(self.values or {VALUE: self.value}), not any(self.faults)
        if self.curve is not None:
            named = *(named or (None, False)), dict(self.curve.values)
        return Trial(
            trial_id, self.params.copy(), self.value, self.state, self.reaction, self.constraints, self.reason, *named
        )

    @property
    def result(self) -> tuple[Any, ...]:
        """All that was measured."""
        return self.values or self.value, self.constraints

    @property
    def limits(self) -> tuple[float, ...]:
        """The objectives' bounds and the constraints alike. Each is met if it is ``<= 0``."""
        return self.margins + (self.constraints or ())

    @property
    def violation(self) -> float:
        return sum(max(value, 0.0) for value in self.limits) if self.constraints or self.margins else 0.0

    @property
    def faults(self) -> tuple[bool, float]:
        """Results are ranked by these first."""
        return self.breaks_rule, self.violation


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
