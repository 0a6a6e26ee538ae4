"""Choosing the axis for an entry of ``param_distributions``, and finding the estimator's own value on it."""

import contextlib
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import stats

from cro_asktell import Choice, Float, Int, Levels, Normal

from ._axes import Axis, Listed, Quantiles, Weighted, identity

# How many quantiles or draws stand for a distribution that is put in a table, at the least.
TABLE_SIZE = 500
# A value further out in an open tail than this share lies outside the distribution.
REMOTE = 1e-9
# In place of the estimator's own value, where it has no such parameter.
ABSENT = object()


def make_axis(given: Any, n_iter: int, rng: np.random.RandomState, own: Any = ABSENT, *, lenient: bool = False) -> Axis:
    """Any ``when`` is left out: it refers to other entries, so it is the space's business."""
    if isinstance(given, Choice):
        return _with_own(Listed(given.values, ordered=False), given.values, own)
    if isinstance(given, Levels):
        return _from_levels(given, own)
    if isinstance(given, Float | Int | Normal):
        axis = Axis(replace(given, when=None))
        axis.own = _in_dimension(given, own)
        return axis
    if hasattr(given, "rvs"):
        return _from_distribution(given, n_iter, rng, own)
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
        return _with_own(Listed(given, ordered=True), given, own)
    values = [group[0] for group in _groups(given)]
    if ordered := _has_order(values):
        values.sort(key=_place)
    return _with_own(Listed(values, ordered=ordered), values, own)


def _from_levels(given: Levels, own: Any) -> Axis:
    if not all(map(_is_number, given.values)):
        return _with_own(Listed(given.values, ordered=True), given.values, own)
    axis = Axis(replace(given, when=None))
    if (index := _index(given.values, own)) is not None:
        axis.own = given.values[index]
    return axis


def _from_distribution(given: Any, n_iter: int, rng: np.random.RandomState, own: Any) -> Axis:
    size, family = max(TABLE_SIZE, 4 * n_iter), getattr(given, "dist", given)
    if _draws_by_its_quantiles(given, family):
        with np.errstate(all="ignore"):
            median = given.ppf(0.5)
        if np.isnan(median).any():
            try:  # scipy has no quantiles for a scale of zero, but draws from it
                given.rvs(random_state=rng)
            except ValueError:
                raise ValueError(f"the arguments of this {family.name} distribution are outside its domain") from None
        elif np.ndim(median) == 0 and isinstance(family, stats.rv_continuous):
            return _from_continuous(given, own)
        elif np.ndim(median) == 0:
            with contextlib.suppress(RuntimeError):  # scipy gives up on the far quantiles of a heavy tail
                return _from_discrete(given, family, size, own)
    draws = [given.rvs(random_state=rng) for _ in range(size)]
    if _has_order([group[0] for group in _groups(draws)]):
        reals = [draw for draw in draws if _is_number(draw) and not isinstance(draw, Integral)]
        # Draws that never recur come from a continuum, which holds every number between them.
        between = len(set(reals)) > size / 2 and _is_number(own) and min(reals) <= own <= max(reals)
        return _from_sample([*draws, own] if between else draws, own)
    # More options than candidates could never be tried.
    values = [group[0] for group in _groups(draws)]
    kept = _index(values, own)
    values = values[:n_iter] if kept is None or kept < n_iter else [values[kept], *values[: n_iter - 1]]
    return _with_own(Listed(values, ordered=False), values, own)


def _draws_by_its_quantiles(given: Any, family: Any) -> bool:
    """Not where the user has written the drawing: ``ppf`` may then be missing, endless or about something else."""
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete) or not hasattr(given, "ppf"):
        return False
    methods = given.rvs, family.rvs, getattr(family, "_rvs", None)
    return all((getattr(method, "__module__", None) or "").startswith("scipy.") for method in methods)


def _from_continuous(given: Any, own: Any) -> Axis:
    axis = Quantiles(given)
    if _is_number(own):
        low, high = given.support()
        # A whole number at the end of a range of shares, such as min_samples_leaf=1, means something else.
        inside = low < own < high or (own in (low, high) and (own == 0 or not isinstance(own, Integral)))
        if inside and (low > -math.inf or given.cdf(own) > REMOTE) and (high < math.inf or given.sf(own) > REMOTE):
            axis.pin(own)
    return axis


