"""A trial as the caller sees it, and as the optimizer keeps it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, overload

from ..space import Params
from ..space.matching import same

State: TypeAlias = Literal["pending", "complete", "failed", "cancelled"]

# The one label that means something to the ledger: such a trial came from elsewhere and uses no budget.
ADDED = "added"


def withdrawal(value: float | None, reason: str | None = None) -> str:
    """The ``reason`` of a withdrawn trial. It keeps the result, in case withdrawing was the mistake."""
    if value is not None:
        return f"withdrawn; its value was {value}"
    return f"withdrawn; it had failed ({reason})" if reason else "withdrawn; it had failed"


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """A snapshot of one evaluation. Ask the optimizer again to see a later state."""

    id: int
    params: Params
    value: float | None
    state: State
    reaction: str
    constraints: tuple[float, ...] | None
    reason: str | None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and all(
            same(getattr(self, name), getattr(other, name)) for name in self.__slots__
        )

    @property
    def feasible(self) -> bool:
        """Whether the trial has a result, and that meets every constraint."""
        return self.value is not None and max(self.constraints or (0,)) <= 0

    def __hash__(self) -> int:
        return hash((self.id, self.state))


class Record(NamedTuple):
    """A row of the ledger. Nothing changes its ``params`` in place, and no caller ever holds them."""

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

    def snapshot(self, trial_id: int) -> Trial:
        return Trial(trial_id, self.params.copy(), self.value, self.state, self.reaction, self.constraints, self.reason)

    @property
    def violation(self) -> float:
        return sum(max(value, 0.0) for value in self.constraints) if self.constraints else 0.0

    def loss(self, sign: float) -> float:
        """Lower is better. NaN where there is no value."""
        return math.nan if self.value is None else sign * self.value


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
