"""Choices between whole models, where each value brings parameters of its own.

One point says little about a model, and the models whose best is highest are often those that are most sensitive to
their settings. A surrogate that has seen a branch do badly once would never look at it again. So the search opens with
the centre of every branch, and for a while keeps returning to those that are behind.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...space import Array, Geometry
from ...surrogates import CANCELLED, COMPLETE
from .problem import Problem


def branching_axes(geometry: Geometry) -> list[int]:
    """The choices that always exist, and under whose values different parameters do.

    A flag that only switches some parameters on is not among them: the others do the same on both sides of it.
    """
    needs, value_sets = geometry.conditions.needs, defaultdict(set)
    for parents in needs.values():
        for parent, cells in parents.items():
            value_sets[parent].add(cells)
    return [axis for axis, sets in value_sets.items() if len(sets) > 1 and geometry.choice[axis] and axis not in needs]


def branch_centres(geometry: Geometry, rng: np.random.Generator, design: Array) -> Array:
    """The design, changed so that its first points are the centres of the branches. Its first point stays."""
    design, axes = design.copy(), branching_axes(geometry)
    for axis in axes:
        count = int(geometry.counts[axis])
        first = min(int(design[0, axis] * count), count - 1)
        order = [first, *rng.permutation(np.delete(np.arange(count), first))]
        design[1:, axis] = (np.resize(order, len(design))[1:] + 0.5) / count
        design[:count] = np.where(geometry.choice, design[:count], geometry.centre)
    return design


class Branch(NamedTuple):
    """A pattern with the branch's value and otherwise NaN, and the branch's best point so far."""

    pattern: Array
    best: Array


def most_neglected(problem: Problem) -> Branch | None:
    """The branch behind the leader that has had the fewest trials for its rank.

    The one in k-th place is owed trials in proportion to 1 / k, as in successive rejects (Audibert et al., Best Arm
    Identification in Multi-Armed Bandits, 2010). A branch that has given no result is owed nothing.
    """
    archive, fixed, options = problem.archive, problem.geometry.fixed, []
    rows = archive.rows(COMPLETE)
    rows = rows[np.isfinite(archive.losses[rows])]
    ranked = archive.points[rows[np.lexsort((archive.losses[rows], archive.violations[rows]))]]
    for axis in branching_axes(problem.geometry):
        if fixed is None or np.isnan(fixed[axis]):
            tried = archive.points[archive.states != CANCELLED, axis]
            bests = ranked[np.sort(np.unique(ranked[:, axis], return_index=True)[1])]
            for place, best in enumerate(bests[1:], 2):
                pattern = np.where(np.arange(len(best)) == axis, best, np.nan)
                options.append((place * int((tried == best[axis]).sum()), Branch(pattern, best)))
    return min(options, key=lambda option: option[0])[1] if options else None
