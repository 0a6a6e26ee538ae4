"""OCRO, the hybrid with an orthogonal crossover: Algorithm 3 of Ngambusabongsopa, Havyarimana and Li, 2017."""

from dataclasses import dataclass

import numpy as np

from ..chemistry import INTER_MOLECULAR, Molecule, Outcome, Reaction, Scope, operators
from ..space import Array
from .published import Tuned, TunedReactor

CROSSOVER = "crossover"
# The orthogonal array L9(3^4): nine experiments on four factors of three levels.
L9 = np.array([(a, b, (a + b) % 3, (2 * a + b) % 3) for a in range(3) for b in range(3)])
FACTORS = 4


def best_levels(potentials: Array) -> Array:
    """For each factor, the level whose three experiments did best."""
    totals: Array = np.array([potentials @ (level == L9) for level in range(3)])
    return np.asarray(totals.argmin(axis=0))


class OCROReactor(TunedReactor["OCRO"]):
    """OCRO: on-wall and inter-molecular collisions, and a quantization orthogonal crossover as the global move."""

    def open_reaction(self, scope: Scope) -> None:
        first, alone = self.pick(), len(self.vessel.molecules) < 2
        if self.rng.random() < self.options.collision_rate and not alone:
            self._begin_crossover(first, self.pick(first))
        elif self.rng.random() > 0.5 or alone:
            self.begin_on_wall(first)
        else:
            self.begin_inter_molecular(first, self.pick(first))

    def _begin_crossover(self, first: Molecule, second: Molecule) -> None:
        low, high, size = np.minimum(first.point, second.point), np.maximum(first.point, second.point), len(first.point)
        levels = np.array([low, operators.inherit_choices((low + high) / 2, low, high, self.geometry, self.rng), high])
        # Up to four dimensions, each is a factor of its own.
        cuts = np.sort(self.rng.permutation(size - 1)[: FACTORS - 1])
        columns = np.arange(size)
        factors = np.searchsorted(cuts, columns)
        self.begin(CROSSOVER, [first, second], list(levels[L9[:, factors], columns]), (levels, factors.astype(float)))

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        if reaction.kind != CROSSOVER:
            super().settle(reaction, reactants, outcomes)
        elif len(outcomes) == len(L9):
            levels, factors = reaction.note
            chosen = best_levels(np.array(list(map(self.potential, outcomes))))[factors.astype(int)]
            self.extend(reaction, levels[chosen, np.arange(len(factors))])
        else:
            best_two = sorted(outcomes, key=lambda outcome: outcome.sort_key)[:2]
            self.react(INTER_MOLECULAR, reactants, best_two, label=CROSSOVER)


@dataclass(frozen=True, kw_only=True)
class OCRO(Tuned):
    """OCRO, a hybrid that has an orthogonal crossover in place of decomposition and synthesis.

    A crossover takes ten evaluations, and ``collision_rate`` is its chance. The other options are those of ``RCCRO``.
    """
