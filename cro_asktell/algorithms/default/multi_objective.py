"""The default for several objectives, or for a target. See docs/objectives.md.

The molecules spread along the Pareto front. Their products are ranked by expected hypervolume improvement.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...chemistry import DECOMPOSITION, INTER_MOLECULAR, ON_WALL, SYNTHESIS, Molecule, Outcome, Reaction, Scope
from ...record import Budget
from ...record.pareto import dominated_by, shares
from ...space import Array
from ...surrogates import (
    COMPLETE,
    FAILED,
    MOST_NOISY_POINTS,
    MOST_POINTS,
    Archive,
    Hyperparameters,
    ParetoSurrogate,
    TrainingSet,
    pareto_front,
    single_blas_thread,
)
from . import near_repeats
from .base import DefaultReactor
from .global_search import Source, collide, decompose, maximize_acquisition, sparing, synthesize
from .problem import Problem
from .schedule import cyclic_exploration

DESIGN_POINTS = 8
FEWEST_MOLECULES, MOST_MOLECULES = 3, 10
# In ranks among the molecules: a new one may take a point that another one dominates.
KINETIC_ENERGY = 1 / MOST_MOLECULES
# While one global surrogate can hold all results, every molecule reacts, with so many on-wall products in all.
GLOBAL_PRODUCTS = 200
# Later a surrogate zooms in on one molecule's nearest results, but for this share of the trials.
ZOOMED_POINTS, ZOOMED_PRODUCTS, GLOBAL_SHARE = 60, 60, 0.1
# As shares of what the model spans: the shortest on-wall steps, and the steps at which the best products are refined.
FINEST_GLOBAL_STEP, FINEST_ZOOMED_STEP = 0.5, 0.1
GLOBAL_STRIDES, ZOOMED_STRIDE = [1.75 * 0.7**number for number in range(6)], 0.7
# Without a surrogate: the on-wall products to draw from, and the results after which the shortest step has halved.
RANDOM_PRODUCTS, HALVING_RESULTS = 4, 10
# The ends of a front often lie at the ends of ranges, so on-wall steps are longer than for one objective.
ON_WALL_SCALE = 2.0
# An inter-molecular step is between these shares of the difference of two known points, as in differential evolution.
DIFFERENCE_RANGE = (0.08, 1.0)
# A fragment lands between these shares of the way to the molecule across a gap. Below zero it extends the front.
GAP_RANGE = (-0.3, 0.7)


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    return np.exp(rng.uniform(math.log(low), math.log(high), (count, 1)))


class FrontProducts:
    """Makes candidates by the four reactions, from molecules that lie along a front."""

    def __init__(self, problem: Problem, molecules: list[Molecule], apart: Array, known: Array) -> None:
        """``apart`` holds the molecules' distances along the front. Differences of ``known`` points are steps."""
        self._problem, self._molecules, self._apart, self._known = problem, molecules, apart, known

    def of(self, index: int, count: int, shortest: float, longest: float) -> Iterator[tuple[Source, Array]]:
        """About three times ``count`` products of one molecule. On-wall steps are scaled within the two bounds."""
        problem, molecules, half = self._problem, self._molecules, max(count // 2, 1)
        rng, choice = problem.rng, problem.geometry.choice
        molecule, point = molecules[index], molecules[index].point
        moved = collide(problem, np.tile(point, (count, 1)), ON_WALL_SCALE)
        scaled = point + (moved - point) * _log_uniform(rng, shortest, longest, count)
        # A step within a cell would change nothing.
        keep = choice | (np.abs(scaled - point) < problem.geometry.cell_widths(point) / 2) & (longest >= 1)
        yield Source(ON_WALL, [molecule]), np.where(keep, moved, scaled)
        if longest >= 1:
            yield Source(DECOMPOSITION, [molecule]), decompose(problem, point, max(count // 3, 1))
        if len(molecules) < 2:
            return
        others = [other for other in np.argsort(self._apart[index], kind="stable") if other != index]
        neighbour = molecules[others[0]]
        first, second = self._known[rng.integers(len(self._known), size=(2, half))]
        shifted = point + (first - second) * _log_uniform(rng, *DIFFERENCE_RANGE, half)
        yield Source(INTER_MOLECULAR, [molecule, neighbour]), np.where(choice, point, shifted)
        if len(molecules) > FEWEST_MOLECULES:  # thins a crowd
            yield Source(SYNTHESIS, [molecule, neighbour]), synthesize(problem, point, neighbour.point, half)
        across = np.array([molecules[other].point for other in others])[rng.integers(len(others), size=half)]
        way = rng.uniform(*GAP_RANGE, (half, 1)) * min(longest, 1) ** 0.5
        mixed = np.where(rng.random(across.shape) < way, across, point)
        yield Source(DECOMPOSITION, [molecule]), np.where(choice, mixed, point + way * (across - point))


class ParetoReactor(DefaultReactor):
    """A population of up to ten molecules, which is kept on the Pareto front and evenly spread along it."""

    SAVED = (*DefaultReactor.SAVED, "_front", "_tunings")

    def __init__(
        self, archive: Archive, rng: np.random.Generator, budget: Budget, *, noisy: bool, surrogates: bool
    ) -> None:
        super().__init__(archive, rng, budget, noisy=noisy, surrogates=surrogates)
        # The feasible trials that no other dominates.
        self._front: list[int] = []
        # Of the global surrogates, and of those that zoom in.
        self._tunings = [Hyperparameters(), Hyperparameters()]

    # The population

    def founders_needed(self) -> int:
        return max(FEWEST_MOLECULES, DESIGN_POINTS - len(self.archive.rows(FAILED)))

    def create_population(self, outcomes: list[Outcome]) -> None:
        self._populate_with_best(outcomes, FEWEST_MOLECULES, KINETIC_ENERGY)

    def potential(self, outcome: Outcome) -> float:
        """How many molecules are better, by violation and then by dominance rank, as a share of a full vessel."""
        return (
            sum(other.outcome.sort_key < outcome.sort_key for other in self.vessel.molecules.values()) / MOST_MOLECULES
        )

    def step_size(self) -> float:
        """The molecules' spread."""
        points = [molecule.point for molecule in self.vessel.molecules.values()]
        return float(np.std(points, axis=0)[self.geometry.movable].mean()) if points else 0.0

    def _losses(self, rows: list[int]) -> Array:
        return self.archive.goals.losses(self.archive.measured[rows])

    def _distances(self) -> Array:
        """From each molecule, and then each member of the front, to each molecule; as shares of their extent."""
        places = shares(np.nan_to_num(self._losses(self.held_trials() + self._front), nan=np.inf, neginf=-np.inf))
        offsets = places[:, None] - places[: len(self.vessel.molecules)]
        return np.asarray(np.sqrt((offsets**2).sum(axis=2)).round(7))  # the last bits depend on the units

    def _spread(self) -> None:
        """Molecules that have fallen behind, or crowd a full vessel, leave. The front's loneliest members enter."""
        vessel, on_front = self.vessel, set(self._front)
        for molecule in sorted(vessel.molecules.values(), key=lambda each: each.outcome.sort_key, reverse=True):
            is_behind = molecule.outcome.trial not in on_front and self.potential(molecule.outcome) > molecule.kinetic
            if is_behind and not molecule.open_reactions and len(vessel.molecules) >= FEWEST_MOLECULES:
                vessel.remove(molecule, "spreading")
        while (count := len(vessel.molecules)) > MOST_MOLECULES:
            crowding = np.sort(self._distances()[:count], axis=1)[:, 1:3].sum(axis=1)
            vessel.remove(list(vessel.molecules.values())[crowding.argmin()], "spreading")
        while self._front and (count := len(vessel.molecules)) < MOST_MOLECULES:
            if not (gaps := self._distances()[count:].min(axis=1)).any():
                break
            row = self._front[gaps.argmax()]
            outcome = Outcome(row, self.archive.points[row].copy(), 0.0, 0.0)
            vessel.insert(outcome, self.potential(outcome), KINETIC_ENERGY, "spreading")

    # Choosing a reaction

    def open_reaction(self, scope: Scope) -> None:
        self._spread()
        if (found := self._choose(self.problem.within(scope), None)) is not None:
            self.begin(found[0].kind, found[0].reactants, [found[1]])

    def complete(self, pattern: Array, scope: Scope) -> Array | None:
        if not self.vessel.molecules:
            return super().complete(pattern, scope)
        return None if (found := self._choose(self.problem.within(scope), pattern)) is None else found[1]

    def _choose(self, problem: Problem, pattern: Array | None) -> tuple[Source, Array] | None:
        molecules = list(self.vessel.molecules.values())
        focus = int(self.rng.integers(len(molecules)))
        # Corrections can take away a result, and leave its molecule.
        if problem.modelled and self.archive.states[molecules[focus].outcome.trial] == COMPLETE:
            with single_blas_thread():
                return self._best_product(problem, molecules, focus, pattern)
        known = np.array([molecule.point for molecule in molecules])
        products = FrontProducts(problem, molecules, self._distances()[: len(molecules)], known)
        groups = list(products.of(focus, RANDOM_PRODUCTS, HALVING_RESULTS / (self.log.results + HALVING_RESULTS), 1.0))
        return maximize_acquisition(problem, groups, lambda points: self.rng.random(len(points)), [], pattern)

    def _best_product(
        self, problem: Problem, molecules: list[Molecule], focus: int, pattern: Array | None
    ) -> tuple[Source, Array] | None:
        noisy, centre, results = problem.noisy, molecules[focus].outcome, self.log.results
        most = MOST_NOISY_POINTS if noisy else MOST_POINTS
        zoom = results > most and pattern is None and not noisy and self.rng.random() > GLOBAL_SHARE
        data = TrainingSet(
            self.archive,
            centre.point,
            ZOOMED_POINTS if zoom else most,
            noisy=noisy,
            zoom=zoom,
            transfer=None if zoom else self.archive.transfer,
        )
        model = ParetoSurrogate(data, self._front, centre.trial, self._tunings[zoom], results, self.rng)
        known = self.archive.points[[*data.rows, *self._front[-len(data.rows) :]]]
        products = FrontProducts(problem, molecules, self._distances()[: len(molecules)], known)
        if zoom:
            groups = list(products.of(focus, ZOOMED_PRODUCTS, FINEST_ZOOMED_STEP * data.width, data.width))
            strides = [ZOOMED_STRIDE * data.width]
        else:
            count, strides = GLOBAL_PRODUCTS // len(molecules), GLOBAL_STRIDES
            groups = [each for at in range(len(molecules)) for each in products.of(at, count, FINEST_GLOBAL_STEP, 1.0)]
        score = partial(model.score, exploration=1.0 if zoom else cyclic_exploration(self.budget))
        leaders = self.archive.points[[centre.trial, *self._front]]
        spared = sparing(problem, score, leaders, polishing=near_repeats.may_polish(problem))
        return maximize_acquisition(problem, groups, spared, strides, pattern)

    # Learning from results

    def note_result(self, outcome: Outcome) -> None:
        if math.isfinite(outcome.loss) and not outcome.violation:
            ours, theirs = self._losses([outcome.trial]), self._losses(self._front)
            if not dominated_by(ours, theirs).any():
                kept = np.array(self._front, dtype=int)[~dominated_by(theirs, ours)[:, 0]]
                self._front = [*kept.tolist(), outcome.trial]

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        self._update_potentials()
        self.react(reaction.kind, reactants, self._products(reaction, reactants, outcomes))

    def correct(self, outcome: Outcome) -> None:
        super().correct(outcome)
        self._front = pareto_front(self.archive)
