"""Optuna's steps, which are any whole numbers, as the core's, which count from 1 to a known last one."""

import math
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
        self._stated, self._shift, self._length, self._gap = stated, 0, 0, math.inf
        self._last, self._changes = 0, 0

    def observe(self, reported: Collection[int]) -> None:
        steps = sorted(reported)
        self._shift, self._last = self._shift or int(steps[0] == 0), max(self._last, steps[-1])
        self._gap = min([self._gap, *(after - before for before, after in pairwise(steps))])
        length = self._stated or self._last + self._shift
        stride = max(1 if self._gap == math.inf else int(self._gap), -(-length // _MOST_STEPS))
        timeline = Timeline(self._shift, stride, -(-length // stride))
        if timeline != self.timeline and (self._changes < _EAGER_CHANGES or length >= _LEAP * self._length):
            self.timeline, self._length, self._changes = timeline, length, self._changes + 1
