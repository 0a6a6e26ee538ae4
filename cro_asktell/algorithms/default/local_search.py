"""The local search of one basin along the fine axes: a trust region, and given the time a CMA-ES that guides it."""

import math
from dataclasses import dataclass

import numpy as np

from ...chemistry import Outcome
from ...common.serialization import saved
from ...space import Array
from ...surrogates import GlobalSurrogate, LocalSurrogate, Metric
from . import near_repeats
from .assisted_cma_es import AssistedCMAES
from .problem import Problem
from .trust_region import TrustRegion

# The metric's learning rates. A generation of CMA-ES brings several results, and well spread ones.
TRUST_REGION_RATE, CMA_RATE = 0.05, 0.3
# Weight decay keeps the metric from fitting a few points too well. A pull towards CMA-ES's covariance does the same.
METRIC_DECAY, COVARIANCE_PULL = 0.3, 0.3
# The trust-region steps after each generation if the surrogate is perfect. They fall to none at this uncertainty.
STEPS_PER_GENERATION, HOPELESS_UNCERTAINTY = 10, 0.6
# Beside CMA-ES, the trust region's radius stays between these multiples of the distribution's.
RADIUS_RANGE = (1 / 30, 3.0)
# Results without a new best, for each fine axis and times the population factor, after which CMA-ES gives up.
PATIENCE = 60
# Once its step size is a tenth of this there is no other dip within reach, and that patience is much smaller. The
# basin is also solved once the trust region's radius is below this, and its steps keep missing.
NARROW_STEP, NARROW_PATIENCE = 1e-4, 5
# A basin is given up when its recent results differ by less than this share of its distance from the best one.
HOPELESS_SPREAD, RECENT = 0.02, 30
# After a batch of results the metric takes one learning step at each of the next asks, up to this many.
MOST_UNLEARNT = 8
# The least radius with which the trust region takes up a point that was found by other means.
JUMP_RADIUS = 0.02
# Below this uncertainty the surface is smooth, and the mean of CMA-ES moves to where the trust region has got.
TRUSTED_UNCERTAINTY = 0.45


@saved("Move")
@dataclass
class Move:
    """What a reaction of the local search remembers until its result is in."""

    # It tells a late result of an earlier basin from one of this basin.
    restarts: int
    # A trust-region step has a length, and a product of CMA-ES has the sample that it stands for.
    length: float | None = None
    sample: Array | None = None


