"""A Nevergrad Array, Scalar or Log as dimensions of the core."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import cro_asktell as cro

from ._prior import Prior, prior_of
from ._private import Layer, inner_array, layers_of, set_inner_array

Array: TypeAlias = NDArray[np.float64]
Dimension: TypeAlias = cro.Float | cro.Int | cro.Choice | cro.Normal

# A warp puts its bounds at infinity, so points stay this share of the range inside them.
_WARP_MARGIN = 1e-12
_ROUNDING = 1e-12
# A bound or a sigma of this size stands for infinity, as the largest float often does.
_VAST = 1e200
# On an open axis the search can travel further than a float or an int64 can follow.
_LARGEST_LOG = 690.0
_LARGEST_INTEGER = 2.0**62


def describe(data: Any) -> "Reals":
    """The dimensions of ``data``: integers if its rounding can be traced back to the inner array."""
    reals = Reals(data)
    if data.integer and reals.invertible:
        kinds = [operation.kind for operation in reals.operations]
        linear, logarithmic = set(kinds) <= {"linear"}, kinds == ["exponent"]
        if linear or (logarithmic and np.isfinite([reals.low, reals.high]).all()):
            integers = Integers(data, log=not linear)
            if (integers.first <= integers.last).all():
                return integers
        reals.is_rounded = logarithmic
    return reals


class Reals:
    """Searches the inner array, where a Log is linear; or a warp's output, where its range is evenly spaced."""

    # An open-ended integer Log, for which the core has no dimension: many inner values give one output.
    is_rounded = False

    def __init__(self, data: Any) -> None:
        stack = layers_of(data)
        first = next((index for index, layer in enumerate(stack) if layer.kind != "linear"), None)
        # The layers between the inner array and what is searched.
        self._warp = stack[: first + 1] if first is not None and stack[first].kind == "warp" else []
        inner = inner_array(data)
        self._shape = inner.shape
        self.start = self._searched(data)
        sigma = np.abs(self._shaped(data.sigma.value))
        self._sigma_is_set = ~np.isclose(sigma, 1.0)
        if self._warp:
            sigma = np.abs(_forward(self._warp, inner + sigma) - _forward(self._warp, inner - sigma)) / 2
        self.sigma = np.where((sigma > 0) & (sigma < _VAST), sigma, 1.0)
        self.low, self.high = self._shaped(-math.inf), self._shaped(math.inf)
        self.operations: list[Layer] = []
        self.invertible = True
        if self._warp:
            self._narrow(*self._warp[-1].bounds)
            self._walls = self.low, self.high
        for layer in stack[len(self._warp) :]:
            if layer.kind == "bound":
                self._narrow(*layer.bounds)
            elif layer.kind in ("warp", "other"):  # whatever follows a modulo says nothing about the inner array
                self.invertible = False
                break
            else:
                self.operations.append(layer)

    def _shaped(self, values: Any) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), self._shape)

    def _narrow(self, lower: Any, upper: Any) -> None:
        """Take in bounds that hold after the operations so far. NaN stands for an open end."""
        low, high = (self._shaped(math.nan if bound is None else bound) for bound in (lower, upper))
        low, high = (np.where(np.abs(bound) < _VAST, bound, math.nan) for bound in (low, high))
        with np.errstate(all="ignore"):
            for operation in (layer.function for layer in reversed(self.operations)):
                falling = operation.backward(np.float64(2)) < operation.backward(np.float64(1))
                low, high = operation.backward(low), operation.backward(high)
                low, high = np.where(falling, high, low), np.where(falling, low, high)
        # A power has two branches. If the start is on the other one, Nevergrad alone enforces the bounds.
        slack = _ROUNDING * np.abs(self.start)
        astray = (low > self.start + slack) | (high < self.start - slack)
        self.low = np.where(astray, self.low, np.fmax(self.low, low))
        self.high = np.where(astray, self.high, np.fmin(self.high, high))

    def _searched(self, data: Any) -> Array:
        _ = data.value  # a bouncing bound rewrites the inner array when it is read
        return np.array(_forward(self._warp, inner_array(data)), dtype=float)

    def priors(self) -> list[Prior | None]:
        return [prior_of(*each) for each in _elements(self.start, self.sigma, self.low, self.high, self._sigma_is_set)]

    def dimensions(self, when: dict[str, list[int]] | None) -> list[Dimension]:
        return [
            cro.Float(low, high, when=when)
            if math.isfinite(high - low)
            else cro.Normal(min(max(start, low), high), sigma, low=low, high=high, when=when)
            for start, sigma, low, high in _elements(self.start, self.sigma, self.low, self.high)
        ]

    def read(self, data: Any) -> list[Any]:
        return list(np.clip(self._searched(data), self.low, self.high).ravel().tolist())

    def write(self, data: Any, values: Sequence[float] | Array) -> None:
        del data.value
        array = np.array(values, dtype=float).reshape(self._shape)
        if self._warp:
            low, high = self._walls
            margin = np.maximum(_WARP_MARGIN * (high - low), 4 * np.spacing(np.maximum(np.abs(low), np.abs(high))))
            array = _backward(self._warp, np.clip(array, low + margin, high - margin))
        elif self.operations and (first := self.operations[0]).kind == "exponent" and first.function.forward(1) != 1:
            limit = _LARGEST_LOG / abs(math.log(first.function.forward(1)))
            array = np.clip(array, -limit, limit)
        set_inner_array(data, array)


