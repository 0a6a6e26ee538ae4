"""A study's trials as plain numbers, read a few at a time."""

import bisect
import hashlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from ._ranges import Range, number_of, range_of
from ._storage import constraints_of, published_proposal


@dataclass(slots=True)
class Record:
    number: int
    state: TrialState
    started: datetime | None
    # What the objective was given, and the ranges that it asked for.
    values: dict[str, float]
    ranges: dict[str, Range]
    distributions: dict[str, BaseDistribution]
    # What a CROSampler meant the trial to be. It can hold parameters that the objective never asks for.
    proposal: dict[str, float] | None
    # By key, the names that are no text.
    names: dict[str, Hashable] = field(default_factory=dict)
    results: Sequence[float] = ()
    reports: dict[int, float] = field(default_factory=dict)
    constraints: dict[str, float] = field(default_factory=dict)

    @property
    def asked_for_all(self) -> bool:
        """Whether the objective got far enough that a missing parameter means an unused one."""
        return self.state == TrialState.COMPLETE or (self.state == TrialState.PRUNED and bool(self.reports))


def key_of(name: Hashable) -> str:
    """Optuna lets anything hashable be a name, but JSON and the core do not."""
    return name if isinstance(name, str) else f"<{name!r}>"


def record_of(trial: FrozenTrial) -> Record:
    record = Record(trial.number, trial.state, trial.datetime_start, {}, {}, {}, published_proposal(trial))
    # Another thread may be adding to a running trial's parameters.
    for name, value in trial.params.copy().items():
        distribution = trial.distributions[name]
        found, number = range_of(distribution), number_of(value, distribution)
        if found is not None and number is not None:
            key = key_of(name)
            record.values[key], record.ranges[key], record.distributions[key] = number, found, distribution
            if key is not name:
                record.names[key] = name
    if trial.state.is_finished():
        record.results, record.reports = trial.values or (), trial.intermediate_values
        record.constraints = constraints_of(trial)
    return record


def find(trials: Sequence[FrozenTrial], number: int) -> FrozenTrial | None:
    """A cached storage can list a trial before it has heard of an earlier one, so position is not number."""
    position = bisect.bisect_left(trials, number, key=lambda trial: trial.number)
    return trials[position] if position < len(trials) and trials[position].number == number else None


def digest(records: Iterable[Record]) -> str:
    """Of all that the search learns from."""
    parts = ((r.number, r.state, r.values, r.ranges, list(r.results), r.reports, r.constraints) for r in records)
    return hashlib.sha256("".join(map(ascii, parts)).encode()).hexdigest()


class Reader:
    """Looks only at trials that are new or were unfinished, so a long study costs no more than a short one."""

    def __init__(self) -> None:
        self.records: dict[int, Record] = {}
        self.count = 0
        self.unfinished: set[int] = set()
        # The number and start of the latest trial, by which a study is told from another of its name.
        self.landmark: tuple[int, str] | None = None
        self._keepsake: FrozenTrial | None = None

    def finished(self) -> list[Record]:
        return [self.records[number] for number in sorted(self.records) if number not in self.unfinished]

    def follows(self, trials: Sequence[FrozenTrial]) -> bool:
        """Whether these are still the trials that were read. A study can be made again from edited copies."""
        if not has_landmark(trials, self.landmark):
            return False
        # A storage hands out the same object for a finished trial, so all are compared only when that changes.
        if self._keepsake is None or (found := find(trials, self._keepsake.number)) is self._keepsake:
            return True
        self._keepsake, known = found, self.finished()
        now = filter(None, (find(trials, record.number) for record in known))
        return digest(map(record_of, now)) == digest(known)

    def changes(self, trials: Sequence[FrozenTrial]) -> Iterator[tuple[Record | None, Record]]:
        """Each trial that has started, moved on or finished, as it was and as it is."""
        count = max(self.count, trials[-1].number + 1 if trials else 0)
        self.unfinished.update(range(self.count, count))
        self.count = count
        for number in sorted(self.unfinished):
            trial, old = find(trials, number), self.records.get(number)
            if trial is None or trial.state == TrialState.WAITING:
                continue
            if old is not None and not trial.state.is_finished() and _is_current(old, trial):
                continue
            self.records[number] = new = record_of(trial)
            if new.started is not None and (self.landmark is None or number > self.landmark[0]):
                self.landmark = number, str(new.started)
            if new.state.is_finished():
                self._keepsake = trial
                self.unfinished.remove(number)
            yield old, new


def _is_current(record: Record, trial: FrozenTrial) -> bool:
    return len(record.values) == len(trial.params) and record.proposal == published_proposal(trial)


def has_landmark(trials: Sequence[FrozenTrial], landmark: tuple[int, str] | None) -> bool:
    if landmark is None:
        return True
    trial = find(trials, landmark[0])
    return trial is not None and str(trial.datetime_start) == landmark[1]