@saved("Basin")
@dataclass
class LocalSearch:
    """The state of the search in one basin. Each kind of step returns a point and its ``Move``, if it finds one."""

    # How many basins came before, and the id of the molecule whose on-wall collisions the steps are.
    restarts: int
    molecule: int
    best: Outcome
    trust_region: TrustRegion
    metric: Metric
    assisted: AssistedCMAES | None = None
    # The surrogate starts at this trial: the dense results of earlier basins would crowd this one's out.
    first_trial: int = 0
    trust_region_steps_due: int = 0
    # Results since the last new best, and results that the metric has not learnt from.
    idle: int = 0
    unlearnt: int = 1
    # Whether ``best`` was found outside CMA-ES, and is still to be injected into its next generation.
    inject_best: bool = False
    polishing: bool = False
    # The last losses of CMA-ES.
    recent: tuple[float, ...] = ()

    @classmethod
    def around(cls, problem: Problem, restarts: int, molecule: int, best: Outcome) -> "LocalSearch":
        metric = Metric.identity(problem.size if problem.modelled else 0)
        return cls(restarts, molecule, best, TrustRegion.first(problem), metric)

    def has_converged(self, problem: Problem, overall_best: Outcome) -> bool:
        """Whether the basin is solved, stagnates, or has no hope of reaching the best result of all."""
        if self.assisted is None:
            return self.trust_region.has_converged(problem)
        if self.assisted.has_converged():
            return True
        if problem.noisy:
            return False
        axes, narrow = len(problem.fine) + 2, self.assisted.cma.sigma < NARROW_STEP / 10
        patience = axes * self.assisted.population_factor * (NARROW_PATIENCE if narrow else PATIENCE)
        lag = self.best.loss / 2 - overall_best.loss / 2  # halved, so that a difference of huge losses is finite
        hopeless = len(self.recent) == RECENT and max(self.recent) / 2 - self.best.loss / 2 < HOPELESS_SPREAD * lag
        polished = self.trust_region.misses > NARROW_PATIENCE * axes and self.trust_region.radius < NARROW_STEP
        return self.idle > patience or hopeless or polished

    def update(self, problem: Problem, move: Move, outcome: Outcome) -> None:
        """Learn from the result of one of its own steps."""
        usable = math.isfinite(outcome.loss)
        improved = usable and outcome.sort_key < self.best.sort_key
        self.idle, self.unlearnt = 0 if improved else self.idle + 1, min(self.unlearnt + 1, MOST_UNLEARNT)
        if move.length is not None:
            self.trust_region.update(problem, improved, move.length)
            self.inject_best |= improved
        elif self.assisted is not None and move.sample is not None:
            self.assisted.evaluated.append((move.sample, outcome))
            self.recent = (*self.recent[1 - RECENT :], outcome.loss if usable else math.inf)
        if improved:
            self.best, self.trust_region.misses = outcome, 0

    def jump_to(self, problem: Problem, outcome: Outcome) -> None:
        """Go on from a better point that was found by other means."""
        self.trust_region.misses, self.idle, self.inject_best, self.first_trial = 0, 0, True, 0
        offset = (outcome.point - self.best.point)[problem.fine]
        self.trust_region.radius = max(self.trust_region.radius, float(np.linalg.norm(offset)) / 2, JUMP_RADIUS)
        self.best = outcome

    def trust_region_step(
        self, problem: Problem, global_model: GlobalSurrogate | None = None
    ) -> tuple[Array, Move] | None:
        if problem.modelled:
            model = LocalSurrogate(problem.archive, self.best.point, self.metric, self.first_trial)
            if self.unlearnt:
                self.unlearnt -= 1
                decay = METRIC_DECAY if self.assisted is None else 0.0
                model.update_metric(self.metric, problem.fine_among_movable, TRUST_REGION_RATE, decay)
            model.believe_pending()
            found = self.trust_region.best_step(problem, self.best.point, model, global_model)
            if found is not None and self.assisted is None and near_repeats.is_solved(problem, found[0], model):
                # The metric goes on learning, so that the few steps that polish the result count.
                self.unlearnt = MOST_UNLEARNT
                if not near_repeats.may_polish(problem):
                    return None
                found = self.trust_region.best_step(problem, self.best.point, model, None, greedy=True)
        else:
            found = self.trust_region.random_step(problem, self.best.point)
        if found is None:
            self.trust_region.misses += 10
            return None
        return found[0], Move(self.restarts, length=found[1])

    def polish(self, problem: Problem) -> tuple[Array, Move] | None:
        """A step of the trust region alone, which starts afresh at the width of CMA-ES's distribution."""
        if not self.polishing:
            self.polishing, self.trust_region = True, TrustRegion(self._distribution_radius(problem))
        return self.trust_region_step(problem)

    def cma_es_step(self, problem: Problem) -> tuple[Array, Move] | None:
        """The next sample of CMA-ES, or a step of the trust region between two generations."""
        assisted = self.assisted
        assert assisted is not None
        self.polishing = False
        if self.trust_region_steps_due and assisted.to_hand_out <= 0:
            self.trust_region_steps_due -= 1
            if (step := self.trust_region_step(problem)) is not None:
                return step
            self.trust_region_steps_due = 0
        if assisted.to_hand_out <= 0 or assisted.generation_is_over(problem):
            self._draw_samples(problem, assisted)
        found = assisted.next_product(problem, self.best.point)
        if found is None:  # the distribution has shrunk onto points that are known, or lies where all are refused
            self.idle += 10 * len(problem.fine)
            return None
        return found[0], Move(self.restarts, sample=found[1])

    def _draw_samples(self, problem: Problem, assisted: AssistedCMAES) -> None:
        """From the next generation if this one has its results; else from this one again, as a large batch needs."""
        base, model, over = self.best.point, None, assisted.generation_is_over(problem)
        if problem.modelled:
            centre = problem.geometry.clip(problem.with_fine(base, assisted.cma.mean[None]))[0]
            model = LocalSurrogate(problem.archive, centre, self.metric, self.first_trial)
        if over:
            self._end_generation(problem, assisted, model)
        assisted.draw(problem, base, model)
        if over and model is not None and not problem.noisy:
            trust = max(0, 1 - assisted.uncertainty / HOPELESS_UNCERTAINTY)
            self.trust_region_steps_due = int(STEPS_PER_GENERATION * trust + problem.rng.random())
            low, high = (factor * self._distribution_radius(problem) for factor in RADIUS_RANGE)
            self.trust_region.radius = min(max(self.trust_region.radius, low), high)

    def _end_generation(self, problem: Problem, assisted: AssistedCMAES, model: LocalSurrogate | None) -> None:
        base = self.best.point
        if self.inject_best:
            assisted.evaluated.append((base[problem.fine], self.best))
        assisted.end_generation(problem, base, model)
        if self.inject_best and assisted.uncertainty < TRUSTED_UNCERTAINTY:
            assisted.cma.mean = base[problem.fine]
        self.inject_best = False
        if model is not None:
            model.update_metric(self.metric, problem.fine_among_movable, CMA_RATE, 0.0)
            columns = np.flatnonzero(problem.fine_among_movable)
            self.metric.move_towards(assisted.cma.sqrt_covariance, columns, COVARIANCE_PULL * assisted.uncertainty)

    def _distribution_radius(self, problem: Problem) -> float:
        """The typical length of a CMA-ES step, in the trust region's metric."""
        assert self.assisted is not None
        transform, cma = self.metric.transform[:, problem.fine_among_movable], self.assisted.cma
        return cma.sigma * float(np.linalg.norm(transform @ cma.sqrt_covariance))