def _from_discrete(given: Any, family: Any, size: int, own: Any) -> Axis:
    if isinstance(family, type(stats.randint)):
        low, high = given.support()
        values = range(int(low), int(high) + 1)
        return _with_own(Listed(values, ordered=True), values, own)
    quantiles = given.ppf((np.arange(size) + 0.5) / size)
    if _is_number(own) and own not in quantiles and given.pmf(own) > REMOTE:
        quantiles = np.append(quantiles, own)
    # scipy gives the quantiles of whole numbers as floats. A table of the user's own keeps its type.
    whole = np.asarray(getattr(family, "xk", 0)).dtype.kind != "f" and (quantiles % 1 == 0).all()
    return _from_sample([int(value) if whole else float(value) for value in quantiles], own)


def _from_sample(sample: list[Any], own: Any) -> Axis:
    groups = _groups(sorted(sample, key=_place))
    values, counts = [group[0] for group in groups], [len(group) for group in groups]
    return _with_own(Listed(values, ordered=True) if len(set(counts)) == 1 else Weighted(values, counts), values, own)


def _groups(values: Iterable[Any]) -> list[list[Any]]:
    """Of the values that are the same to an estimator."""
    groups: dict[object, list[Any]] = {}
    for value in values:
        groups.setdefault(identity(value), []).append(value)
    return list(groups.values())


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def _has_order(values: Sequence[Any]) -> bool:
    """Numbers, with no more than as many other values among them."""
    numbers = sum(map(_is_number, values))
    return numbers == len(values) or (numbers > 1 and 2 * numbers >= len(values))


def _place(value: Any) -> tuple[int, Any, bool]:
    """``None`` mostly means no limit, and goes above the numbers. A share of 1.0 goes below a count of 1."""
    if _is_number(value):
        return 1, value, isinstance(value, Integral)
    return 2 if value is None else 0, 0, False


def _with_own(axis: Listed, values: Sequence[Any], own: Any) -> Axis:
    if (index := _index(values, own)) is not None:
        axis.own = axis.coordinate(index)
    return axis


def _index(values: Sequence[Any], own: Any) -> int | None:
    if own is ABSENT:
        return None
    if isinstance(values, range):
        return values.index(int(own)) if _is_number(own) and own % 1 == 0 and int(own) in values else None
    wanted = identity(own)
    exact = next((index for index, value in enumerate(values) if identity(value) == wanted), None)
    return exact if exact is not None else next((i for i, value in enumerate(values) if _is_like(value, own)), None)


def _is_like(value: Any, own: Any) -> bool:
    """As ``C=1`` is like ``C=1.0``, and an estimator like its clone."""
    if _is_number(value) and _is_number(own):
        return bool(value == own)
    return type(value) is type(own) and hasattr(own, "get_params") and repr(value) == repr(own)


def _outline(value: Any) -> Any:
    """Without the parameters of inner estimators, which ``get_params`` lists on their own."""
    if isinstance(value, list | tuple):
        return list(map(_outline, value))
    return type(value) if hasattr(value, "get_params") and not isinstance(value, type) else repr(value)


def find_own_step(axis: Listed, own: Any, searched: Collection[str]) -> None:
    """Among listed estimators, one that differs from ``own`` only in its ``searched`` parameters."""

    def settings(estimator: Any) -> dict[str, Any]:
        return {name: _outline(value) for name, value in estimator.get_params().items() if name not in searched}

    if axis.own is None and searched and hasattr(own, "get_params") and not isinstance(own, type):
        alike = (type(value) is type(own) and settings(value) == settings(own) for value in axis.values)
        axis.own = next((axis.coordinate(index) for index, is_alike in enumerate(alike) if is_alike), None)


def _in_dimension(dimension: Float | Int | Normal, own: Any) -> Any:
    low, high, step = dimension.low, dimension.high, dimension.step
    if (
        not _is_number(own)
        or not math.isfinite(own)
        or (low is not None and own < low)
        or (high is not None and own > high)
    ):
        return None
    if step is not None:
        cells = (own - (low if low is not None else high or 0)) / step
        if abs(cells - round(cells)) > 1e-9:
            return None
    return int(own) if isinstance(dimension, Int) else own
