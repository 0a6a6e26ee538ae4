"""MCRO, RCCRO4 with a mutation: Algorithms 4 to 7 of Ngambusabongsopa, Havyarimana and Li, 2017.

The paper's turning operator is left out, because no formula for it is at hand. So is the further neighbourhood move
on a decomposition's products (Algorithm 6, line 2). A mutation that leaves the box follows the ``boundary`` rule.
"""

from dataclasses import dataclass

from ..chemistry import Molecule, Outcome, Reaction, operators
from .rccro import RCCRO, RCCROReactor

MUTATION = "mutation"


def polynomial_shift(uniform: float, index: float) -> float:
    """A shift in [-1, 1], as a share of the range. A larger ``index`` keeps it nearer to zero."""
    power = 1 / (index + 1)
    return float((2 * uniform) ** power - 1 if uniform < 0.5 else 1 - (2 * (1 - uniform)) ** power)


class MCROReactor(RCCROReactor["MCRO"]):
    """MCRO: RCCRO, in which a polynomial mutation follows each reaction that is accepted."""

    def create_population(self, outcomes: list[Outcome]) -> None:
        super().create_population(outcomes)
        for molecule in self.vessel.molecules.values():
            self._begin_mutation(molecule)

    def _begin_mutation(self, molecule: Molecule) -> None:
        point, geometry, rng = molecule.point.copy(), self.geometry, self.rng
        for index in (rng.random(geometry.size) < 1 / len(geometry.movable)).nonzero()[0].tolist():
            if geometry.choice[index]:
                point[index] = rng.random()
            else:
                axis = geometry.axes[index]
                value = point.item(index) + polynomial_shift(rng.random(), self.options.mutation_index)
                point[index] = operators.confine(value, axis.lower, axis.upper, self.hybrid, rng)
        self.begin(MUTATION, [molecule], [point])

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        if reaction.kind != MUTATION:
            for molecule in self.react(reaction.kind, reactants, outcomes):
                self._begin_mutation(molecule)
            return
        potential = self.potential(outcomes[0])
        better = potential < reactants[0].potential
        if better:
            self.vessel.move(reactants[0], outcomes[0], potential, MUTATION)
        self.log.count(MUTATION, better)


@dataclass(frozen=True, kw_only=True)
class MCRO(RCCRO):
    """MCRO, which is RCCRO4 with a polynomial mutation. It lacks the turning operator that its paper names.

    Each first molecule and each accepted product is mutated, and the mutation is kept if it is better. The other
    options are those of ``RCCRO``.

    Args:
        mutation_index: The distribution index of the mutation. A larger one gives smaller changes.
    """

    step_decay: float = 0.99
    mutation_index: float = 20.0
