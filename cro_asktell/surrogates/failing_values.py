"""Values with which every trial has failed, such as a solvent that dissolves nothing."""

import math

import numpy as np

from ..space import Array
from .archive import COMPLETE, FAILED, Archive

# Before it is tried, the odds that a value always fails.
PRIOR_ODDS = 0.25


class FailingValues:
    """The chance that a point has no such value. It covers the axes that are not fine, where values recur.

    The distance to the failures cannot show this: among many other parameters, most points are far from all of them.
    """

    def __init__(self, archive: Archive) -> None:
        geometry, failed, complete = archive.geometry, archive.rows(FAILED), archive.rows(COMPLETE)
        # The column among the movable ones, the value, and the log probability that it can work.
        self._suspects: list[tuple[int, float, float]] = []
        for column, axis in enumerate(geometry.movable if len(failed) else ()):
            if geometry.fine[axis]:
                continue
            values, counts = np.unique(archive.points[failed, axis], return_counts=True)
            never_worked = ~np.isin(values, archive.points[complete, axis])
            for value, count in zip(values[never_worked], counts[never_worked], strict=True):
                # Bayes' rule. A value that can work fails as often as the others do, by Laplace's rule of succession.
                others = len(failed) - count
                log_odds = math.log(PRIOR_ODDS) - count * math.log((others + 1) / (others + len(complete) + 2))
                self._suspects.append((column, value, -float(np.logaddexp(0, log_odds))))

    def log_probability(self, points: Array) -> Array:
        """For rows of points, in the movable columns."""
        total = np.zeros(len(points))
        for column, value, log_probability in self._suspects:
            total += log_probability * (np.abs(points[:, column] - value) < 1e-9)
        return total
