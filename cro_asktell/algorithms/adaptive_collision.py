"""Yu, Li and Lam: An Inter-molecular Adaptive Collision Scheme for Chemical Reaction Optimization, 2014."""

import math
from dataclasses import dataclass

from ..chemistry import INTER_MOLECULAR, ON_WALL, SYNTHESIS, Molecule, Outcome, Reaction
from .rccro import RCCRO, RCCROReactor

FEWEST_MOLECULES = 2


class AdaptiveCollisionReactor(RCCROReactor["AdaptiveCollision"]):
    """CRO/AC: in a collision the worse molecule moves towards the better, and collisions that succeed get likelier."""

    @staticmethod
    def needs_budget(options: "AdaptiveCollision") -> bool:
        return options.collision_rate is None

    def collision_rate(self) -> float:
        """Eq. 4, a logistic curve written so that it cannot overflow."""
        if self.options.collision_rate is not None:
            return self.options.collision_rate
        assert self.budget.limit is not None
        counter = self.log.accepted.get(INTER_MOLECULAR, 0) - self.log.accepted.get(ON_WALL, 0)
        return 0.5 + 0.5 * math.tanh(3 * counter / self.budget.limit)

    def should_merge(self, first: Molecule, second: Molecule) -> bool:
        return len(self.vessel.molecules) > FEWEST_MOLECULES and super().should_merge(first, second)

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        # Syntheses that were in flight together must not take the population below its floor either.
        if reaction.kind == SYNTHESIS and len(self.vessel.molecules) <= FEWEST_MOLECULES:
            self.log.count(SYNTHESIS, accepted=False)
        else:
            super().settle(reaction, reactants, outcomes)

    def begin_inter_molecular(self, first: Molecule, second: Molecule) -> None:
        worse, better = (first, second) if first.potential > second.potential else (second, first)
        source, target, size = worse.point, better.point, self.geometry.size
        pulled = self.offspring(source + (target - source) * self.rng.random(size), source, target)  # eq. 2
        pushed = target
        if self.options.second_step:
            pushed = self.offspring(target + (target - pulled) * self.rng.random(size), target, target)  # eq. 3
        self.begin(INTER_MOLECULAR, [worse, better], [pulled, pushed])


@dataclass(frozen=True, kw_only=True)
class AdaptiveCollision(RCCRO):
    """CRO/AC (Yu, Li and Lam, 2014), in which two colliding molecules move along the line between them.

    The other options are those of ``RCCRO``. The population must be at least 2.

    Args:
        collision_rate: By default it adapts to the success of collisions, which needs a budget. A fixed rate of 0.2
            gives the paper's CRO/AC/0.2.
        second_step: Whether the better molecule moves too. ``False`` gives the paper's CRO/AC/1step.
    """

    population: int = 20
    initial_kinetic_energy: float = 1e7
    initial_buffer: float = 1e5
    collision_rate: float | None = None  # type: ignore[assignment]
    second_step: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population < FEWEST_MOLECULES:
            raise ValueError(
                f"AdaptiveCollision: population must be at least {FEWEST_MOLECULES}, got {self.population}"
            )
