"""The trust-region search: small steps from a basin's best point, along the fine axes.

Candidates are Newton steps on the local surrogate and random steps, all within the region. The one with the highest
acquisition value is evaluated. The radius grows after a success and shrinks after a failure, and is measured in the
surrogate's learnt metric. Without a surrogate this is the (1+1) evolution strategy with the one-fifth success rule.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...common.serialization import saved
from ...space import Array
from ...surrogates import GlobalSurrogate, LocalSurrogate
from .problem import Problem

# As a share of the range, on each axis.
FIRST_STEP = 0.22
# Below this a step is lost in rounding.
SMALLEST_RADIUS = 1e-12
CANDIDATES, REFINING_ROUNDS = 40, 2
# The exploration factor. Steps chosen for gain alone fall on a line, and then the model learns nothing across it.
EXPLORATION, GREEDY_EXPLORATION = 2.0, 0.1
# The weight of the global surrogate's score where the local one is wholly uncertain. It is zero on a smooth surface.
GLOBAL_WEIGHT = 2.0
# A miss shrinks the radius by this over the root of the dimension: more axes need more tries.
SHRINKAGE = 0.25
# The one-fifth success rule: a success multiplies the radius by this, and four misses undo that.
ONE_FIFTH_GROWTH = 1.4


@saved("Descent")
@dataclass
class TrustRegion:
    """The radius of the region, and the steps since the last one that improved. A step is a point and its length."""

    radius: float
    misses: int = 0

    @classmethod
    def first(cls, problem: Problem) -> "TrustRegion":
        return cls(FIRST_STEP * math.sqrt(len(problem.fine)))

    def has_converged(self, problem: Problem) -> bool:
        return self.radius < SMALLEST_RADIUS or self.misses > (20 if problem.modelled else 60) + 8 * len(problem.fine)

    def update(self, problem: Problem, improved: bool, length: float) -> None:
        """Adapt the radius to the result of a step of this length."""
        self.misses = 0 if improved else self.misses + 1
        if not problem.modelled:
            self.radius *= ONE_FIFTH_GROWTH if improved else ONE_FIFTH_GROWTH**-0.25
        elif improved:
            self.radius = max(0.9 * self.radius, 2 * length)
        else:
            self.radius *= 1 - SHRINKAGE / math.sqrt(len(problem.fine))
        self.radius = min(self.radius, problem.longest_step * math.sqrt(len(problem.fine)))

    def random_step(self, problem: Problem, start: Array) -> tuple[Array, float] | None:
        """A Gaussian step. While its point is refused, ever longer ones are tried."""
        size = len(problem.fine)
        for attempt in range(8):
            step = problem.rng.standard_normal((1, size)) * self.radius * 1.5**attempt / math.sqrt(size)
            point = problem.geometry.canonical(problem.with_fine(start, start[problem.fine] + step))[0]
            if problem.admits(point):
                return point, self.radius
        return None

    def best_step(
        self,
        problem: Problem,
        start: Array,
        model: LocalSurrogate,
        global_model: GlobalSurrogate | None,
        *,
        greedy: bool = False,
    ) -> tuple[Array, float] | None:
        """The step with the highest acquisition value. ``global_model`` has a say as far as ``model`` is uncertain."""
        geometry, rng, movable = problem.geometry, problem.rng, np.array(problem.geometry.movable)
        free = problem.fine_among_movable & geometry.active(start[None])[0, movable]
        if not (size := int(free.sum())):
            return None
        columns, transform = movable[free], model.transform[:, free]
        spread, single = np.linalg.inv(np.linalg.qr(transform, mode="r")).T, CANDIDATES // 4
        axis_reach = 1 / np.linalg.norm(transform, axis=0)

        def lengths(points: Array) -> Array:
            return np.asarray(np.linalg.norm((points - start)[:, columns] @ transform.T, axis=1))

        def around(centre: Array, reach: float, newton_reach: float) -> Array:
            sizes = reach / math.sqrt(size) * np.exp(-2 * rng.random((CANDIDATES, 1)))
            steps = rng.standard_normal((CANDIDATES, size)) * sizes @ spread
            # Moves along single axes slide along a bound, and do not depend on the metric being right.
            axes = rng.integers(size, size=single)
            steps[:single] = 0
            steps[np.arange(single), axes] = rng.standard_normal(single) * reach * axis_reach[axes]
            steps = np.vstack([model.newton_steps(centre, newton_reach, free)[:, free], steps])
            points = np.tile(centre, (len(steps), 1))
            points[:, columns] += steps
            points = geometry.clip(points)
            shares = self.radius / np.maximum(lengths(points), self.radius)[:, None]
            return geometry.canonical(np.where(shares < 1, start + (points - start) * shares, points))

        candidates = around(start, self.radius, self.radius)
        weight = 0.0 if global_model is None else GLOBAL_WEIGHT * model.estimate(candidates)[2] ** 2

        def score(points: Array) -> Array:
            local = model.score(points, GREEDY_EXPLORATION if greedy else EXPLORATION)
            return local if global_model is None else local + weight * global_model.score(points, 1.0)

        scores = score(candidates)
        for _ in range(REFINING_ROUNDS):
            leader = candidates[scores.argmax()]
            reach = float(lengths(leader[None])[0]) + 1e-3 * self.radius
            more = around(leader, reach, reach / 2)
            candidates, scores = np.vstack([candidates, more]), np.append(scores, score(more))
        chosen = problem.best_admitted(candidates, scores)
        return None if chosen is None else (candidates[chosen].copy(), float(lengths(candidates[[chosen]])[0]))
