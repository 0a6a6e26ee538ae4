"""Reports in the units of the results. The core takes both for one metric, and Optuna lets them be two."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

# The conversion is final after so many completed curves.
_MOST_PAIRS = 64
# It stays while it is off by less than this share of the results' spread.
_TOLERANCE = 0.1


class Conversion(NamedTuple):
    """It keeps the order of the reports. What they say about the result is for the core to find out."""

    slope: float = 1.0
    offset: float = 0.0

    def __call__(self, report: float) -> float:
        return self.slope * report + self.offset


class Units:
    """Lower is better throughout."""

    def __init__(self) -> None:
        self.conversion = Conversion()
        # Of completed trials: the last report and the loss, and how often the loss was one of the reports.
        self._pairs: list[tuple[float, float]] = []
        self._alike = 0
        self._curves, self._lowest_report, self._worst_loss = 0, math.inf, -math.inf
        self._stage = 0, 0

    def observe(self, reports: Sequence[float], loss: float) -> None:
        """``reports`` are finite and in order. ``loss`` is not finite for a trial without a result."""
        if reports:
            self._curves, self._lowest_report = self._curves + 1, min(self._lowest_report, *reports)
        if math.isfinite(loss):
            self._worst_loss = max(self._worst_loss, loss)
            if reports and len(self._pairs) < _MOST_PAIRS:
                self._pairs.append((reports[-1], loss))
                self._alike += any(math.isclose(report, loss, rel_tol=1e-6) for report in reports)
        unlinked = self._curves if not self._pairs and self._worst_loss > -math.inf else 0
        # A new conversion restarts the search, so it waits until the evidence has doubled.
        if (stage := (len(self._pairs).bit_length(), unlinked.bit_length())) != self._stage:
            fitted = self._fitted()
            self._stage, self.conversion = stage, fitted if all(map(math.isfinite, fitted)) else Conversion()

    def _fitted(self) -> Conversion:
        if not self._pairs:  # nothing links reports to results, so pruned trials rank behind the completed ones
            return Conversion(1.0, self._worst_loss + (abs(self._worst_loss) or 1.0) - self._lowest_report)
        if 2 * self._alike > len(self._pairs):
            return Conversion()
        (report, report_spread), (loss, loss_spread) = map(_middle_and_spread, zip(*self._pairs, strict=True))
        misses = (self.conversion(report - side * report_spread) - (loss - side * loss_spread) for side in (0, 1))
        if all(abs(miss) <= _TOLERANCE * loss_spread for miss in misses):
            return self.conversion
        slope = loss_spread / report_spread if loss_spread and report_spread else 1.0
        return Conversion(slope, loss - slope * report)


def _middle_and_spread(values: Sequence[float]) -> tuple[float, float]:
    """The spread is that of the better half: runs that diverged must not set the scale."""
    middle = statistics.median(values)
    return middle, middle - min(values)
