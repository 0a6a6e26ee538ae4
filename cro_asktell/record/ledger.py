"""The permanent record of trials, and what must be known about it without reading it through."""

from .trial import ADDED, Record


class Ledger:
    def __init__(self, sign: float) -> None:
        self.sign = sign
        self.records: list[Record] = []
        self.pending: set[int] = set()
        self.spent = 0
        self.best: int | None = None
        self._best_rank = (0.0, 0.0, 0)

    def put(self, trial_id: int, record: Record) -> None:
        """The next id appends the record."""
        if trial_id == len(self.records):
            self.records.append(record)
        else:
            old, self.records[trial_id] = self.records[trial_id], record
            self.pending.discard(trial_id)
            self.spent -= old.state != "cancelled" and old.reaction != ADDED
        self.spent += record.state != "cancelled" and record.reaction != ADDED
        if record.state == "pending":
            self.pending.add(trial_id)
        if trial_id == self.best:
            self.best = None
            for other_id, other in enumerate(self.records):
                self._rank(other_id, other)
        self._rank(trial_id, record)

    def set_owner(self, trial_id: int, owner: str) -> None:
        self.records[trial_id] = self.records[trial_id]._replace(owner=owner)

    def _rank(self, trial_id: int, record: Record) -> None:
        if record.value is not None:
            rank = (record.violation, self.sign * record.value, trial_id)
            if self.best is None or rank < self._best_rank:
                self.best, self._best_rank = trial_id, rank
