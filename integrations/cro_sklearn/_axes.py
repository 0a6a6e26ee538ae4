"""One entry of ``param_distributions`` as a dimension of the optimizer.

An axis has three views of a setting. The *coordinate* is what the optimizer moves. The *position* names a
distinct value, and differs from the coordinate only where values have unequal shares. The *value* is what the
estimator gets.
"""

import pickle
import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import joblib
import numpy as np

from cro_asktell import Choice, Float, Int, Levels, Normal

Dimension: TypeAlias = Float | Int | Choice | Levels | Normal

# The share of a distribution that is left out at each end. A finite end is often no legal value (C=0), and
# the optimizer, unlike a random draw, does visit it.
OPEN_TAIL = 1e-3
CLOSED_TAIL = 1e-6


class Axis:
    """A dimension whose coordinates are the values themselves."""

    def __init__(self, dimension: Dimension) -> None:
        self.coordinates = self.positions = dimension
        # The coordinate of the estimator's own value, if the axis has it.
        self.own: Any = None

    def position(self, coordinate: Any) -> Any:
        return coordinate

    def coordinate(self, position: Any) -> Any:
        return position

    def value(self, position: Any) -> Any:
        return position

    def locate(self, value: Any) -> Any:
        """The coordinate of a value that a ``when`` names."""
        return value


class Listed(Axis):
    """Distinct values, searched by index so that the optimizer never has to copy or compare them."""

    def __init__(self, values: Sequence[Any], *, ordered: bool) -> None:
        super().__init__(Int(0, len(values) - 1) if ordered else Choice(range(len(values))))
        self.values = values

    def value(self, position: int) -> Any:
        return self.values[position]

    def locate(self, value: Any) -> int:
        wanted = identity(value)
        for index, listed in enumerate(self.values):
            if identity(listed) == wanted:
                return index
        # Cloning a search, as nested cross-validation does, copies a list and a ``when`` each on its own.
        for index, listed in enumerate(self.values):
            if _is_copy(listed, value):
                return index
        raise ValueError(f"{value!r} is not one of {reprlib.repr(self.values)}")


class Weighted(Listed):
    """Ascending numbers, each of which takes a share of the coordinate in proportion to its count."""

    def __init__(self, values: Sequence[Any], counts: Sequence[int]) -> None:
        super().__init__(values, ordered=True)
        self.coordinates = Float(0, 1)
        self._edges = np.cumsum([0, *counts]) / sum(counts)

    def position(self, coordinate: float) -> int:
        return int(np.searchsorted(self._edges[1:-1], coordinate, side="right"))

    def coordinate(self, position: int) -> float:
        return float(self._edges[position : position + 2].mean())

    def locate(self, value: Any) -> int:
        raise ValueError(_NO_CONDITION)


class Quantiles(Axis):
    """A continuous scipy distribution, searched by quantile."""

    def __init__(self, distribution: Any) -> None:
        low, high = (CLOSED_TAIL if np.isfinite(end) else OPEN_TAIL for end in distribution.support())
        super().__init__(Float(low, 1 - high))
        self._distribution, self._ends = distribution, (low, 1 - high)
        self._own_value = None

    def pin(self, value: Any) -> None:
        """Make this the estimator's own value. Its quantile alone would give it back rounded."""
        self.own, self._own_value = float(np.clip(self._distribution.cdf(value), *self._ends)), value

    def value(self, position: float) -> Any:
        return self._own_value if position == self.own else float(self._distribution.ppf(position))

    def locate(self, value: Any) -> Any:
        raise ValueError(_NO_CONDITION)


_NO_CONDITION = "a condition cannot depend on a distribution; use a list, a Choice or an Int"


def identity(value: Any) -> object:
    """A key that is equal for values that mean the same to an estimator. ``1``, ``1.0`` and ``True`` do not."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | bytes | int | float):
        return type(value), value if value == value else "nan"
    if isinstance(value, list | tuple):
        return type(value), tuple(map(identity, value))
    if isinstance(value, dict):
        return type(value), frozenset((key, identity(item)) for key, item in value.items())
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype, value.shape, value.tobytes()
    return id(value)


def _is_copy(first: Any, second: Any) -> bool:
    if identity(first) == identity(second):
        return True
    if type(first) is not type(second) or isinstance(first, type):
        return False
    if hasattr(first, "get_params"):
        return _is_copy(first.get_params(deep=False), second.get_params(deep=False))
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_is_copy(item, second[key]) for key, item in first.items())
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_is_copy, first, second))
    try:
        return bool(joblib.hash(first) == joblib.hash(second))
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
