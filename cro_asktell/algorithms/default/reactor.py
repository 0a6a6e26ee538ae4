"""The default for one objective: its population, which search opens the next reaction, and what results teach it."""

import contextlib
import math

import numpy as np

from ...chemistry import DECOMPOSITION, ON_WALL, SYNTHESIS, Molecule, Outcome, Reaction, Scope
from ...record import Budget
from ...space import Array
from ...surrogates import COMPLETE, FAILED, Archive, GlobalSurrogate, Hyperparameters, single_blas_thread
from . import branches, global_search, near_repeats, schedule
from .assisted_cma_es import AssistedCMAES
from .base import DefaultReactor
from .global_search import GlobalSearch, Source
from .local_search import LocalSearch, Move
from .problem import MOST_MODELLED_AXES, Problem

# The size of the initial design. From here on the global surrogate chooses better than chance, whatever the dimension.
DESIGN_POINTS = 5
# Earlier studies stand in for most of it.
WARM_DESIGN_POINTS = 3
# It may be this large to hold the centre of every branch, or without a surrogate, where it picks the place to start.
MOST_DESIGN_POINTS = 12
FIRST_POPULATION, POPULATION_RANGE = 3, range(2, 6)
# In ranks: at first a molecule accepts a point that a tenth of the recent results beat.
FIRST_KINETIC_ENERGY = 0.1
# Potential energy is a rank among this many recent results: it has no units, and it stays meaningful however far
# the search has converged.
RANK_WINDOW = 50
# Each restart doubles the population of CMA-ES, as in IPOP-CMA-ES (Auger and Hansen, 2005), up to this factor.
LARGEST_POPULATION_FACTOR = 16
# With noise, the share of the global search's evaluations that measure the likely best point again.
REMEASURE_SHARE = 0.1
REMEASUREMENT = "re-measurement"
# The note on a reaction that restarts the local search, and how many products to draw in case some are refused.
RESTART, RESTART_PRODUCTS = "leaving", 20


