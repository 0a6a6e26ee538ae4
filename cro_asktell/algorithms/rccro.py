"""Lam, Li and Yu: Real-Coded Chemical Reaction Optimization, 2012."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from ..chemistry import Molecule, Scope
from ..space import Array
from .published import Tuned, TunedReactor

Options = TypeVar("Options", bound="RCCRO")

# Table III. The paper's Category II step is 300 for its f8 and 15 for its f11.
_COLUMNS = ("population", "step_size", "initial_buffer", "initial_kinetic_energy", "decomposition_threshold")
_CATEGORIES = {1: (10, 0.1, 0.0, 1e3, 150_000), 2: (20, 1.0, 1e5, 1e7, 150_000), 3: (100, 0.5, 0.0, 1e3, 500)}


class RCCROReactor(TunedReactor[Options]):
    """Real-coded CRO with its four reactions. CRO/AC and MCRO build on it."""

    def open_reaction(self, scope: Scope) -> None:
        """Section II-D."""
        if self.rng.random() > self.collision_rate() or len(self.vessel.molecules) < 2:
            molecule = self.pick()
            if molecule.hits - molecule.hits_at_lowest > self.options.decomposition_threshold:
                self.begin_decomposition(molecule, self.options.decomposition)
            else:
                self.begin_on_wall(molecule)
            return
        first = self.pick()
        second = self.pick(first)
        if self.should_merge(first, second):
            self.begin_synthesis(first, second, self.options.synthesis)
        else:
            self.begin_inter_molecular(first, second)

    def collision_rate(self) -> float:
        return self.options.collision_rate

    def should_merge(self, first: Molecule, second: Molecule) -> bool:
        return max(first.kinetic, second.kinetic) <= self.options.synthesis_threshold


@dataclass(frozen=True, kw_only=True)
class RCCRO(Tuned):
    """Real-coded Chemical Reaction Optimization (Lam, Li and Yu, 2012).

    The defaults are RCCRO1 with the paper's Category I parameters, except for the step size. ``RCCRO.category(1)`` has
    the paper's step of 0.1. ``boundary="hybrid"`` makes it RCCRO2, ``synthesis="blx"`` RCCRO3, and ``step_decay=0.99``
    RCCRO4.

    Args:
        population: How many molecules, or candidate points, it starts with.
        step_size: The standard deviation of a move, in each parameter's own units. By default it is 5% of each range,
            or the whole range if the step decays.
        energy_offset: What is added to a result to give its potential energy. By default it is chosen from the first
            results.
        boundary: What happens to a move that leaves the range. ``"reflect"`` mirrors it back, and ``"hybrid"`` stops
            half of such moves at the bound.
        neighbour: Your own move, in place of the Gaussian step. ``neighbour(point, step, rng)`` returns a point.
        initial_kinetic_energy: The energy that each first molecule has for accepting worse points.
        initial_buffer: The energy in the central buffer at the start.
        collision_rate: The chance that a reaction takes two molecules and not one.
        loss_rate: The least share of its spare energy that a molecule keeps after an on-wall collision.
        step_decay: The factor by which the step shrinks.
        decay_interval: How many evaluations pass each time before the step shrinks.
        decomposition_threshold: A molecule splits in two after more than this many collisions without improving.
        synthesis_threshold: Two colliding molecules merge if neither has more kinetic energy than this.
        synthesis: How two molecules merge: ``"select"``, ``"blx"``, or your own ``synthesis(first, second, rng)``,
            which returns a point.
        decomposition: Your own way to split a molecule. ``decomposition(point, step, rng)`` returns two points.
    """

    decomposition_threshold: float = 150_000
    synthesis_threshold: float = 10.0
    synthesis: str | Callable[[Array, Array, np.random.Generator], Any] = "select"
    decomposition: Callable[[Array, Array, np.random.Generator], Any] | None = None

    @classmethod
    def category(cls, number: int, /, **overrides: Any) -> Self:
        """Return the paper's options for one of its three categories of function.

        Args:
            number: 1 for unimodal functions, 2 for multimodal ones, and 3 for multimodal ones of few dimensions.
            **overrides: Any options that should differ from the paper's.
        """
        if number not in _CATEGORIES:
            raise ValueError(f"the category must be 1, 2 or 3, got {number!r}")
        return cls(**{**dict(zip(_COLUMNS, _CATEGORIES[number], strict=True)), **overrides})
