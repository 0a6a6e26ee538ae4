"""Yu, Lam and Li: Adaptive Chemical Reaction Optimization for Global Numerical Optimization, 2015."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..chemistry import DECOMPOSITION, Molecule, Outcome, Reaction, Scope
from ..record import Budget
from ..space import Array, Geometry
from .options import LARGEST_ENERGY
from .published import Published, PublishedReactor

STEP_FACTOR = 0.85
WINDOW_PERIODS = 10
LOSS_RATE_SPREAD = 0.3
# The paper's period is a hundredth of the budget, which a small budget would make a single evaluation.
SHORTEST_PERIOD = 10


class ACROReactor(PublishedReactor["ACRO"]):
    """ACRO: it adapts its energies, its choice of reaction and its step size, so that few options are left."""

    SAVED = (*PublishedReactor.SAVED, "_best", "_successes", "_period_results")

    def __init__(self, options: "ACRO", geometry: Geometry, rng: np.random.Generator, budget: Budget) -> None:
        super().__init__(options, geometry, rng, budget)
        self._best = (math.inf, math.inf)
        # New best results in each of the last periods; the last entry is the period under way.
        self._successes = [0]
        self._period_results = 0

    @staticmethod
    def needs_budget(options: "ACRO") -> bool:
        return True

    def default_step_share(self) -> float:
        return 0.5  # eq. 9

    def create_population(self, outcomes: list[Outcome]) -> None:
        super().create_population(outcomes)
        self._energize(list(self.vessel.molecules.values()), "start")

    def _energize(self, molecules: list[Molecule], cause: str) -> None:
        """Eq. 3."""
        potentials = [molecule.potential for molecule in self.vessel.molecules.values()]
        kinetic = min((max(potentials) - min(potentials)) * self.options.population, LARGEST_ENERGY)
        for molecule in molecules:
            self.vessel.set_kinetic(molecule, kinetic, cause)

    def loss_rate(self, molecule: Molecule) -> float:
        """Section III-A3: each molecule has its own, from a folded normal distribution."""
        if "loss_rate" not in molecule.traits:
            molecule.traits["loss_rate"] = min(abs(LOSS_RATE_SPREAD * self.rng.standard_normal()), 1.0)
        rate: float = molecule.traits["loss_rate"]
        return rate

    def decomposition_share(self) -> float:
        """Eqs. 5 to 7."""
        current, initial = len(self.vessel.molecules), self.options.population
        if current == 1:
            return 1.0
        feedback = min((current - initial) / max(initial - 1, 1), 1.0)
        return (1 - feedback) / 2

    def open_reaction(self, scope: Scope) -> None:
        first = self.pick()
        if self.rng.random() < self.options.change_rate:
            if self.rng.random() < self.decomposition_share():
                self.begin_decomposition(first, self.options.decomposition)
            else:
                self.begin_synthesis(first, self.pick(first), self.options.synthesis)
        elif self.rng.random() > self.options.collision_rate or len(self.vessel.molecules) < 2:
            self.begin_on_wall(first)
        else:
            self.begin_inter_molecular(first, self.pick(first))

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        products = self.react(reaction.kind, reactants, outcomes)
        if products and reaction.kind == DECOMPOSITION:
            self._energize(products, "new molecule")

    def note_result(self, outcome: Outcome) -> None:
        """Algorithm 1, the one-fifth success rule. It applies from the first period, before its window is full."""
        assert self.budget.limit is not None
        if (outcome.violation, outcome.loss) < self._best and math.isfinite(outcome.loss):
            self._best = outcome.sort_key
            self._successes[-1] += 1
        self._period_results += 1
        if self._period_results >= max(self.budget.limit // 100, SHORTEST_PERIOD):
            growing = sum(self._successes) > 2 * self._period_results and self.step.max() < 1e100
            self.scale_step(1 / STEP_FACTOR if growing else STEP_FACTOR)
            self._successes, self._period_results = [*self._successes[1 - WINDOW_PERIODS :], 0], 0


@dataclass(frozen=True, kw_only=True)
class ACRO(Published):
    """Adaptive CRO (Yu, Lam and Li, 2015), which sets its own energies and step size. It needs a budget.

    The defaults are ACRO/BP. ``boundary="hybrid"`` makes it ACRO/HP, and ``synthesis="blx"`` ACRO/BB. The step starts
    at half of each range. The other options are those of ``RCCRO``.

    Args:
        change_rate: The chance that a reaction is a decomposition or a synthesis, which change the population.
    """

    population: int = 20
    collision_rate: float = 0.2
    change_rate: float = 1e-4
    synthesis: str | Callable[[Array, Array, np.random.Generator], Any] = "select"
    decomposition: Callable[[Array, Array, np.random.Generator], Any] | None = None
