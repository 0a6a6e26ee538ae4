"""Between two bounds, whether to search the whole range or to go out from the initial value at the scale sigma.

Bounds are often only a safety rail around a good start. Nevergrad does not record what the user set, so that is
inferred, and where it is in doubt the first results decide.
"""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import cro_asktell as cro

# A range of up to this many sigmas is searched whole: steps of sigma would cover it no better.
WIDE = 24
# With neither a start nor a sigma to go by, only a range of this many sigmas suggests a safety rail.
VERY_WIDE = 200
# A start is good if it beats this many points from all over the range.
PROBES = 4
# In sigmas, as the root mean square over the axes: what is still the start, and what shows that it was no help.
NEAR, FAR = 3, 10


class Trust(IntEnum):
    """Which priors are followed."""

    NONE = 0
    EXPLICIT = 1
    ALL = 2


class Prior(NamedTuple):
    dimension: cro.Normal
    needs: Trust


def prior_of(
    start: float, sigma: float, low: float, high: float, sigma_is_set: bool, step: int | None = None
) -> Prior | None:
    width = high - low
    if not math.isfinite(width) or width <= WIDE * sigma:
        return None
    start_is_set = abs(start - (low + width / 2)) > (step or 1e-6 * sigma)
    if not (start_is_set or sigma_is_set) and width < VERY_WIDE * sigma:
        return None
    dimension = cro.Normal(min(max(start, low), high), sigma, low=low, high=high, step=step)
    return Prior(dimension, Trust.EXPLICIT if start_is_set and sigma_is_set else Trust.ALL)


def distance(priors: Mapping[int, Prior], point: list[float | None], trust: Trust) -> float:
    """From the start, in sigmas, on the axes that this trust covers."""
    offsets = [
        (value - prior.dimension.mean) / prior.dimension.sigma
        for column, prior in priors.items()
        if prior.needs <= trust and (value := point[column]) is not None
    ]
    return math.hypot(*offsets) / math.sqrt(len(offsets) or 1)


def revised(trust: Trust, priors: Mapping[int, Prior], best: list[float | None], *, probed: bool) -> Trust:
    """``probed`` is true once: when the start and the probes have their results."""
    doubtful = any(prior.needs == Trust.ALL for prior in priors.values())
    if probed and doubtful and distance(priors, best, Trust.ALL) <= NEAR:
        return Trust.ALL
    return Trust.NONE if distance(priors, best, trust) > FAR else trust
