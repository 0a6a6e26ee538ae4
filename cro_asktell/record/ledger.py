"""The permanent record of trials, and what must be known about it without reading it through."""

from collections import Counter

from ..catalyst import Archive
from ..space import Array, Space
from .trial import ADDED, Record


def point_key(point: Array) -> int:
    return hash(point.tobytes())


class Ledger:
    def __init__(self, space: Space, sign: float, *, modelled: bool) -> None:
        self.space, self.sign = space, sign
        records: list[Record] = []
        self.records = records
        self.pending: set[int] = set()
        self.spent = 0
        self.best: int | None = None
        self._best_rank = (0.0, 0.0, 0)
        # Coordinates are kept only for searches that look at earlier points.
        self.archive = Archive(space.geometry, lambda row: space.encode(records[row].params)[0])
        self._modelled = modelled
        self.taken: Counter[int] = Counter()
        self._keys: dict[int, int] = {}

    def append(self, record: Record) -> int:
        trial_id = len(self.records)
        self.records.append(record)
        self._enter(trial_id, record)
        return trial_id

    def replace(self, trial_id: int, record: Record) -> None:
        old, self.records[trial_id] = self.records[trial_id], record
        self.pending.discard(trial_id)
        self.spent -= old.state != "cancelled" and old.reaction != ADDED
        if self._keys and (key := self._keys.pop(trial_id, None)) is not None:
            self.taken[key] -= 1
            if not self.taken[key]:
                del self.taken[key]
        if trial_id == self.best:
            self.best = None
            for other_id, other in enumerate(self.records):
                self._rank(other_id, other)
        self._enter(trial_id, record)

    def _enter(self, trial_id: int, record: Record) -> None:
        self.spent += record.state != "cancelled" and record.reaction != ADDED
        if record.state == "pending":
            self.pending.add(trial_id)
        else:
            self._rank(trial_id, record)
        if self._modelled:
            point, in_space = self.space.encode(record.params)
            state = record.state if in_space or not self.space.is_remote(record.params) else "cancelled"
            self.archive.put(trial_id, point, state, record.loss(self.sign), record.constraints)
            if in_space and record.state != "cancelled":
                self._keys[trial_id] = key = point_key(point)
                self.taken[key] += 1

    def _rank(self, trial_id: int, record: Record) -> None:
        if record.value is not None:
            rank = (record.violation, self.sign * record.value, trial_id)
            if self.best is None or rank < self._best_rank:
                self.best, self._best_rank = trial_id, rank
