"""The kinds of axis, each of which makes one entry of ``param_distributions`` a dimension of the optimizer.

An axis has three views of a setting. The *coordinate* is what the optimizer moves. The *position* names a distinct
value, and differs from the coordinate only where values have unequal probabilities. The *value* is what the estimator
gets.
"""

import math
import reprlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import stats
from scipy.interpolate import make_interp_spline
from sklearn.base import clone

from cro_asktell import Choice, Float, Int, Levels, Normal

from ._values import identity, index_of, is_copy, is_geometric, is_number, label

Dimension: TypeAlias = Float | Int | Choice | Levels | Normal

# The probability that is left out at each end. A finite end is often no legal value (C=0), and
# the optimizer, unlike a random draw, does visit it.
OPEN_TAIL = 1e-3
CLOSED_TAIL = 1e-6

# How many quantiles or draws stand for a distribution that is put in a table, at the least.
TABLE_SIZE = 500

_NO_CONDITION = "a condition cannot depend on a distribution; use a list, a Choice or an Int"


class Axis:
    """An axis whose coordinates are the values themselves, and the base class of the others.

    ``coordinates`` and ``positions`` are the dimensions of the optimizer that span those two views.
    """

    def __init__(self, dimension: Dimension) -> None:
        self.coordinates = self.positions = dimension
        # The coordinate of the estimator's own value, if the axis has it.
        self.own: Any = None

    def outline(self) -> list[Any]:
        """Plain values that are the same for two axes only if their positions stand for the same values."""
        return [repr(self.coordinates)]

    def ends(self) -> list[tuple[Any, Any]]:
        """The lowest and the highest number, each with its coordinate. It is empty if the values have no order."""
        dimension = self.coordinates
        if isinstance(dimension, Choice | Levels):
            return [(end, end) for end in (min(dimension.values), max(dimension.values))]
        low = -math.inf if dimension.low is None else dimension.low
        high = math.inf if dimension.high is None else dimension.high
        if isinstance(dimension, Normal) and dimension.log:  # zero lies below it, as below any log range
            reach = stats.norm.isf(OPEN_TAIL) * math.log(dimension.sigma)
            tails = np.exp(np.clip(math.log(dimension.mean) + np.array([-reach, reach]), -690, 690)).tolist()
            low, high = dimension.low or tails[0], dimension.high or tails[1]
        if dimension.step is not None and math.isfinite(high - low):
            high = min(high, low + math.floor((high - low) / dimension.step + 1e-9) * dimension.step)
        return [(low, low), (high, high)]

    def position(self, coordinate: Any) -> Any:
        return coordinate

    def coordinate(self, position: Any) -> Any:
        return position

    def value(self, position: Any) -> Any:
        return position

    def locate(self, value: Any) -> Any:
        """The coordinate of a value that a ``when`` names."""
        return value

    def place(self, value: Any) -> Any:
        """The coordinate of a value from an earlier study, which may lie off the axis; ``None`` if it can have none."""
        fits = is_number(value) and math.isfinite(value) and (value > 0 or not getattr(self.coordinates, "log", False))
        return value if fits else None


class ListAxis(Axis):
    """An axis over a list of distinct values, searched by index so that the optimizer never copies or compares them."""

    def __init__(self, values: Sequence[Any], *, ordered: bool) -> None:
        super().__init__(Int(0, len(values) - 1) if ordered else Choice(range(len(values))))
        self.values, self._ordered = values, ordered

    def value(self, position: int) -> Any:
        return self.values[position]

    def outline(self) -> list[Any]:
        return [self.values if isinstance(self.values, range) else clone(list(self.values), safe=False)]

    def ends(self) -> list[tuple[Any, Any]]:
        indices = (0, len(self.values) - 1) if isinstance(self.values, range) else range(len(self.values))
        numbers = sorted((self.values[index], index) for index in indices if is_number(self.values[index]))
        return (
            [(end, self.coordinate(at)) for end, at in (numbers[0], numbers[-1])] if numbers and self._ordered else []
        )

    def locate(self, value: Any) -> int:
        wanted = identity(value)
        for index, listed in enumerate(self.values):
            if identity(listed) == wanted:
                return index
        # Cloning a search, as nested cross-validation does, copies a list and a ``when`` each on its own.
        for index, listed in enumerate(self.values):
            if is_copy(listed, value):
                return index
        raise ValueError(f"{value!r} is not one of {reprlib.repr(self.values)}")

    def place(self, value: Any) -> Any:
        if isinstance(self.values, range):
            return None if super().place(value) is None else (value - self.values.start) / self.values.step
        if (index := index_of(self.values, value)) is None and not is_number(value):
            index = next((index for index, listed in enumerate(self.values) if is_copy(listed, value)), None)
        if index is None and isinstance(value, str):  # a checkpoint holds an object as its label
            labels = list(map(label, self.values))
            index = labels.index(value) if labels.count(value) == 1 else None
        if index is not None:
            return self.coordinate(index)
        return self._between(value) if self._ordered else None

    @cached_property
    def _between(self) -> Callable[[Any], float | None]:
        return _interpolation({each: self.coordinate(at) for at, each in enumerate(self.values) if is_number(each)})


class WeightedAxis(ListAxis):
    """An axis over ascending numbers, each of which takes a part of [0, 1] in proportion to its count."""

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


class QuantileAxis(Axis):
    """An axis over a continuous scipy distribution. The coordinate is a probability, and ``ppf`` gives the value."""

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

    def outline(self) -> list[Any]:
        # Rounded, since the last digits differ between processors.
        return [f"{value:.9g}" for value in self._distribution.ppf(np.linspace(*self._ends, 8))]

    def ends(self) -> list[tuple[Any, Any]]:
        limits = zip(self._distribution.support(), self._ends, strict=True)
        return [(float(end) if np.isfinite(end) else self.value(share), share) for end, share in limits]

    def place(self, value: Any) -> float | None:
        return self._between(value)

    @cached_property
    def _between(self) -> Callable[[Any], float | None]:
        # Unlike the cdf, it goes on beyond the ends of a range that has been narrowed.
        shares = np.linspace(*self._ends, TABLE_SIZE)
        return _interpolation(dict(zip(self._distribution.ppf(shares), shares, strict=True)))

    def locate(self, value: Any) -> Any:
        raise ValueError(_NO_CONDITION)


def _interpolation(known: Mapping[float, float]) -> Callable[[Any], float | None]:
    """The piecewise linear function from numbers to coordinates that passes through these, and goes on at both ends."""
    log = is_geometric(known)
    scale: Callable[[float], float] = math.log if log else float
    knots = {scale(number): known[number] for number in sorted(known) if math.isfinite(number)}
    if len(knots) < 2:
        return lambda value: None
    line = make_interp_spline(list(knots), list(knots.values()), k=1)
    floor = 0 if log else -math.inf
    return lambda value: float(line(scale(value))) if is_number(value) and floor < value < math.inf else None


def holds(dimension: Float | Int | Normal, value: Any) -> bool:
    """Whether a value is a number within the dimension's range. On a log scale, an open end stays above zero."""
    if not is_number(value) or not math.isfinite(value) or (dimension.log and value <= 0):
        return False
    return (dimension.low is None or dimension.low <= value) and (dimension.high is None or value <= dimension.high)
