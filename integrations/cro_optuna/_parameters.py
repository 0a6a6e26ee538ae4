"""Which range to search for a parameter, when trials ask for different ones."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Hashable
from itertools import pairwise, takewhile

from optuna.distributions import BaseDistribution

from ._ranges import Range
from ._records import Record

# Nobody edits a range this often within so few trials.
_RAPID_CHANGES, _RAPID_TRIALS = 4, 8
# Each edit restarts the search, so a range that keeps coming back is in the end taken to vary.
_MOST_RETURNS = 12
# After this many trials in a row, a range is taken to hold in every branch.
_LASTING = 4
_FIRST_PATIENCE = 16
# Each widening restarts the search, so a range that keeps growing is later followed only when it has doubled.
_EAGER_WIDENINGS = 16
_TRIALS_KEPT = 32


class Parameter:
    """Tells a range that was edited from one that varies with the trial, as in ``suggest_int("b", 0, a)``.

    An edited range replaces the old one. A varying one is ``relative``: the search picks how far through the
    range to go, which is valid in every trial and needs no new search space.
    """

    def __init__(self, name: Hashable, asked: Range, distribution: BaseDistribution) -> None:
        self.name, self.range, self.distribution, self.relative = name, asked, distribution, False
        self._latest, self._streak, self._count = asked, 0, 0
        self._uses: defaultdict[Range, deque[Record]] = defaultdict(lambda: deque(maxlen=_TRIALS_KEPT))
        # When the latest changes came, counted in trials that had the parameter.
        self._changes: deque[int] = deque(maxlen=_RAPID_CHANGES)
        self._patience, self._widenings, self._returns = _FIRST_PATIENCE, 0, 0
        self._has_varied = False

    @property
    def is_lasting(self) -> bool:
        return not self._has_varied and self._streak >= _LASTING

    def observe(self, key: str, record: Record) -> None:
        """Call once for each trial that has the parameter."""
        asked, self.distribution = record.ranges[key], record.distributions[key]
        self._count += 1
        if asked != self._latest:
            self._latest, self._streak = asked, 0
            self._changes.append(self._count)
            self._returns += asked in self._uses
        self._streak += 1
        self._uses[asked].append(record)
        if (asked.kind, asked.labels) != (self.range.kind, self.range.labels):
            self.range, self.relative = asked, False
        elif not self.relative and asked != self.range:
            self.relative = self._varies(key, record)
            self.range = self.range if self.relative else asked
            self._has_varied |= self.relative
        elif self.relative and self._streak >= self._patience:
            # Doubling bounds how often a range that only seems to have settled can restart the search.
            self._patience *= 2
            self.range, self.relative = asked, False
        if self.relative and asked.size > self.range.size * (1 if self._widenings < _EAGER_WIDENINGS else 2):
            self.range = asked
            self._widenings += 1

    def _varies(self, key: str, record: Record) -> bool:
        rapid = len(self._changes) == _RAPID_CHANGES and self._count - self._changes[0] < _RAPID_TRIALS
        if rapid or self._returns > _MOST_RETURNS:
            return True
        earlier = takewhile(lambda name: name != key, record.values)
        groups = self._uses.values()
        return len(self._changes) > 1 and any(_separates(name, record.ranges[name], groups) for name in earlier)


def _separates(parent: str, span: Range, groups: Collection[Collection[Record]]) -> bool:
    """Whether the parent's value tells in which group a trial is."""
    values = [{record.values.get(parent, -math.inf) for record in group} for group in groups]
    if span.labels:
        return sum(map(len, values)) == len(set().union(*values))
    return all(max(lower) < min(upper) for lower, upper in pairwise(sorted(values, key=min)))
