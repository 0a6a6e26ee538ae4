"""Optuna's steps, which are any whole numbers, as the core's, which count from 1 to a known last one."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

# Denser reports are thinned. The model reads a curve at far fewer places than this.
_MOST_STEPS = 256
# Each new timeline restarts the search, so one that keeps growing is later followed only in leaps.
_EAGER_CHANGES, _LEAP = 8, 1.25


class Timeline(NamedTuple):
    # 1 if Optuna's steps count from 0.
    shift: int
    stride: int
    steps: int

    def place(self, step: int) -> int:
        """It may lie beyond the last step."""
        return max(-(-(step + self.shift) // self.stride), 1)


class Longest:
    """Takes the longest curve so far for a full one, unless the length of that is ``stated``."""

    def __init__(self, stated: int | None) -> None:
        self.timeline: Timeline | None = None
        self._stated, self._extent, self._changes = stated, (-1, 0), 0

    def observe(self, reported: Collection[int]) -> None:
        extent = max(reported), len(reported)
        if extent <= self._extent or (self._changes >= _EAGER_CHANGES and extent[0] < _LEAP * self._extent[0]):
            return
        steps = sorted(reported)
        shift = int(steps[0] == 0)
        length = self._stated or steps[-1] + shift
        gap = min((after - before for before, after in pairwise(steps)), default=1)
        stride = max(gap, -(-length // _MOST_STEPS))
        timeline = Timeline(shift, stride, -(-length // stride))
        self._changes += timeline != self.timeline
        self.timeline, self._extent = timeline, extent
