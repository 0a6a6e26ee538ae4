"""The first points, before there is anything to model."""

import numpy as np

from ...space import Array
from .problem import Problem

FEWEST_POINTS = 6
# Without a model the first points only pick a place to start.
MOST_BLIND_POINTS = 12


def design_size(problem: Problem, budget: int | None) -> int:
    """Enough for a slope along every axis, and more where steps are coarse; but at most a fifth of the budget."""
    wanted = problem.size + 2 if problem.continuous else min(3 * problem.size, problem.size + 10)
    if not problem.modelled:
        wanted = min(wanted, MOST_BLIND_POINTS)
    return max(FEWEST_POINTS, min(wanted, (budget or 100) // 5))


def latin_hypercube(problem: Problem, count: int) -> Array:
    """Every axis is cut into ``count`` slices, and each slice holds one point."""
    shape = (count, problem.geometry.size)
    slices = problem.rng.random(shape).argsort(axis=0)
    return problem.geometry.from_uniform(np.asarray((slices + problem.rng.random(shape)) / count))
