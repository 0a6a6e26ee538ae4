"""What the default's reactors for one objective and for several have in common, above all the initial design."""

import numpy as np

from ...chemistry import DECOMPOSITION, INTER_MOLECULAR, Molecule, Outcome, Reaction, Reactor
from ...record import Budget
from ...space import Array, Geometry
from ...surrogates import CANCELLED, Archive, FailingValues, cost_term
from .branches import branch_centres
from .near_repeats import VETO, crowd_batch
from .problem import MOST_MODELLED_AXES, Problem

# As a share of each range.
SAME_POINT = 1e-6
# A point of the design that is expected to cost this share of what is left competes with so many random ones. A design
# that is as cheap as can be lies in one corner, and tells too little.
DEAR_SHARE, CHEAPER_CANDIDATES = 0.1, 5
# One that is near a pending trial, or has a value that probably always fails, competes with so many.
BETTER_CANDIDATES = 30


def latin_hypercube(geometry: Geometry, rng: np.random.Generator, count: int) -> Array:
    """A Latin hypercube sample: every axis is cut into ``count`` slices, and each slice holds one point."""
    shape = (count, geometry.size)
    slices = rng.random(shape).argsort(axis=0)
    return geometry.from_uniform(np.asarray((slices + rng.random(shape)) / count))


class DefaultReactor(Reactor):
    """A reactor that starts from the centre and a Latin hypercube, and whose potential energies are ranks."""

    # One number for both subclasses, since a study file names the algorithm and not which of them ran.
    STATE_VERSION = 3
    REMEMBERS_POINTS = True
    SAVED = (*Reactor.SAVED, "_design")

    def __init__(
        self, archive: Archive, rng: np.random.Generator, budget: Budget, *, noisy: bool, surrogates: bool
    ) -> None:
        super().__init__(archive.geometry, rng, budget)
        self.archive, self.problem = archive, Problem(archive, rng, noisy=noisy, surrogates=surrogates)
        # The points of the initial design that were not handed out yet. It is drawn when the first is needed.
        self._design: list[Array] | None = None

    def start_point(self, geometry: Geometry) -> Array:
        if self._design is None:
            design = np.vstack([geometry.centre, latin_hypercube(geometry, self.rng, self.founders_needed() - 1)])
            self._design = [point for point in branch_centres(geometry, self.rng, design) if not self._is_tried(point)]
        point = self._design.pop(0) if self._design else super().start_point(geometry)
        return self._unless_unpromising(point, geometry)

    def _unless_unpromising(self, point: Array, geometry: Geometry) -> Array:
        """The point, or the best of a few random ones if it is likely to fail, crowds the batch, or is too dear."""
        if not self.problem.modelled:
            return point
        failing = FailingValues(self.archive)

        def log_usefulness(points: Array) -> Array:
            return failing.log_probability(points[:, geometry.movable]) - VETO * crowd_batch(self.problem, points)

        cost = self.archive.predict_costs(point[None])
        is_dear = cost is not None and cost.log_expected[0] >= cost.log_affordable + np.log(DEAR_SHARE)
        if not is_dear and log_usefulness(geometry.canonical(point[None]))[0] > np.log(0.5):
            return point
        count = CHEAPER_CANDIDATES if is_dear else BETTER_CANDIDATES
        candidates = geometry.canonical(np.vstack([point, geometry.sample(self.rng, count)]))
        scores = log_usefulness(candidates) + (cost_term(self.archive.predict_costs(candidates)) if is_dear else 0.0)
        return np.asarray(candidates[scores.argmax()])

    def _is_tried(self, point: Array) -> bool:
        """Whether a trial lies at this point already, as happens with a centre.

        The scope cannot tell: it admits repeats under noise, and points that differ only in the last digits.
        """
        if not self.problem.noisy and self.problem.size > MOST_MODELLED_AXES:  # such points are not kept
            return False
        near = (np.abs(self.archive.points - point) < SAME_POINT).all(axis=1)
        return bool((near & (self.archive.states != CANCELLED)).any())

    def _populate_with_best(self, outcomes: list[Outcome], count: int, kinetic: float) -> None:
        self._design = []
        for outcome in sorted(outcomes, key=lambda outcome: outcome.sort_key)[:count]:
            self.vessel.insert(outcome, self.potential(outcome), kinetic, "start")

    def loss_rate(self, molecule: Molecule) -> float:
        return 0.0

    def _update_potentials(self) -> None:
        """A rank changes as results come in, so this comes before the energy law is applied."""
        for molecule in self.vessel.molecules.values():
            self.vessel.move(molecule, molecule.outcome, self.potential(molecule.outcome), "rescaling")

    @staticmethod
    def _products(reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> list[Outcome]:
        """Where a reaction has two products, the second is a reactant's own point, which costs no evaluation."""
        return [outcomes[0], reactants[-1].outcome] if reaction.kind in (INTER_MOLECULAR, DECOMPOSITION) else outcomes