class Integers(Reals):
    """Searches the rounded output, so that no integer is tried twice and the two ends get a full share."""

    def __init__(self, data: Any, *, log: bool) -> None:
        super().__init__(data)
        self._log = log
        low, high = np.sort([self._forward(self.low), self._forward(self.high)], axis=0)
        slack_low, slack_high = (np.minimum(_ROUNDING * np.abs(bound), 1e-3) for bound in (low, high))
        self.first, self.last = np.ceil(low - slack_low), np.floor(high + slack_high)

    def _forward(self, values: Array) -> Array:
        return _forward(self.operations, values)

    def _means_and_sigmas(self) -> tuple[Array, Array]:
        means = np.clip(np.round(self._forward(self.start)), self.first, self.last)
        return means, np.abs(self._forward(self.sigma) - self._forward(self._shaped(0.0)))

    def priors(self) -> list[Prior | None]:
        if self._log:  # the core has no dimension that starts from a point and is both whole and logarithmic
            return [None] * self.start.size
        means, sigmas = self._means_and_sigmas()
        elements = _elements(means, np.maximum(sigmas, 1.0), self.first, self.last, self._sigma_is_set)
        return [prior_of(mean, sigma, first, last, is_set, step=1) for mean, sigma, first, last, is_set in elements]

    def dimensions(self, when: dict[str, list[int]] | None) -> list[Dimension]:
        means, sigmas = self._means_and_sigmas()
        return [
            cro.Int(int(first), int(last), log=self._log, when=when)
            if math.isfinite(last - first)
            else cro.Normal(mean, sigma, low=first, high=last, step=1, when=when)
            for mean, sigma, first, last in _elements(means, sigmas, self.first, self.last)
        ]

    def read(self, data: Any) -> list[Any]:
        return [int(value) for value in np.clip(self._shaped(data.value), self.first, self.last).flat]

    def write(self, data: Any, values: Sequence[float] | Array) -> None:
        array = np.clip(np.array(values, dtype=float), -_LARGEST_INTEGER, _LARGEST_INTEGER).reshape(self._shape)
        super().write(data, np.clip(_backward(self.operations, array), self.low, self.high))


def _forward(layers: Sequence[Layer], values: Array) -> Array:
    for layer in layers:
        values = layer.function.forward(values)
    return values


def _backward(layers: Sequence[Layer], values: Array) -> Array:
    for layer in reversed(layers):
        values = layer.function.backward(values)
    return values


def _elements(*arrays: NDArray[Any]) -> "zip[tuple[Any, ...]]":
    return zip(*(array.ravel().tolist() for array in arrays), strict=True)
