"""HP-CRO, the hybrid with a particle swarm: Algorithm 2 of Ngambusabongsopa, Havyarimana and Li, 2017."""

import math
from dataclasses import dataclass

from ..chemistry import Molecule, Outcome, Reaction, Scope
from .published import Tuned, TunedReactor

SWARM = "swarm"


class HPCROReactor(TunedReactor["HPCRO"]):
    """HP-CRO: on-wall and inter-molecular collisions, with a step of particle swarm optimization after every few."""

    SAVED = (*TunedReactor.SAVED, "_best")
    _best: Outcome | None = None

    def note_result(self, outcome: Outcome) -> None:
        super().note_result(outcome)
        if math.isfinite(outcome.loss) and (self._best is None or outcome.sort_key < self._best.sort_key):
            self._best = outcome

    def correct(self, outcome: Outcome) -> None:
        super().correct(outcome)
        molecules = self.vessel.molecules.values()
        for molecule in molecules:
            if self._own_best(molecule).trial == outcome.trial:
                molecule.traits["best"] = molecule.outcome
        if self._best is not None and self._best.trial == outcome.trial:
            self._best = min([*map(self._own_best, molecules), *self.founders], key=lambda o: o.sort_key, default=None)

    def _own_best(self, molecule: Molecule) -> Outcome:
        best: Outcome = molecule.traits.setdefault("best", molecule.outcome)
        return best

    def open_reaction(self, scope: Scope) -> None:
        molecule = self.pick()
        if molecule.traits.get("collisions", 0) > self.options.swarm_threshold:
            molecule.traits["collisions"] = 0
            self._begin_swarm_step(molecule)
            return
        reactants = [molecule]
        if self.rng.random() < self.options.collision_rate and len(self.vessel.molecules) > 1:
            reactants.append(self.pick(molecule))
            self.begin_inter_molecular(*reactants)
        else:
            self.begin_on_wall(molecule)
        for reactant in reactants:
            reactant.traits["collisions"] = reactant.traits.get("collisions", 0) + 1

    def _begin_swarm_step(self, molecule: Molecule) -> None:
        options, point, size = self.options, molecule.point, self.geometry.size
        own_best = self._own_best(molecule).point
        best = own_best if self._best is None else self._best.point
        velocity = (
            options.inertia * molecule.traits.get("velocity", 0.0)
            + options.cognitive_weight * self.rng.random(size) * (own_best - point)
            + options.social_weight * self.rng.random(size) * (best - point)
        )
        self.begin(SWARM, [molecule], [self.offspring(point + velocity, own_best, best)], velocity)

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        bests = list(map(self._own_best, reactants))
        if reaction.kind == SWARM:
            reactants[0].traits["velocity"] = reaction.note
            self.vessel.move(reactants[0], outcomes[0], self.potential(outcomes[0]), SWARM)
            self.log.count(SWARM, accepted=True)
        else:
            self.react(reaction.kind, reactants, outcomes)
        for molecule, best in zip(reactants, bests, strict=True):
            if molecule.outcome.sort_key < best.sort_key:
                molecule.traits["best"] = molecule.outcome


@dataclass(frozen=True, kw_only=True)
class HPCRO(Tuned):
    """HP-CRO, a hybrid that has a particle swarm step in place of decomposition and synthesis.

    The other options are those of ``RCCRO``.

    Args:
        swarm_threshold: A molecule takes a swarm step after more than this many collisions.
        inertia: The share of its velocity that a molecule keeps.
        cognitive_weight: The pull towards the molecule's own best point.
        social_weight: The pull towards the best point of all.
    """

    swarm_threshold: int = 3
    inertia: float = 0.729
    cognitive_weight: float = 1.49445
    social_weight: float = 1.49445
