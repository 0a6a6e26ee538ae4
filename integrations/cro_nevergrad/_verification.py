"""Testing the translation of an Array, Scalar or Log against the values that Nevergrad itself computes."""

import math
import warnings
from typing import Any

import numpy as np

import cro_asktell as cro

from ._arrays import Dimension, Reals, describe

# In sigmas. The far ones pass any bound, so they find a range that was taken to be too narrow.
_STEPS = (0.0, 0.4, -0.7, 2.5, -2.5, 30.0, -30.0)
_TOLERANCE = 1e-6


def fault_of(data: Any) -> str | None:
    """What is wrong with the translation, if anything."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            kind = describe(data)
            if not _holds_the_hosts_values(kind, data):
                return "its values would be misread"
            return None if _is_given_as_written(kind, data) else "its bounds would be misread"
    except Exception as error:  # a private part that has changed can fail in any way
        return repr(error)


def _copy(data: Any) -> Any:
    child = data.copy()
    child.random_state = np.random.RandomState(0)
    del child.value
    return child


def _holds_the_hosts_values(kind: Reals, data: Any) -> bool:
    """A value that Nevergrad makes from standardized data, read as a point and written back, is the same value."""
    uneven = np.linspace(1, 0.5, data.dimension)
    values = []
    for step in _STEPS:
        theirs, ours = _copy(data).set_standardized_data(step * uneven, reference=data), _copy(data)
        expected = np.asarray(theirs.value, dtype=float)
        if np.isfinite(expected).all() and (np.abs(expected) < 1e15).all() and _is_within_bounds(theirs):
            kind.write(ours, kind.read(theirs))
            values.append((np.asarray(ours.value, dtype=float), expected))
    if not values:
        return True
    found, expected = np.array(values).swapaxes(0, 1)
    # Rounding may leave bounds that are not whole numbers, which the search does not.
    slack = 1.0 if data.integer else _TOLERANCE * np.minimum(np.ptp(expected, axis=0), np.abs(expected[0]) + 1)
    return bool(np.allclose(found, expected, rtol=_TOLERANCE, atol=slack))


def _is_within_bounds(data: Any) -> bool:
    """With ``method="constraint"`` Nevergrad makes values beyond the bounds, and drops them later."""
    if data.can_skip_constraints():
        return True
    low, high = data.bounds
    if low is not None and high is not None:
        low, high = np.minimum(low, high), np.maximum(low, high)
    return bool(np.all(low is None or data.value >= low) and np.all(high is None or data.value <= high))


def _is_given_as_written(kind: Reals, data: Any) -> bool:
    """Nevergrad would move a point beyond its bounds, so this finds a range that was taken to be too wide."""
    dimensions = kind.dimensions(None)
    for side in (0, 1):
        ours = _copy(data)
        written, widths = np.array([_end(dimension, side) for dimension in dimensions]).T
        kind.write(ours, written)
        if kind.invertible and not np.allclose(kind.read(ours), written, rtol=_TOLERANCE, atol=_TOLERANCE * widths):
            return False
    return True


def _end(dimension: Dimension, side: int) -> tuple[float, float]:
    """A point at or towards one end, and the scale of the dimension."""
    assert not isinstance(dimension, cro.Choice)
    bound = (dimension.low, dimension.high)[side]
    if not isinstance(dimension, cro.Normal):
        return (dimension.low, dimension.high)[side], dimension.high - dimension.low
    if bound is not None:
        return bound, dimension.sigma
    far = dimension.mean + math.copysign(_STEPS[-1] * dimension.sigma, side - 0.5)
    return (round(far) if dimension.step else far), dimension.sigma
