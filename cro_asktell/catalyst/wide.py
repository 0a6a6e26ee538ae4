"""The wide catalyst: Gaussian processes over the whole space, for the value and for each constraint."""

from dataclasses import dataclass, field

import numpy as np

from ..freezing import saved
from ..space import Array
from . import acquisition
from .archive import COMPLETE, FAILED, PENDING, Archive, Rows
from .kernel import Columns, squared_distances, typical_length
from .process import Process, tune
from .values import Warp, scaled_constraints

# The cost of a fit grows with the cube of this. Noise needs more points to average over.
MOST_POINTS, MOST_NOISY_POINTS = 100, 160
# Of those, the share that lies nearest to the best point. The rest are spread over all distances.
NEAR_SHARE = 0.7
# A fine local search leaves many points this close together, and they say nothing about the wider space.
CROWDED_DISTANCE, MOST_CROWDED = 0.02, 8
# Further constraints are modelled as their maximum.
MOST_CONSTRAINTS = 4
# The kernel is tuned again when this share of the results in the model is new.
STALE_SHARE = 0.06
# The score grows with the doubt by this power, beyond what the expected improvement gives it.
CURIOSITY = 0.8


@saved
@dataclass
class Tuning:
    """The kernel parameters, the objective's first. Each tuning starts from the last one's."""

    parameters: list[Array] = field(default_factory=list)
    at_results: int = 0


def spread_rows(archive: Archive, rows: Rows, centre: Array, most: int, keep_crowded: bool) -> Rows:
    """At most ``most`` of ``rows``: dense around ``centre``, thinning outwards."""
    if len(rows) <= most:
        return rows
    offsets = archive.points[rows] - centre
    offsets[:, archive.geometry.choice] = 0.5 * (offsets[:, archive.geometry.choice] != 0)
    distances = np.einsum("ij,ij->i", offsets, offsets)
    rows = rows[np.argsort(distances, kind="stable")]
    crowded = 0 if keep_crowded else int((distances < CROWDED_DISTANCE**2).sum())
    if crowded > MOST_CROWDED:
        rows = np.append(rows[np.linspace(0, crowded - 1, MOST_CROWDED).astype(int)], rows[crowded:])
    if len(rows) <= most:
        return rows
    near = int(NEAR_SHARE * most)
    return np.append(rows[:near], rows[np.linspace(near, len(rows) - 1, most - near).astype(int)])


class WideModel:
    def __init__(self, archive: Archive, centre: Array, tuning: Tuning, results: int, noisy: bool) -> None:
        """Updates ``tuning`` when it is due."""
        geometry = self._geometry = archive.geometry
        self._columns = Columns(geometry.choice[geometry.movable], ~geometry.normal[geometry.movable])
        most = MOST_NOISY_POINTS if noisy else MOST_POINTS
        self.rows = rows = spread_rows(archive, archive.rows(COMPLETE), centre, most, keep_crowded=noisy)
        # An open-ended axis is measured in the distance that the search has travelled along it.
        self._unit = np.maximum(np.ptp(archive.points[rows], axis=0) / 1.5, 1.0)
        self._origin = np.where(geometry.normal, centre - self._unit / 2, 0.0)
        self._points = self._features(archive.points[rows])
        self._failures = self._features(archive.points[spread_rows(archive, archive.rows(FAILED), centre, most, True)])

        losses, constraints = archive.losses[rows], np.arcsinh(scaled_constraints(archive.constraints(rows)))
        if constraints.shape[1] > MOST_CONSTRAINTS:
            constraints = constraints.max(axis=1, keepdims=True)
        targets = [Warp(losses, noisy=noisy)(losses), *constraints.T]
        self._tune(tuning, targets, results, noisy)
        self._objective, *self._constraints = (
            Process(self._columns, self._points, target, parameters)
            for parameters, target in zip(tuning.parameters, targets, strict=False)
        )

        self._feasible = archive.violations[rows] == 0
        self._target = self._objective.fitted[self._feasible].min(initial=np.inf)
        self._pending = self._features(archive.points[archive.rows(PENDING)[-MOST_POINTS:]])

    def anticipate_pending(self) -> None:
        """Count on the pending trials to come out as predicted, so that a batch does not pile onto one point."""
        pending = self._pending
        if len(pending) and not self._constraints:
            self._target = min(self._target, self._objective.predict(pending)[0].min())
        if len(pending) or len(self._failures):
            self._objective.anticipate(np.vstack([pending, self._failures]))

    def _features(self, points: Array) -> Array:
        return np.asarray(((points - self._origin) / self._unit)[:, self._geometry.movable])

    def _tune(self, tuning: Tuning, targets: list[Array], results: int, noisy: bool) -> None:
        if results < tuning.at_results + STALE_SHARE * len(self.rows) and len(tuning.parameters) >= len(targets):
            return
        starts = [*tuning.parameters, *[None] * len(targets)]
        tuning.at_results = results
        tuning.parameters = [
            tune(self._columns, self._points, target, start, noisy=noisy)
            for start, target in zip(starts, targets, strict=False)
        ]

    def score(self, candidates: Array, boldness: float) -> Array:
        """The log of the expected improvement, times the chance that the point is feasible and does not fail.

        The doubt about the value is multiplied by ``boldness``.
        """
        points = self._features(candidates)
        mean, deviation = self._objective.predict(points)
        if np.isfinite(self._target):
            scores = acquisition.log_expected_improvement(mean, boldness * deviation, self._target)
            scores += CURIOSITY * np.log(deviation)
        else:
            scores = np.log(deviation)
        for constraint in self._constraints:
            scores += acquisition.log_chance_below_zero(*constraint.predict(points))
        if len(self._failures):
            lengths = np.minimum(self._objective.kernel.lengths, typical_length(points.shape[1]))
            nearest = (
                squared_distances(points, others, lengths, self._columns.unordered).min(axis=1)
                for others in (self._points, self._failures)
            )
            scores += acquisition.log_chance_of_success(*nearest)
        return scores

    def likely_best(self, caution: float) -> int | None:
        """The feasible row whose smoothed value, plus ``caution`` standard deviations, is lowest."""
        if not self._feasible.any():
            return None
        mean, deviation = self._objective.predict(self._points)
        return int(self.rows[np.where(self._feasible, mean + caution * deviation, np.inf).argmin()])
