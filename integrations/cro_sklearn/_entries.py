"""Choosing the kind of axis for an entry of ``param_distributions``, with the estimator's own value placed on it."""

import contextlib
import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import stats

from cro_asktell import Choice, Float, Int, Levels, Normal

from ._axes import TABLE_SIZE, Axis, ListAxis, QuantileAxis, WeightedAxis
from ._defaults import means_something_else, own_in_dimension
from ._values import ABSENT, groups_of, has_order, index_of, is_number, sort_key

# A value further out in an open tail than this probability lies outside the distribution.
REMOTE = 1e-9


def make_axis(
    given: Any,
    n_iter: int,
    rng: np.random.RandomState,
    own: Any = ABSENT,
    *,
    lenient: bool = False,
    is_real: bool = False,
) -> Axis:
    """The axis for one entry. A ``when`` is left to ``SearchSpace``, since it refers to other entries.

    With ``lenient``, a string or a dict with the keys 0, 1, ... counts as a list, as it can in scikit-learn.
    ``is_real`` says that the parameter is one of the estimator's ``real_parameters``.
    """
    if isinstance(given, Choice):
        return _with_own(ListAxis(given.values, ordered=False), given.values, own)
    if isinstance(given, Levels):
        return _from_levels(given, own)
    if isinstance(given, Float | Int | Normal):
        axis = Axis(replace(given, when=None))
        axis.own = own_in_dimension(given, own)
        return axis
    if hasattr(given, "rvs"):
        return _from_distribution(given, n_iter, rng, own, is_real)
    numbered = isinstance(given, Mapping) and set(given) == set(range(len(given)))
    if lenient and (numbered or isinstance(given, str | bytes)):
        given = [given[index] for index in range(len(given))]
    indexable = hasattr(given, "__len__") and hasattr(given, "__getitem__") and getattr(given, "ndim", 1) > 0
    if not indexable or isinstance(given, str | bytes | Mapping | type):
        hint = "pass sorted(values)" if isinstance(given, set | frozenset) else "put a single value in a list"
        raise TypeError(
            "expected a list, a distribution with an rvs method, or a Float, Int, Choice, Levels or Normal, "
            f"got {reprlib.repr(given)} ({type(given).__name__}); {hint}"
        )
    if len(given) == 0:
        raise ValueError("the list is empty; give at least one value")
    if isinstance(given, range):
        return _with_own(ListAxis(given, ordered=True), given, own)
    values = [group[0] for group in groups_of(given)]
    if ordered := has_order(values):
        values.sort(key=sort_key)
    return _with_own(ListAxis(values, ordered=ordered), values, own)


def _from_levels(given: Levels, own: Any) -> Axis:
    if not all(map(is_number, given.values)):
        return _with_own(ListAxis(given.values, ordered=True), given.values, own)
    axis = Axis(replace(given, when=None))
    if (index := index_of(given.values, own)) is not None:
        axis.own = given.values[index]
    return axis


def _from_distribution(given: Any, n_iter: int, rng: np.random.RandomState, own: Any, is_real: bool) -> Axis:
    """The axis for anything with ``rvs``: by its quantiles where scipy has them, and else from a sample of draws."""
    size, family = max(TABLE_SIZE, 4 * n_iter), getattr(given, "dist", given)
    if _has_scipy_rvs(given, family):
        with np.errstate(all="ignore"):
            median = given.ppf(0.5)
        if np.isnan(median).any():
            try:  # scipy has no quantiles for a scale of zero, but draws from it
                given.rvs(random_state=rng)
            except ValueError:
                raise ValueError(f"the arguments of this {family.name} distribution are outside its domain") from None
        elif np.ndim(median) == 0 and isinstance(family, stats.rv_continuous):
            return _from_continuous(given, own, is_real)
        elif np.ndim(median) == 0:
            with contextlib.suppress(RuntimeError):  # scipy gives up on the far quantiles of a heavy tail
                return _from_discrete(given, family, size, own)
    draws = [given.rvs(random_state=rng) for _ in range(size)]
    if has_order([group[0] for group in groups_of(draws)]):
        reals = [draw for draw in draws if is_number(draw) and not isinstance(draw, Integral)]
        # Draws that never recur come from a continuum, which holds every number between them.
        between = len(set(reals)) > size / 2 and is_number(own) and min(reals) <= own <= max(reals)
        return _from_sample([*draws, own] if between else draws, own)
    # More options than candidates could never be tried.
    values = [group[0] for group in groups_of(draws)]
    kept = index_of(values, own)
    values = values[:n_iter] if kept is None or kept < n_iter else [values[kept], *values[: n_iter - 1]]
    return _with_own(ListAxis(values, ordered=False), values, own)


def _has_scipy_rvs(given: Any, family: Any) -> bool:
    """Whether ``rvs`` is scipy's own. If the user wrote it, ``ppf`` may be missing, never return, or disagree."""
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete) or not hasattr(given, "ppf"):
        return False
    methods = given.rvs, family.rvs, getattr(family, "_rvs", None)
    return all((getattr(method, "__module__", None) or "").startswith("scipy.") for method in methods)


def _from_continuous(given: Any, own: Any, is_real: bool) -> Axis:
    axis = QuantileAxis(given)
    if is_number(own):
        low, high = given.support()
        # A whole number at the end of a range of fractions, such as min_samples_leaf=1, means something else.
        inside = low < own < high or (own in (low, high) and (is_real or not means_something_else(own, low, high)))
        if inside and (low > -math.inf or given.cdf(own) > REMOTE) and (high < math.inf or given.sf(own) > REMOTE):
            axis.pin(own)
    return axis


def _from_discrete(given: Any, family: Any, size: int, own: Any) -> Axis:
    if isinstance(family, type(stats.randint)):
        low, high = given.support()
        values = range(int(low), int(high) + 1)
        return _with_own(ListAxis(values, ordered=True), values, own)
    quantiles = given.ppf((np.arange(size) + 0.5) / size)
    if is_number(own) and own not in quantiles and given.pmf(own) > REMOTE:
        quantiles = np.append(quantiles, own)
    # scipy gives the quantiles of whole numbers as floats. A table of the user's own keeps its type.
    whole = np.asarray(getattr(family, "xk", 0)).dtype.kind != "f" and (quantiles % 1 == 0).all()
    return _from_sample([int(value) if whole else float(value) for value in quantiles], own)


def _from_sample(sample: list[Any], own: Any) -> Axis:
    """The axis over the distinct values of a sample, each weighted by how often it occurs."""
    groups = groups_of(sorted(sample, key=sort_key))
    values, counts = [group[0] for group in groups], [len(group) for group in groups]
    return _with_own(
        ListAxis(values, ordered=True) if len(set(counts)) == 1 else WeightedAxis(values, counts), values, own
    )


def _with_own(axis: ListAxis, values: Sequence[Any], own: Any) -> Axis:
    """Set the axis's ``own`` coordinate, if the estimator's value is among those listed."""
    if (index := index_of(values, own)) is not None:
        axis.own = axis.coordinate(index)
    return axis
