"""The acquisition function, which says how much a candidate is worth evaluating.

Every surrogate's ``score`` hands its ``Prediction`` to ``acquisition_value``, which is the one place where the terms
are combined. They are logarithms, so that tiny probabilities can still be compared. (Two steps of the default go
beyond it: the trust region adds a weighted global score to its local one, and CMA-ES screens by the predicted mean.)
In this file there are m candidates, and lower losses are better.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..space import Array
from .warping import WarpedObjective

# Minus the log probability of success right beside a failure. Halfway to a success a sixteenth of it is left.
FAILURE_PENALTY = 64.0
# The penalty for each parameter that is taken to a bound. At a tenth of the range a sixth of it is left.
BOUND_PENALTY, BOUND_POWER = 0.7, 8
# A candidate is likely to finish if its log cost fits with this many standard deviations to spare. The penalty for one
# that is not outweighs any improvement, which a sure model puts at next to nothing for all cheaper candidates.
OVERRUN_MARGIN, OVERRUN_PENALTY = 0.5, 1e9
# The hypervolume's grid runs through this many members of the front, those nearest to the focus. Up to that many
# members, the decomposition is exact for two objectives.
MOST_MEMBERS = 24
# Further lines keep the cells narrow, since within one the output warp is taken as straight.
EVEN_LINES, LINES_BELOW = 6, np.array([1.0, 0.4, 0.15, 0.04])
# Beyond this many columns of the grid, a random sample of them stands for all.
MOST_COLUMNS = 400


class Prediction(NamedTuple):
    """What a surrogate expects of m candidates: independent normal distributions, on the scale of its targets."""

    # Of shape (objectives, m).
    mean: Array
    std: Array
    # Of shape (constraints, m). A constraint is met at or below zero.
    constraint_mean: Array
    constraint_std: Array
    # The squared distances to the nearest trial with a result and to the nearest failure. None if no trial has failed.
    nearest: list[Array] | None
    # The log probability of a usable result, as far as earlier studies and values that always failed show it.
    log_usable: Array | float = 0.0

    @property
    def log_std(self) -> Array:
        """The mean over the objectives, which measures how little is known about each candidate."""
        return np.asarray(np.log(self.std).mean(axis=0))


class CostPrediction(NamedTuple):
    """What m candidates will cost, as normal distributions of the logarithm, and how much that matters now."""

    mean: Array
    std: Array
    # The power of the cost by which the acquisition value is divided.
    weight: float
    # The logarithm of the most that a trial may cost if it is to finish within the plan.
    log_affordable: float

    @property
    def log_expected(self) -> Array:
        """The logarithm of the expected cost."""
        return np.asarray(self.mean + self.std**2 / 2)

    @property
    def overrun(self) -> Array:
        """Zero for a candidate that is likely to finish; otherwise the logarithm of the factor by which it misses."""
        return np.maximum(self.mean + OVERRUN_MARGIN * self.std - self.log_affordable, 0.0)


def acquisition_value(
    prediction: Prediction,
    improvement: "LogEI | LogEHVI | None",
    exploration: float,
    bonus: float = 0.0,
    bounded: tuple[Array, Array] | None = None,
    cost: CostPrediction | None = None,
) -> Array:
    """The score of each candidate, higher for better:

        log expected improvement + bonus * log std - bound penalty + log P(feasible) + log P(no failure) + cost term

    Without the bonus, the penalty and the cost, this is the logarithm of the constrained expected improvement (Gardner
    et al., Bayesian Optimization with Inequality Constraints, 2014).

    ``exploration`` is the exploration factor, which widens the standard deviation in the expected improvement.
    ``bonus`` is the weight of the exploration bonus. ``bounded`` holds the arguments of ``bound_penalty``, if it
    applies. ``improvement`` is None while no result is feasible. Then log std replaces the first two terms, or nothing
    does if there is no bonus.
    """
    if improvement is None:
        scores = prediction.log_std if bonus else 0.0
    else:
        scores = improvement(prediction, exploration) + (bonus * prediction.log_std if bonus else 0.0)
    penalty = 0.0 if bounded is None else bound_penalty(*bounded)
    scores = np.asarray(scores - penalty + log_probability_of_usable_result(prediction))
    return scores if cost is None else scores + cost_term(cost)


def cost_term(cost: CostPrediction) -> Array:
    """log P(finishing in what is left) - weight * log expected cost, and a veto on what is unlikely to finish.

    With a weight of 1 the acquisition value is the expected improvement per unit of cost. Where the trust region adds
    two scores, both have this term, so that their sum trades improvement against cost at the same rate as each does.
    """
    from scipy.special import log_ndtr

    finishing = log_ndtr((cost.log_affordable - cost.mean) / cost.std)
    return np.asarray(finishing - cost.weight * cost.log_expected - OVERRUN_PENALTY * cost.overrun)


def log_probability_of_usable_result(prediction: Prediction) -> Array:
    """The log probability that a candidate meets every constraint and does not fail."""
    from scipy.special import log_ndtr

    feasible = log_ndtr(-prediction.constraint_mean / prediction.constraint_std).sum(axis=0)
    return np.asarray(feasible + log_probability_of_success(prediction.nearest) + prediction.log_usable)


def log_probability_of_success(nearest: list[Array] | None) -> Array | float:
    """A nearest-neighbour heuristic for whether a candidate gives a result at all, from ``Prediction.nearest``.

    A failure has no value to model, and a made-up one would distort the model where good points may lie close by.
    """
    if nearest is None:
        return 0.0
    to_success, to_failure = nearest
    return -FAILURE_PENALTY * (to_success / (to_success + to_failure + 1e-300)) ** 4


def bound_penalty(points: Array, best: Array) -> Array:
    """A penalty on coordinates near 0 or 1. Going as near to a bound as the ``best`` point is costs nothing.

    The uncertainty is largest in the corners, and without this half of all values tried would lie on a bound.
    """
    offsets, reached = 2 * points - 1, 2 * best - 1
    free = np.where(offsets * reached > 0, reached**BOUND_POWER, 0.0)
    return np.asarray(BOUND_PENALTY * np.maximum(offsets**BOUND_POWER - free, 0).sum(axis=1))


def _standard_improvement(z: Array) -> Array:
    """h(z) = z Phi(z) + phi(z). It is E max(z - N(0, 1), 0), and also the integral of Phi up to z."""
    from scipy.special import ndtr

    return np.asarray(z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))


def log_expected_improvement(mean: Array, std: Array, incumbent: float) -> Array:
    """log E max(incumbent - N(mean, std^2), 0), which is log std + log h(z) for z = (incumbent - mean) / std.

    Far below zero the two terms of h cancel. So from z = -6 on, log h follows its asymptote -z^2 / 2 - 2 log |z|, much
    as in equation 9 of Ament et al., Unexpected Improvements to Expected Improvement for Bayesian Optimization (2023).
    """
    z = (incumbent - mean) / std
    exact, far = np.log(_standard_improvement(np.maximum(z, -6.0))), np.minimum(z, -6.0)
    return np.asarray(np.log(std) + exact - (far**2 - 36) / 2 - 2 * np.log(far / -6))


@dataclass
class LogEI:
    """The log expected improvement of one objective over the ``incumbent``, the lowest feasible posterior mean."""

    incumbent: float

    @classmethod
    def over(cls, incumbent: float) -> "LogEI | None":
        """None for an infinite incumbent, which means that no result is feasible."""
        return cls(incumbent) if np.isfinite(incumbent) else None

    def __call__(self, prediction: Prediction, exploration: float) -> Array:
        return log_expected_improvement(prediction.mean[0], exploration * prediction.std[0], self.incumbent)


class NonDominatedRegion:
    """The part of objective space below a reference point that no member of a front dominates, cut into boxes.

    ``lines`` holds, for each objective, the edges of a grid through the front's values. Each cell of the grid in all
    objectives but the last is the base of a column, which reaches up the last objective until it is dominated.
    Losses are scaled so that a typical one is about 1.
    """

    def __init__(self, front: Array, reference: Array, focus: Array, floors: Array, rng: np.random.Generator) -> None:
        """``front`` is (members, objectives). The grid is finest around ``focus``. No loss can lie below ``floors``."""
        inside = front[(front < reference).all(axis=1)]
        ideal = np.minimum(front.min(axis=0), reference)
        extent = np.maximum(reference - ideal, 1e-9)
        near = inside[np.argsort((((inside - focus) / extent) ** 2).sum(axis=1), kind="stable")[:MOST_MEMBERS]]
        self.lines = [
            np.unique(
                np.maximum([*(low - LINES_BELOW * max(size, 1)), *np.linspace(low, top, EVEN_LINES), *own], floor)
            )
            for low, top, size, own, floor in zip(ideal, reference, extent, near.T, floors, strict=True)
        ]
        counts = [len(lines) - 1 for lines in self.lines[:-1]]
        if np.prod(counts, dtype=float) <= MOST_COLUMNS:
            self._cells = np.indices(counts).reshape(len(counts), int(np.prod(counts)))
            self._weights = np.ones(self._cells.shape[1])
        else:  # evenly by volume, in a Latin hypercube
            self._cells, self._weights = (
                np.empty((len(counts), MOST_COLUMNS), dtype=int),
                np.full(MOST_COLUMNS, 1 / MOST_COLUMNS),
            )
            for cells, lines in zip(self._cells, self.lines, strict=False):
                chances = np.diff(lines) * np.where(lines[1:] <= lines[len(LINES_BELOW)], 0.15, 1.0)
                chances /= chances.sum()
                shares = (rng.permutation(MOST_COLUMNS) + rng.random(MOST_COLUMNS)) / MOST_COLUMNS
                cells[:] = np.minimum(np.searchsorted(np.cumsum(chances), shares), len(chances) - 1)
                self._weights /= chances[cells]
        # A column ends at the lowest member that covers its middle in the other objectives.
        covers = np.ones((len(self._weights), len(inside)), dtype=bool)
        for cells, lines, values in zip(self._cells, self.lines, inside.T, strict=False):
            covers &= values <= (lines[cells] + lines[cells + 1])[:, None] / 2
        tops = np.where(covers, inside[:, -1], np.inf).min(axis=1, initial=reference[-1])
        self._tops = np.maximum(np.searchsorted(self.lines[-1], tops, "right") - 1, 0)

    def expected_improvement(self, integrals: list[Array]) -> Array:
        """The expected hypervolume improvement of each candidate.

        That is the integral, over the region, of the probability that the candidate dominates a point. For independent
        objectives it factors in each box. ``integrals`` holds the factors: for each objective an (m, cells) array of
        the integral over the cell of P(loss < t) dt.
        """
        last = integrals[-1]
        volumes = np.hstack([np.zeros((len(last), 1)), last.cumsum(axis=1)])[:, self._tops]
        for cells, integral in zip(self._cells, integrals, strict=False):
            volumes *= integral[:, cells]
        return np.asarray(volumes @ self._weights)


@dataclass
class LogEHVI:
    """The log expected hypervolume improvement over a front, by a decomposition of the non-dominated region into boxes.

    The hypervolume is measured in scaled losses, while the predictions are normal on the warped scale. ``damping`` is
    at most 1, and narrows the predictions and weakens the exploration factor.
    """

    region: NonDominatedRegion
    objectives: list[WarpedObjective]
    damping: float

    def __call__(self, prediction: Prediction, exploration: float) -> Array:
        stds = self.damping * exploration**self.damping * prediction.std
        integrals = list(map(_cell_integrals, self.objectives, prediction.mean, stds, self.region.lines))
        # Where the improvement underflows, the uncertainty still ranks the candidates.
        return np.log(self.region.expected_improvement(integrals) + 1e-200 * np.exp(prediction.log_std))


def _cell_integrals(objective: WarpedObjective, mean: Array, std: Array, lines: Array) -> Array:
    """For each candidate and each cell between ``lines``, the integral over the cell of P(loss < t) dt."""

    def below(edges: Array) -> Array:
        levels = objective.warp.compress(edges)
        areas = np.diff(_standard_improvement((levels - mean[:, None]) / std[:, None]), axis=1)
        rises = np.diff(levels)
        return np.asarray(areas * std[:, None] * (np.diff(lines) / np.where(rises == 0, 1, rises)))

    # The loss of a signed offset is below t when the offset lies between -t and t.
    return np.maximum(below(lines) - below(-lines) if objective.signed else below(lines), 0)
