"""How pruned trials rank until one completes. Till then, the core has no result to forecast from."""

import bisect

import numpy as np


class Levels:
    def __init__(self) -> None:
        # The shape of a typical curve. It only ever grows at its end, so what was read from it stays true.
        self._steps: list[int] = []
        self._typical: list[float] = []

    def add(self, steps: list[int], reports: list[float]) -> None:
        """Steps in rising order, and the finite report at each."""
        if not steps:
            return
        shared = bisect.bisect_right(steps, self._steps[-1]) if self._steps else 0
        anchor = max(shared - 1, 0)
        offset = self._offset(steps[anchor], reports[anchor]) if self._steps else 0.0
        self._steps += steps[shared:]
        self._typical += [report - offset for report in reports[shared:]]

    def _offset(self, step: int, report: float) -> float:
        return report - float(np.interp(step, self._steps, self._typical))

    def of(self, step: int, report: float) -> float:
        """The report, carried back to the first step, so that trials that stopped at different ones compare."""
        return self._typical[0] + self._offset(step, report)
