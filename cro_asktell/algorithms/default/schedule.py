"""How the evaluations are shared between the global search, the trust region and CMA-ES, and how far each explores.

``ahead`` is the number of trials that the budget still allows, and is infinite if that is not known.
"""

import math

from ...record import Budget
from .local_search import LocalSearch
from .problem import MOST_MODELLED_AXES, Problem

# The evaluations that CMA-ES needs to overtake the trust region, as (for each fine axis, least in all).
CMA_BUDGET = (40, 300)
# The results before it starts, in the same form. It starts later with noise, or with no budget to go by.
CMA_START, LATE_CMA_START = (4, 30), (20, 120)
# With fewer evaluations left, for each fine axis, it would not arrive anywhere.
SHORTEST_CMA_RUN = 20
# The evaluations for each fine axis over which the first CMA-ES run is made to shrink its step size.
HORIZON = 100
# The last evaluations, for each fine axis, go to the trust region.
POLISH = 5
# The global search's share beside the trust region, and beside CMA-ES. Only it can change an axis that is not fine.
GLOBAL_SHARE, GLOBAL_SHARE_WITH_CMA = 0.5, 0.3
# On a continuous space its job is to pick the basin. This opening takes so many results, or half the budget. If the
# end is not known, or there is no surrogate, it keeps a small share after that.
OPENING, LATE_GLOBAL_SHARE = 50, 0.1
# Within that many results, this share of it returns to other branches than the best. It stops when the trials ahead
# are fewer than this share of those so far, since a branch that then took the lead could no longer be tuned.
RETURN_SHARE, RETURN_AHEAD = 0.5, 0.7
# Its exploration factor falls over this many evaluations, and then starts high again. The last cycle ends with the
# budget. A longer one would end no better, and be poor if it were stopped early.
CYCLE = 50
# With n evaluations ahead, the factor is LEAST_EXPLORATION * sqrt(1 + n / PAYBACK).
LEAST_EXPLORATION, PAYBACK = 0.6, 8
# A run without a budget is taken to go on for this share of its length so far.
UNPLANNED_AHEAD = 0.5
# Of the opening, the global search counts on this share: the trust region takes half, and does the refining.
OPENING_AHEAD = 0.25


def _stopping_bonus(problem: Problem, ahead: float) -> float:
    """How much early stopping favours the global search and its exploration, from 0 to 1.

    A long shot that misses costs only a step or two, while a small step is hard to tell from the best point and runs
    long. There is no bonus if the end is not known, since it may come before a discovery has been refined.
    """
    return problem.archive.stopped_share if ahead < math.inf else 0.0


def global_share(problem: Problem, local: LocalSearch, results: int, ahead: float) -> float:
    """The chance that the next evaluation goes to the global search."""
    beside_trust_region = GLOBAL_SHARE + (1 - GLOBAL_SHARE) * _stopping_bonus(problem, ahead)
    if problem.noisy or not problem.continuous:
        return beside_trust_region if local.assisted is None else GLOBAL_SHARE_WITH_CMA
    if local.assisted is not None:
        return 0.0
    if results < min(OPENING, ahead):
        return beside_trust_region
    return LATE_GLOBAL_SHARE if ahead == math.inf or not problem.modelled else 0.0


def return_share(problem: Problem, budget: Budget) -> float:
    """The chance that the global search returns to a branch that is behind."""
    if budget.trials >= OPENING or budget.trials_ahead <= RETURN_AHEAD * budget.trials:
        return 0.0
    transfer = problem.archive.transfer
    return RETURN_SHARE * (1 if transfer is None else 1 - transfer.guidance(problem.archive))


def global_exploration(problem: Problem, budget: Budget) -> float:
    """The exploration factor. Exploring pays only if there are evaluations ahead in which to use what is found."""
    boost = 1 + _stopping_bonus(problem, budget.trials_ahead)
    opening_left = min(OPENING - budget.trials, (budget.trials_ahead - budget.trials) / 2)
    if problem.continuous and not problem.noisy and opening_left > 0:
        return boost * _exploration(OPENING_AHEAD * opening_left)
    return boost * cyclic_exploration(budget)


def cyclic_exploration(budget: Budget) -> float:
    ahead = budget.trials_ahead
    return _exploration((ahead - 1 if ahead < math.inf else UNPLANNED_AHEAD * budget.trials) % CYCLE)


def _exploration(ahead: float) -> float:
    return LEAST_EXPLORATION * math.sqrt(1 + ahead / PAYBACK)


def time_for_cma_es(problem: Problem, local: LocalSearch, results: int, ahead: float) -> bool:
    axes = len(problem.fine)
    if ahead < SHORTEST_CMA_RUN * axes:
        return False
    if local.trust_region.has_converged(problem):
        return True
    if not problem.modelled:  # on hundreds of axes CMA-ES learns too slowly to beat the one-fifth success rule
        return problem.size <= MOST_MODELLED_AXES
    per_axis, least = LATE_CMA_START if problem.noisy or ahead == math.inf else CMA_START
    return ahead + results >= max(CMA_BUDGET[0] * axes, CMA_BUDGET[1]) and results >= max(per_axis * axes, least)


def annealing_horizon(problem: Problem, population_factor: float, ahead: float) -> float:
    return min(ahead, HORIZON * max(len(problem.fine), 4) * population_factor)


def time_to_polish(problem: Problem, ahead: float) -> bool:
    return ahead <= POLISH * len(problem.fine) and problem.modelled and not problem.noisy
