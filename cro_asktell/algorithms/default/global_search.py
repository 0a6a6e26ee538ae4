"""The global search: it maximizes the global surrogate's acquisition function over the whole space.

The candidates are products of all four reactions, from the whole population. The best few are then mutated at ever
shorter steps. The winner is evaluated, as a product of the reaction that it came from.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...chemistry import DECOMPOSITION, INTER_MOLECULAR, ON_WALL, SYNTHESIS, Molecule
from ...space import Array
from ...space.axes import SIGMAS_PER_UNIT
from ...surrogates import GlobalSurrogate
from . import near_repeats
from .problem import Problem

ON_WALL_PRODUCTS, OTHER_PRODUCTS = 40, 10
# On-wall steps are log-uniform between these shares of the range: the acquisition function picks the scale.
STEP_RANGE = (0.03, 0.4)
# A smaller step would seldom leave the cell of an integer.
SMALLEST_STEP_IN_CELLS = 0.7
# The best few candidates collide again, at shrinking steps, before one is chosen.
REFINED, REFINING_ROUNDS, REFINING_PRODUCTS = 3, 5, 20
REFINING_SHRINKAGE = 0.6
# On an open-ended axis the uncertainty grows without end, and would draw the search ever farther out. It may go four
# sigmas from the guess, or this many times as far as the best points are.
GUESS_REACH, REACH_GROWTH = 4 / SIGMAS_PER_UNIT, 2.0
# An unexplored point is the farthest of so many. The farthest of all would be a corner.
UNEXPLORED_PRODUCTS = 30
# Without a surrogate: how many products to draw, and how often to try more than an on-wall collision.
RANDOM_PRODUCTS, LONG_MOVE_SHARE = 8, 0.15


class Source(NamedTuple):
    """The reaction that a candidate is a product of."""

    kind: str
    reactants: list[Molecule]


def collide(problem: Problem, points: Array, scale: float = 1.0, broad_share: float = 0.5) -> Array:
    """An on-wall product of each row: one coordinate moves, and often a few more, or half, or all of them."""
    geometry, rng, count = problem.geometry, problem.rng, len(points)
    broad = rng.random((count, 1)) < broad_share
    share = np.where(broad, rng.integers(1, 3, (count, 1)) / 2, rng.integers(0, 2, (count, 1)) / problem.size)
    chance = rng.random(points.shape)
    movable = geometry.active(points) & (geometry.counts > 1)
    chance[np.arange(count), np.where(movable, chance, 2).argmin(axis=1)] = -1
    steps = scale * np.exp(rng.uniform(math.log(STEP_RANGE[0]), math.log(STEP_RANGE[1]), (count, 1)))
    cells = geometry.cell_widths(points[0])
    steps = np.maximum(steps, SMALLEST_STEP_IN_CELLS * cells)
    products = np.where(chance < share, points + steps * rng.standard_normal(points.shape), points)
    if geometry.has_choices:
        # Redrawing is a long way to go, so a broad move redraws fewer choices than it shifts numbers.
        redrawn = (points + cells / 2 + rng.random(points.shape) * (1 - cells)) % 1
        products = np.where(geometry.choice, np.where(chance < share / 3, redrawn, points), products)
    if geometry.conditions.needs:  # a parameter that comes into being has no value to stay near
        products = np.where(movable, products, geometry.sample(rng, count))
    return products


def decompose(problem: Problem, point: Array, count: int) -> Array:
    """Decomposition: about half of the coordinates are drawn anew, or all of them."""
    rng, fresh = problem.rng, problem.geometry.sample(problem.rng, count)
    return np.where(rng.random(fresh.shape) < rng.integers(1, 3, (count, 1)) / 2, fresh, point)


def synthesize(problem: Problem, first: Array, second: Array, count: int) -> Array:
    """Synthesis by probabilistic select, which is uniform crossover."""
    return np.where(problem.rng.random((count, len(first))) < 0.5, first, second)


def _deflect(problem: Problem, first: Array, second: Array, count: int) -> Array:
    """An inter-molecular product lies on the line through both molecules."""
    on_line = first + 0.7 * problem.rng.standard_normal((count, 1)) * (first - second)
    return np.where(problem.geometry.choice, first, on_line)


def sparing(
    problem: Problem, score: Callable[[Array], Array], leaders: Array, *, polishing: bool
) -> Callable[[Array], Array]:
    """The ``score``, with a veto on near repeats, and on points far beyond a ``Normal``'s guess and the best points.

    With ``polishing``, only the near repeats of pending trials count.
    """
    normal, is_repeat = problem.geometry.normal, near_repeats.crowd_batch if polishing else near_repeats.nearly_repeat
    reach = max(GUESS_REACH, REACH_GROWTH * np.abs(leaders[:, normal] - 0.5).max(initial=0))

    def spared(points: Array) -> Array:
        is_far_out = (np.abs(points[:, normal] - 0.5) > reach).any(axis=1)
        return np.asarray(score(points) - near_repeats.VETO * (is_repeat(problem, points) | is_far_out))

    return spared


def maximize_acquisition(
    problem: Problem,
    groups: list[tuple[Source, Array]],
    score: Callable[[Array], Array],
    strides: list[float],
    pattern: Array | None,
) -> tuple[Source, Array] | None:
    """The candidate with the highest ``score`` that may be handed out, after a round of refining at each stride.

    Every candidate is given the coordinates of ``pattern`` that are not NaN.
    """

    def finished(points: Array) -> Array:
        return problem.geometry.canonical(points if pattern is None else np.where(np.isnan(pattern), points, pattern))

    sources = [source for source, products in groups for _ in products]
    candidates = finished(np.vstack([products for _, products in groups]))
    scores = score(candidates)
    for stride in strides:
        parents = np.repeat(np.unique(-scores, return_index=True)[1][:REFINED], REFINING_PRODUCTS)
        products = finished(collide(problem, candidates[parents], stride))
        candidates, scores = np.vstack([candidates, products]), np.append(scores, score(products))
        sources += [sources[parent] for parent in parents]
    chosen = problem.best_admitted(candidates, scores)
    return None if chosen is None else (sources[chosen], candidates[chosen].copy())


class GlobalSearch:
    """Chooses one reaction of the population and its product, with the global surrogate or at random."""

    def __init__(self, problem: Problem, molecules: list[Molecule], incumbent: Array, sizes: range) -> None:
        """``molecules`` come best first. ``sizes`` holds the sizes that the population may take."""
        self._problem, self._molecules, self._incumbent, self._sizes = problem, molecules, incumbent, sizes

    def _long_moves(self, count: int) -> Iterator[tuple[Source, Array]]:
        """The products of the three reactions other than the on-wall collision."""
        problem, molecules = self._problem, self._molecules
        for index, molecule in enumerate(molecules):
            if len(molecules) > 1:
                other = molecules[(index + problem.rng.integers(1, len(molecules))) % len(molecules)]
                yield Source(INTER_MOLECULAR, [molecule, other]), _deflect(problem, molecule.point, other.point, count)
                if len(molecules) - 1 in self._sizes:
                    yield Source(SYNTHESIS, [molecule, other]), synthesize(problem, molecule.point, other.point, count)
            if len(molecules) + 1 in self._sizes:
                yield Source(DECOMPOSITION, [molecule]), decompose(problem, molecule.point, count)

    def best_product(
        self, model: GlobalSurrogate, exploration: float, pattern: Array | None = None
    ) -> tuple[Source, Array] | None:
        problem, molecules = self._problem, self._molecules
        groups = list(self._long_moves(OTHER_PRODUCTS))
        # Kinetic energy may have carried the best molecule away from the best point.
        starts, owners = [self._incumbent, *(molecule.point for molecule in molecules)], [molecules[0], *molecules]
        blocks = np.split(collide(problem, np.repeat(starts, ON_WALL_PRODUCTS, axis=0)), len(starts))
        groups += [(Source(ON_WALL, [owner]), block) for owner, block in zip(owners, blocks, strict=True)]
        strides = [REFINING_SHRINKAGE**refinement for refinement in range(1, REFINING_ROUNDS + 1)]
        score = sparing(problem, partial(model.score, exploration=exploration), self._incumbent[None], polishing=False)
        return maximize_acquisition(problem, groups, score, strides, pattern)

    def unexplored_product(self, model: GlobalSurrogate) -> tuple[Source, Array] | None:
        """A point far from all trials, for when the model expects nothing anywhere. Only a surprise can change that."""
        problem, molecules = self._problem, self._molecules
        source = Source(DECOMPOSITION if len(molecules) + 1 in self._sizes else ON_WALL, molecules[-1:])
        groups = [(source, problem.geometry.sample(problem.rng, UNEXPLORED_PRODUCTS))]
        return maximize_acquisition(problem, groups, model.score_unexplored, [], None)

    def random_product(self) -> tuple[Source, Array] | None:
        problem = self._problem
        options = list(self._long_moves(1)) if problem.rng.random() < LONG_MOVE_SHARE else []
        options = [options[index] for index in problem.rng.permutation(len(options))]
        for attempt in range(RANDOM_PRODUCTS + len(options)):
            if attempt < len(options):
                source, product = options[attempt]
            else:
                source = Source(ON_WALL, self._molecules[:1])
                product = collide(problem, self._incumbent[None], broad_share=0.1 * attempt)
            point = problem.geometry.canonical(product)[0]
            if problem.admits(point):
                return source, point
        return None