class CatalyticReactor(DefaultReactor):
    """A few molecules, for which a global and a local search take turns to choose the next product.

    Whichever search chose a product, its result is accepted or refused by the papers' energy law.
    """

    SAVED = (*DefaultReactor.SAVED, "_best", "_recent", "_tuning", "_basin", "_ahead")

    def __init__(
        self, archive: Archive, rng: np.random.Generator, budget: Budget, *, noisy: bool, surrogates: bool
    ) -> None:
        super().__init__(archive, rng, budget, noisy=noisy, surrogates=surrogates)
        self._best: Outcome | None = None
        self._recent: list[tuple[float, float]] = []
        # Of the global surrogate.
        self._tuning = Hyperparameters()
        # The search of the present basin. There is none in a space without fine axes.
        self._basin: LocalSearch | None = None
        # The trials that were ahead when the last reaction was opened. A result that restarts the search plans by it.
        self._ahead = budget.trials_ahead

    # The first population

    def founders_needed(self) -> int:
        """Failures count towards the design: until there is a population, nothing steers away from them."""
        values = self.geometry.counts[branches.branching_axes(self.geometry)].max(initial=DESIGN_POINTS)
        size = min(int(values), MOST_DESIGN_POINTS) if self.archive.transfer is None else WARM_DESIGN_POINTS
        if not self.problem.modelled:
            size = min(max(self.problem.size + 2, DESIGN_POINTS + 1), MOST_DESIGN_POINTS)
        return max(POPULATION_RANGE.start, size - len(self.archive.rows(FAILED)))

    def create_population(self, outcomes: list[Outcome]) -> None:
        self._populate_with_best(outcomes, FIRST_POPULATION, FIRST_KINETIC_ENERGY)
        if len(self.problem.fine):
            self._basin = LocalSearch.around(self.problem, 0, self._ranked()[0].id, self._ranked()[0].outcome)

    # Energy

    def potential(self, outcome: Outcome) -> float:
        rank, held = outcome.sort_key, (molecule.outcome.sort_key for molecule in self.vessel.molecules.values())
        return sum(other < rank for other in {*self._recent, *held}) / RANK_WINDOW

    def step_size(self) -> float:
        if self._basin is None:
            return math.sqrt(math.prod(global_search.STEP_RANGE))
        if self._basin.assisted is not None:
            return float(self._basin.assisted.cma.stds.mean())
        return self._basin.trust_region.radius / math.sqrt(len(self.problem.fine))

    def _ranked(self) -> list[Molecule]:
        return sorted(self.vessel.molecules.values(), key=lambda molecule: molecule.outcome.sort_key)

    # Choosing a reaction

    def open_reaction(self, scope: Scope) -> None:
        problem, self._ahead = self.problem.within(scope), self.budget.trials_ahead
        with single_blas_thread() if problem.size <= MOST_MODELLED_AXES else contextlib.nullcontext():
            if not (self._basin is not None and self._search_locally(problem, self._basin)):
                self._search_globally(problem)

    def complete(self, pattern: Array, scope: Scope) -> Array | None:
        if not (self.vessel.molecules and self._can_model()):
            return super().complete(pattern, scope)
        with single_blas_thread():
            model = self._global_surrogate()
            model.believe_pending()
            found = self._global_search(self.problem.within(scope)).best_product(model, 1.0, pattern)
        return None if found is None else found[1]

    def _incumbent(self) -> Outcome:
        return self._best or self._ranked()[0].outcome

    def _can_model(self) -> bool:
        """Whether surrogates are on and have a result. Corrections can take all away, and leave the molecules."""
        return self.problem.modelled and self._best is not None

    def _global_surrogate(self, *, retune: bool = True) -> GlobalSurrogate:
        results = self.log.results if retune else 0  # as if none were new
        return GlobalSurrogate(
            self.archive, self._incumbent().point, self._tuning, results, self.problem.noisy, self.archive.transfer
        )

    def _second_opinion(self) -> GlobalSurrogate | None:
        """The global surrogate, for as long as results are so few that the local one would chase their ripples."""
        if not self.problem.modelled or self.log.results >= schedule.OPENING:
            return None
        model = self._global_surrogate(retune=False)
        model.believe_pending()
        return model

    def _global_search(self, problem: Problem) -> GlobalSearch:
        return GlobalSearch(problem, self._ranked(), self._incumbent().point, POPULATION_RANGE)

    def _search_globally(self, problem: Problem) -> None:
        if not self._can_model():
            found = self._global_search(problem).random_product()
        else:
            model = self._global_surrogate()
            if problem.noisy and (row := model.likely_best(0.0)) is not None:
                self._best = self._outcome(row)
                if self.rng.random() < REMEASURE_SHARE and problem.admits(self._best.point):
                    self.begin(REMEASUREMENT, self._ranked()[:1], [self._best.point])
                    return
            model.believe_pending()
            found = self._best_product(problem, model)
        if found is not None:
            self.begin(found[0].kind, found[0].reactants, [found[1]])

    def _best_product(self, problem: Problem, model: GlobalSurrogate) -> tuple[Source, Array] | None:
        share = schedule.return_share(problem, self.budget)
        if share and (branch := branches.most_neglected(problem)) and self.rng.random() < share:
            search = GlobalSearch(problem, self._ranked(), branch.best, POPULATION_RANGE)
            if (found := search.best_product(model.aiming_to_beat(branch.best), 1.0, branch.pattern)) is not None:
                return found
        search, exploration = self._global_search(problem), schedule.global_exploration(problem, self.budget)
        found = search.best_product(model, exploration)
        # Coarse values cannot be nearly repeated, and with noise even a repeat teaches something.
        if found is None or self._basin is None or problem.noisy:
            return found
        if model.expected_gain(found[1], exploration) < near_repeats.LEAST_GAIN * near_repeats.spread(problem):
            return search.unexplored_product(model) or found
        return found

    def _start_cma_es(self, local: LocalSearch, mean: Array, population_factor: float) -> None:
        horizon = schedule.annealing_horizon(self.problem, population_factor, self._ahead)
        local.assisted = AssistedCMAES.first(self.problem, mean, population_factor, horizon)

    def _search_locally(self, problem: Problem, local: LocalSearch) -> bool:
        """Whether a reaction was begun. If not, the global search gets the evaluation."""
        ahead = self.budget.trials_ahead
        if problem.modelled and self._best is None:
            return False
        if local.assisted is None and schedule.time_for_cma_es(problem, local, self.log.results, ahead):
            self._start_cma_es(local, np.mean([molecule.point for molecule in self._ranked()], axis=0), 1.0)
        share = schedule.global_share(problem, local, self.log.results, ahead)
        if self.archive.transfer is not None:  # only the global search knows the earlier studies
            share += (1 - share) * self.archive.transfer.guidance(self.archive)
        if self.rng.random() < share:
            return False
        molecule = self.vessel.molecules.get(local.molecule) or self._ranked()[0]
        local.molecule = molecule.id
        if local.has_converged(problem, self._incumbent()):
            return local.assisted is not None and self._begin_restart(problem, molecule)
        if local.assisted is None:
            found = local.trust_region_step(problem, self._second_opinion())
        elif schedule.time_to_polish(problem, ahead):
            found = local.polish(problem)
        else:
            found = local.cma_es_step(problem)
        if found is None or not problem.is_affordable(found[0]) or near_repeats.crowd_batch(problem, found[0][None])[0]:
            return False
        self.begin(ON_WALL, [molecule], [found[0]], found[1])
        return True

    def _begin_restart(self, problem: Problem, molecule: Molecule) -> bool:
        """The basin's molecule decomposes, and the far fragment opens the next basin.

        In a full vessel, a synthesis first makes room.
        """
        ranked = self._ranked()
        if len(ranked) + 1 in POPULATION_RANGE:
            kind, reactants, products = DECOMPOSITION, [molecule], problem.geometry.sample(self.rng, RESTART_PRODUCTS)
        elif len(ranked) - 1 in POPULATION_RANGE:
            kind, reactants = SYNTHESIS, [ranked[-1], self.pick(ranked[-1])]
            products = global_search.synthesize(problem, reactants[0].point, reactants[1].point, RESTART_PRODUCTS)
            products[1::2] = global_search.collide(problem, products[1::2])  # the two may be all but the same
        else:
            return False
        if (product := next(filter(problem.admits, problem.geometry.canonical(products)), None)) is not None:
            self.begin(kind, reactants, [product.copy()], RESTART)
        return product is not None

    # Learning from results

    def _outcome(self, row: int) -> Outcome:
        archive = self.archive
        return Outcome(row, archive.points[row].copy(), float(archive.losses[row]), float(archive.violations[row]))

    def note_result(self, outcome: Outcome) -> None:
        reaction, local, before = self.reaction_of(outcome.trial), self._basin, self._best
        move = reaction.note if reaction is not None and isinstance(reaction.note, Move) else None
        usable = math.isfinite(outcome.loss)
        improved = usable and (before is None or outcome.sort_key < before.sort_key)
        if usable:
            self._recent = [*self._recent[1 - RANK_WINDOW :], outcome.sort_key]
        if improved:
            self._best = outcome
        if local is None:
            return
        if move is not None and move.restarts == local.restarts:
            local.update(self.problem, move, outcome)
        elif improved:
            local.jump_to(self.problem, outcome)

    def settle(self, reaction: Reaction, reactants: list[Molecule], outcomes: list[Outcome]) -> None:
        self._update_potentials()
        change = {DECOMPOSITION: 1, SYNTHESIS: -1}.get(reaction.kind, 0)
        if change and len(self.vessel.molecules) + change not in POPULATION_RANGE:  # others in flight came first
            self.log.count(reaction.kind, accepted=False)
            return
        law = ON_WALL if reaction.kind == REMEASUREMENT else reaction.kind
        molecules = self.react(law, reactants, self._products(reaction, reactants, outcomes), reaction.kind)
        if molecules and reaction.note == RESTART and change > 0:
            self._restart(molecules[0], outcomes[0])

    def _restart(self, molecule: Molecule, outcome: Outcome) -> None:
        """Open a new basin at this result, if the old one has neither improved nor been left in the meantime."""
        old = self._basin
        if old is not None and old.assisted is not None and old.has_converged(self.problem, self._incumbent()):
            self._basin = LocalSearch.around(self.problem, old.restarts + 1, molecule.id, outcome)
            self._basin.first_trial = outcome.trial
            factor = min(2 * old.assisted.population_factor, LARGEST_POPULATION_FACTOR)
            self._start_cma_es(self._basin, outcome.point, factor)

    def correct(self, outcome: Outcome) -> None:
        super().correct(outcome)
        archive = self.archive
        rows = archive.rows(COMPLETE)
        rows = rows[np.isfinite(archive.losses[rows])]
        order = np.lexsort((archive.losses[rows], archive.violations[rows]))
        self._best = self._outcome(int(rows[order[0]])) if len(rows) else None
        if self._basin and self._best and outcome.trial in (self._basin.best.trial, self._best.trial):
            self._basin.jump_to(self.problem, self._best)
