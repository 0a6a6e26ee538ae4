"""One objective's surrogate model, and the points of the space at which the analyses question it."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..common import checks
from ..space import Array, Mask, Params
from ..study.optimizer import Optimizer
from ..study.view import StudyView

# Half the width of a band, in standard deviations.
BAND = 2.0
_MOST_FAILURES = 300


class ResultModel:
    """The overall model of one objective: by default the first that is sought.

    Points are rows of coordinates. ``overall`` is ``None`` while the objective has no finite result in this space.
    ``lowest`` and ``highest`` are the ends of those results.
    """

    def __init__(self, optimizer: Optimizer, objective: str | None = None) -> None:
        view = StudyView(optimizer)
        self._optimizer, self.space = optimizer, view.space
        self.name = view.goals.first if objective is None else checks.one_of("objective", objective, view.goals.names)
        self.overall = view.overall_model(self.name)
        self.lowest, self.highest = (math.nan, math.nan) if self.overall is None else self.overall.span

    def coordinates(self, settings: Iterable[Params]) -> Array:
        points = np.array([self.space.encode(params)[0] for params in settings])
        return self.space.geometry.fill(points.reshape(-1, self.space.geometry.size))

    def likely(self, points: Array) -> Array:
        """The likely results, kept within the range of those measured, as in ``band``."""
        if self.overall is None:
            return np.full(len(points), np.nan)
        return np.clip(self.overall.predictor.likely(points)[:, 0], self.lowest, self.highest)

    def band(self, points: Array) -> Array:
        """Three rows: the likely results, and the low and the high end of two standard deviations around them.

        All are cut off at the range of the measured results. The model does not know that a share ends at 100% or an
        error at 0, and the study knows only of these results that they can occur.
        """
        if self.overall is None:
            return np.full((3, len(points)), np.nan)
        ends = self.overall.predictor.quantiles(points, (0, -BAND, BAND))[..., 0]
        return np.asarray(np.clip(ends, self.lowest, self.highest))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Random points of the pool, or else of the space. Some may break the rules, which ``allows`` tells."""
        geometry, pool = self.space.geometry, self.space.pool
        if pool is None:
            # Those that are repaired pile up on the rules' edges, so they are left out if enough others remain.
            points = geometry.sample(rng, count)
            kept = points[self.allows(geometry.snap(points))]
            return np.resize(kept, points.shape) if len(kept) > count / 4 else points
        rows = np.flatnonzero(self.allows(pool.points))
        return pool.points[np.resize(rng.permutation(rows), count)]

    def allows(self, points: Array) -> Mask:
        """Which canonical points keep the rules."""
        region = self.space.geometry.region
        return np.ones(len(points), dtype=bool) if region is None else region.contains(points)

    @cached_property
    def _failures(self) -> Array:
        failed = [trial.params for trial in self._optimizer.trials if trial.state == "failed"]
        failed = failed[:: -(-len(failed) // _MOST_FAILURES) or 1]
        return self.coordinates(params for params in failed if not self.space.is_far_outside(params))

    def near_failure(self, points: Array) -> Mask:
        """Which points are nearer to a failed trial than to any result. The model knows nothing of them."""
        if self.overall is None or not len(self._failures):
            return np.zeros(len(points), dtype=bool)
        distances = self.space.geometry.distances
        failure, result = (distances(points, each).min(axis=1) for each in (self._failures, self.overall.points))
        return np.asarray(failure < result)
