"""What the models of one choice share: their results, their coordinates, and where trials fail or are infeasible."""

import numpy as np

from ..space import Array
from . import acquisition
from .archive import COMPLETE, FAILED, PENDING, Archive, Rows
from .kernel import Columns, squared_distances, typical_length
from .process import Process, tune
from .values import scaled_constraints
from .wide import MOST_CONSTRAINTS, MOST_POINTS, STALE_SHARE, Tuning, spread_rows


def _nearest(archive: Archive, rows: Rows, centre: Array, most: int) -> Rows:
    offsets = archive.points[rows] - centre
    offsets[:, archive.geometry.choice] = 0.5 * (offsets[:, archive.geometry.choice] != 0)
    return rows[np.argsort(np.einsum("ij,ij->i", offsets, offsets), kind="stable")[:most]]


class Frame:
    """At most ``most`` results, thinning outwards from ``centre``; with ``zoom`` the nearest, at their scale."""

    def __init__(self, archive: Archive, centre: Array, most: int, *, noisy: bool, zoom: bool = False) -> None:
        geometry = self._geometry = archive.geometry
        self.archive, self.noisy = archive, noisy
        if zoom:
            self.rows, failed = (_nearest(archive, archive.rows(state), centre, most) for state in (COMPLETE, FAILED))
            spreads = archive.points[self.rows].var(axis=0)[geometry.movable]
            # The side of a cube that the results would fill evenly.
            self.width = max(float(np.sqrt(12 * spreads.mean())), 1e-9)
            self._unit, open_ended = np.full(geometry.size, self.width), np.ones(geometry.size, dtype=bool)
        else:
            self.rows = spread_rows(archive, archive.rows(COMPLETE), centre, most, keep_crowded=noisy)
            failed = spread_rows(archive, archive.rows(FAILED), centre, most, keep_crowded=True)
            # An open-ended axis is measured in the distance that the search has travelled along it.
            self._unit, open_ended = np.maximum(np.ptp(archive.points[self.rows], axis=0) / 1.5, 1.0), geometry.normal
            self.width = 1.0
        self._origin = np.where(open_ended, centre - self._unit / 2, 0.0)
        self.columns = Columns(geometry.choice[geometry.movable], ~open_ended[geometry.movable])
        self.points, self.failures = self.features(archive.points[self.rows]), self.features(archive.points[failed])
        self.pending = self.features(archive.points[archive.rows(PENDING)[-MOST_POINTS:]])
        self.feasible = archive.violations[self.rows] == 0
        self._constraints: list[Process] = []

    def features(self, points: Array) -> Array:
        return np.asarray(((points - self._origin) / self._unit)[:, self._geometry.movable])

    def fit(self, targets: list[Array], tuning: Tuning, results: int) -> list[Process]:
        """A process for each column of targets; the constraints get theirs too. Updates ``tuning`` when it is due."""
        constraints = np.arcsinh(scaled_constraints(self.archive.constraints(self.rows)))
        if constraints.shape[1] > MOST_CONSTRAINTS:
            constraints = constraints.max(axis=1, keepdims=True)
        columns = [*targets, *constraints.T]
        if results >= tuning.at_results + STALE_SHARE * len(self.rows) or len(tuning.parameters) < len(columns):
            starts = [*tuning.parameters, *[None] * len(columns)]
            tuning.at_results = results
            tuning.parameters = [
                tune(self.columns, self.points, column, start, noisy=self.noisy)
                for start, column in zip(starts, columns, strict=False)
            ]
        processes = [
            Process(self.columns, self.points, column, parameters)
            for parameters, column in zip(tuning.parameters, columns, strict=False)
        ]
        self._constraints, self._lengths = processes[len(targets) :], processes[0].kernel.lengths
        return processes[: len(targets)]

    def log_chance_of_use(self, points: Array) -> Array:
        """After ``fit``: that these features are feasible and do not fail."""
        chances = np.zeros(len(points))
        for constraint in self._constraints:
            chances += acquisition.log_chance_below_zero(*constraint.predict(points))
        if len(self.failures):
            lengths = np.minimum(self._lengths, typical_length(points.shape[1]))
            nearest = (
                squared_distances(points, others, lengths, self.columns.unordered).min(axis=1)
                for others in (self.points, self.failures)
            )
            chances += acquisition.log_chance_of_success(*nearest)
        return chances
