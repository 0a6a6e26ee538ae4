"""A parameter along the x axis of a panel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..space import Array, Space
from ..space.axes import ChoiceAxis, GridAxis
from ._names import Names
from ._style import LARGEST, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS_LABELLED = 6


def places_of(space: Space, name: Any, points: Sequence[Any]) -> Array:
    """Where each point lies along the parameter, or NaN."""
    axis = space.axis_of[name]
    if isinstance(axis, ChoiceAxis):
        return np.array([axis.lookup.find(point[name]) if name in point else None for point in points], dtype=float)
    given = (point.get(name) for point in points)
    places = np.array([value if type(value) in (int, float) else math.nan for value in given], dtype=float)
    return np.where(np.abs(places) > LARGEST, math.nan, places)


def set_up(space: Space, name: Any, places: Array, names: Names, axes: Axes) -> None:
    axis, dimension = space.axis_of[name], space.dimensions[space.names.index(name)]
    axes.set_xlabel(names.title(name))
    if isinstance(axis, ChoiceAxis):
        names.label_choices(axis, axes)
        axes.set_xlim(-0.5, len(axis.values) - 0.5)
        return
    levels = sorted(getattr(dimension, "values", ()))
    bounds = levels[:: max(len(levels) - 1, 1)] or [getattr(dimension, end, None) for end in ("low", "high")]
    if getattr(dimension, "log", False) and not (places <= 0).any():
        axes.set_xscale("log")
        _label_short_log_range(axes.xaxis, bounds[-1] / bounds[0])
    elif isinstance(axis, GridAxis) and axis.whole:
        whole_ticks(axes.xaxis)
    if 0 < len(levels) <= _MOST_LEVELS_LABELLED and _are_spread([axis.encode(level)[0] for level in levels]):
        axes.set_xticks(levels, [f"{level:g}" for level in levels])
        axes.set_xticks([], minor=True)
    # The whole range is in view, so that it shows when the best lies at a bound.
    for bound in bounds:
        if bound is not None and abs(bound) <= LARGEST:
            axes.update_datalim([(bound, 1)], updatey=False)
    axes.autoscale(axis="x")


def _are_spread(coordinates: list[float]) -> bool:
    return bool(np.diff(coordinates).min(initial=1) > 0.12)


def _label_short_log_range(axis: Any, ratio: float) -> None:
    """Within a decade or so, the default labels every minor tick as a power of ten, and they collide."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    if ratio < 50:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if ratio > 6 else MaxNLocator(4))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
