"""Parameters that the user has dropped, added, renamed or fixed, and the trials that this has outdated."""

import math
import statistics
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ._conditions import Condition, holds
from ._ranges import Range
from ._records import Record
from ._results import Results

# A parameter that is missing from this many trials in a row, for no reason that is known, has been dropped.
_ABSENCE = 3
# The trials from before an edit lead the search for this many more, which carries their best region over. Then they
# go: they would hold it to results that it may no longer reach, and bar their points from a new try.
_GRACE = 5
# Early in a study, a parameter that is new is more likely a branch that was entered for the first time.
_SETTLING = 15


@dataclass
class _Attendance:
    range: Range
    # The trial that first had it, unless it has been missed since.
    since: int | None
    present: int = 0
    missed: int = 0
    first_missed: int | None = None
    # Doubles whenever it comes back, so one behind a condition that cannot be learnt is soon left alone.
    patience: int = _ABSENCE
    value: float | None = None
    unchanged: int = 0
    hurried: bool = False


class Settled(NamedTuple):
    """The edits whose grace is over."""

    dropped: tuple[str, ...] = ()
    added: tuple[tuple[str, int], ...] = ()
    fixed: tuple[tuple[str, float], ...] = ()


class Edits:
    def __init__(self) -> None:
        self._of: dict[str, _Attendance] = {}
        self._first: int | None = None
        self._count = 0

    def observe(self, record: Record, conditions: Mapping[str, Condition]) -> None:
        if not record.asked_for_all or not record.values:
            return
        self._first = record.number if self._first is None else min(self._first, record.number)
        self._count += 1
        for name, value in record.values.items():
            each = self._of.setdefault(name, _Attendance(record.ranges[name], record.number))
            if each.missed >= each.patience + _GRACE:
                each.since, each.present = record.number, 0
            if each.missed:
                each.patience *= 2
            each.unchanged = each.unchanged + 1 if value == each.value else 1
            each.range, each.value, each.missed = record.ranges[name], value, 0
            each.present += 1
        for name, each in self._of.items():
            if name not in conditions and each.patience == _ABSENCE:  # it comes and goes, so it was not simply added
                each.since = None
            if name not in record.values and holds(conditions.get(name, {}), record.values):
                if each.since is not None and record.number < each.since:  # begun before the edit, finished after
                    continue
                each.first_missed = each.first_missed if each.missed else record.number
                each.since, each.missed = None, each.missed + 1

    @property
    def dropped(self) -> frozenset[str]:
        return frozenset(name for name, each in self._of.items() if each.missed >= each.patience)

    @property
    def renamed(self) -> dict[str, str]:
        """New name -> old: one came in the very trial in which the other went, with the same range."""
        gone = [(name, each) for name, each in self._of.items() if each.missed]
        found = {}
        for name, new in self._of.items() if gone else ():
            for entry in gone:
                if (entry[1].first_missed, entry[1].range) == (new.since, new.range):
                    found[name] = entry[0]
                    gone.remove(entry)
                    break
        return found

    def hurry(self) -> None:
        """No new values are left, unless the earlier trials would now be asked for a parameter that was added."""
        for each in self._of.values():
            each.hurried = each.since is not None

    def settled(self, single: Collection[str]) -> Settled:
        """``single`` names the parameters that can now take only one value."""
        entries = self._of.items()
        return Settled(
            tuple(name for name, each in entries if each.missed >= each.patience + _GRACE),
            tuple(
                (name, each.since)
                for name, each in entries
                if each.since is not None
                and each.since != self._first
                and (each.hurried or (each.present >= _GRACE and self._count >= _SETTLING))
            ),
            tuple(
                (name, each.value)
                for name, each in entries
                if name in single and each.value is not None and each.unchanged >= _GRACE
            ),
        )


def outdated(
    records: Collection[Record],
    settled: Settled,
    conditions: Mapping[str, Condition],
    renamed: Mapping[str, str],
    results: Results,
) -> frozenset[int]:
    """A new name outdates nothing. But it may stand for another thing, and then the old results are not reached."""
    old = _from_before(records, settled, conditions)
    if renamed and old:
        losses = {record.number: results.losses(record)[0] for record in records}
        before = [loss for number, loss in losses.items() if number in old and not math.isnan(loss)]
        usual = statistics.median(before or [math.nan])
        if any(loss <= usual for number, loss in losses.items() if number not in old):
            dropped = tuple(name for name in settled.dropped if name not in renamed.values())
            added = tuple(entry for entry in settled.added if entry[0] not in renamed)
            return _from_before(records, Settled(dropped, added, settled.fixed), conditions)
    return old


def _from_before(records: Iterable[Record], settled: Settled, conditions: Mapping[str, Condition]) -> frozenset[int]:
    def is_outdated(record: Record) -> bool:
        values = record.values
        lacks = (name for name, since in settled.added if name not in values and record.number < since)
        return (
            any(name in values for name in settled.dropped)
            or (record.asked_for_all and any(holds(conditions.get(name, {}), values) for name in lacks))
            or any(values.get(name, value) != value for name, value in settled.fixed)
        )

    return frozenset(record.number for record in records if record.state.is_finished() and is_outdated(record))
