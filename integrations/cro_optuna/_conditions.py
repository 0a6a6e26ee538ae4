"""Working out from finished trials which values of other parameters make the objective ask for a parameter."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from ._records import Record

# Parent -> the numbers at which the child exists. All parents must agree.
Condition: TypeAlias = dict[str, frozenset[float]]

_MOST_PARENTS = 3
_LARGEST_PARENT = 256
# A longer range of numbers explains anything by accident, unless it has to do so with a threshold.
_LARGEST_UNORDERED = 12


class Conditions:
    """A condition stands until a trial contradicts it.

    A parent is in every trial that has its child, and in at least one more, so conditions form no cycle.
    """

    def __init__(self) -> None:
        self.of: dict[str, Condition] = {}
        self._records: list[Record] = []
        self._first_seen: dict[str, int] = {}

    def observe(self, record: Record) -> None:
        self._records.append(record)
        for name in record.values:
            if name not in self._first_seen:
                self._first_seen[name] = record.number
                # A branch that is entered for the first time explains its parameters at once. Taken as
                # unconditional, they would make the earlier trials look like other points, to be tried again.
                branch = self._explain(name) or {}
                self.of[name] = branch if len(branch) == 1 else {}
        for name, condition in list(self.of.items()):
            expected = holds(condition, record.values)
            missed = expected and record.asked_for_all and record.number > self._first_seen[name]
            if not expected if name in record.values else missed:
                if found := self._explain(name):
                    self.of[name] = found
                else:
                    # More trials cannot make it explicable. It stays in the search, at every point.
                    del self.of[name]

    def _explain(self, name: str) -> Condition | None:
        present = [record for record in self._records if name in record.values]
        absent = [record for record in self._records if name not in record.values and record.asked_for_all]
        # The objective may have gained the parameter on the way, and then the trials before say nothing.
        since = [record for record in absent if record.number > self._first_seen[name]]
        parents = [parent for parent in present[-1].values if all(parent in record.values for record in present)]
        found = [_cover(_candidates(parents, present, without), without) for without in (absent, since)]
        return min(filter(None, found), key=len, default=None)


def holds(condition: Condition, values: Mapping[str, float]) -> bool:
    return all(values.get(parent) in allowed for parent, allowed in condition.items())


def _candidates(parents: Sequence[str], present: Sequence[Record], absent: Sequence[Record]) -> Condition:
    """For each possible parent, the numbers that go with the child. Those with few values come first."""
    candidates: Condition = {}
    ranges = present[-1].ranges
    for parent in sorted(parents, key=lambda parent: ranges[parent].size):
        span = ranges[parent]
        if span.step is None or (span.size > _LARGEST_PARENT and not span.labels):
            continue
        on = {record.values[parent] for record in present}
        off = {record.values[parent] for record in absent if parent in record.values} - on
        if not off:
            continue
        if not span.labels:
            low, high = min(on), max(on)
            if max(off) < low:
                on.update(number for number in span.numbers() if number > low)
            elif min(off) > high:
                on.update(number for number in span.numbers() if number < high)
            elif span.size > _LARGEST_UNORDERED:
                continue
        candidates[parent] = frozenset(on)
    return candidates


def _cover(candidates: Condition, absent: Sequence[Record]) -> Condition | None:
    """A few candidates that together rule out every trial without the child, chosen greedily."""
    chosen: Condition = {}
    while absent:
        if not candidates or len(chosen) == _MOST_PARENTS:
            return None
        left = {
            parent: [record for record in absent if record.values.get(parent) in allowed]
            for parent, allowed in candidates.items()
        }
        parent = min(left, key=lambda parent: len(left[parent]))
        chosen[parent], absent = candidates.pop(parent), left[parent]
    return chosen
