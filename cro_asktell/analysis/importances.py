"""How much each parameter matters: total-effect Sobol' indices of the study's model, as shares.

They are taken over the whole space and not over the trials. A search that has converged has pinned down the parameters
that matter most, so among its trials these seem to matter least.
"""

import warnings
from typing import Any

import numpy as np

from ..space import Array
from ..study.optimizer import Optimizer
from ..study.view import optimizer_of
from .model import ResultModel
from .model_check import why_unsound
from .untried import Untried

# The pairs of points for each parameter, and for all together where there are very many.
_PAIRS, _FEWEST_PAIRS, _MOST_IN_ALL = 1024, 64, 20_000


def importances(study: Any, *, objective: str | None = None) -> dict[Any, float]:
    """How much each parameter matters, as ``{parameter: share}``. The largest comes first, and they sum to 1.

    >>> from cro_asktell import minimize
    >>> space = {"a": (-1.0, 2.0), "b": (-1.0, 2.0)}
    >>> result = minimize(lambda p: p["a"] ** 2 + 5 * p["b"] ** 2, space, budget=30, seed=0)
    >>> list(importances(result))
    ['b', 'a']

    A share is the parameter's part in the variance of the result over the whole space, alone or together with others,
    according to a model of the results. It warns if that model cannot predict results that it has not seen.

    Args:
        study: An ``Optimizer`` or a ``Result``.
        objective: The name of the result to explain. By default it is the first that is sought.
    """
    optimizer = optimizer_of(study)
    found = shares(optimizer, objective)
    if doubt := why_unsound(optimizer, objective):
        warnings.warn(f"do not rely on these importances: {doubt}", stacklevel=2)
    elif gap := Untried(optimizer).in_words(choices=False):
        warnings.warn(f"a small share may hide an important parameter: {gap}", stacklevel=2)
    return found


def shares(optimizer: Optimizer, objective: str | None = None) -> dict[Any, float]:
    """``importances`` without the warning. Where the model sees no change, or there is none, the shares are equal."""
    model = ResultModel(optimizer, objective)
    effects = _total_effects(model) if model.lowest < model.highest else np.zeros(len(model.space.names))
    if not effects.any():
        effects[model.space.geometry.movable] = 1.0
    return dict(sorted(model.space.by_name((effects / effects.sum()).tolist()).items(), key=lambda item: -item[1]))


def _total_effects(model: ResultModel) -> Array:
    """Jansen's estimator: the mean squared change of the result when one parameter alone is drawn again."""
    geometry, rng = model.space.geometry, np.random.default_rng(0)
    count = min(max(_MOST_IN_ALL // len(geometry.movable), _FEWEST_PAIRS), _PAIRS)
    starts = geometry.snap(model.sample(rng, count))
    before, others = _results(model, geometry.canonical(starts)), starts[rng.permutation(count)]
    effects = np.zeros(geometry.size)
    for column in geometry.movable:
        moved = starts.copy()
        moved[:, column] = others[:, column]
        squares = (_results(model, geometry.canonical(moved)) - before) ** 2
        effects[column] = np.nansum(squares) / max(np.sum(~np.isnan(squares)), 1)
    return effects


def _results(model: ResultModel, points: Array) -> Array:
    """As shares of the measured range, since squares of huge results would overflow. NaN where there is none."""
    results = (model.likely(points) / 2 - model.lowest / 2) / (model.highest / 2 - model.lowest / 2)
    return np.where(model.allows(points) & ~model.near_failure(points), results, np.nan)
