"""Nevergrad's losses, reference point and weights as objectives of the core."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import cro_asktell as cro

from ._arrays import Array


def checked_weights(weights: Any) -> list[float]:
    try:
        values = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"the objective weights must be numbers, one for each loss; got {weights!r}") from None
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise ValueError(
            f"the objective weights must be a list of finite numbers, none negative and not all zero; got {weights!r}"
        )
    return list(values.tolist())


def objectives(
    count: int, reference: Sequence[float] | None, weights: Sequence[float] | None, front: Sequence[Array]
) -> dict[str, cro.Objective] | None:
    """``None`` for one loss. A loss without weight is only measured."""
    if count == 1:
        return None
    shares = np.ones(count) if weights is None else np.array(weights)
    highs = np.full(count, math.inf) if reference is None else np.array(reference)
    if len(front) > 1:
        highs = np.fmin(highs, _focus(np.array(front), shares))
    return {
        str(index): cro.Objective("minimize" if share else None, high=high if math.isfinite(high) else None)
        for index, (share, high) in enumerate(zip(shares, highs.tolist(), strict=True))
    }


def _focus(front: Array, weights: Array) -> Array:
    """Upper limits: a loss that weighs n times the lightest is kept to the best n-th of its extent on the front."""
    best, extent = front.min(axis=0), np.ptp(front, axis=0)
    lightest = weights[weights > 0].min()
    places = (front - best) / np.where(extent > 0, extent, 1.0)
    # Two heavy losses may conflict, so the limits always leave room for the point that suits the weights best.
    anchor = front[(places * weights).max(axis=1).argmin()]
    limits = np.maximum(best + extent * lightest / np.maximum(weights, lightest), anchor)
    return np.where(weights > lightest, limits, math.inf)
