"""A result against each parameter."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..space import Float, Int
from ..space.axes import ChoiceAxis, GridAxis
from ..space.space import entries
from ._study import Study, draw_trials, scale_values
from ._style import GREY, LARGEST, label_of, legend, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANELS_IN_A_ROW = 4
_MOST_TICKS = 20


def grid(panels: int) -> tuple[int, int]:
    rows = math.ceil(panels / _PANELS_IN_A_ROW)
    return rows, math.ceil(panels / rows)


def draw_parameters(study: Study, names: list[Any], figure: Any) -> None:
    panels = list(figure.subplots(*grid(len(names)), sharey=True, squeeze=False).flat)
    for spare in panels[len(names) :]:
        spare.remove()
    points = [entries(trial.params) for trial in study.trials]
    for name, axes in zip(names, panels, strict=False):
        scale_values(study, axes)
        axes.set_ylabel(label_of(study.name) if axes.get_subplotspec().is_first_col() else "")
        draw_trials(study, axes, _places(study, name, points, axes))
        axes.set_xlabel(label_of(name if study.space.named else f"x{name}"))
    if len(names) < len(study.space.names):
        figure.supxlabel(f"{len(names)} of {len(study.space.names)} parameters", fontsize="small", color=GREY)
    legend(figure, panels[: len(names)])


def _places(study: Study, name: Any, points: list[Any], axes: Axes) -> Any:
    """Sets up the x axis for a parameter, and says where on it each trial lies."""
    axis, dimension = study.space.axis_of[name], study.space.dimensions[study.space.names.index(name)]
    if isinstance(axis, ChoiceAxis):
        ticks = range(0, len(axis.values), math.ceil(len(axis.values) / _MOST_TICKS))
        labels = [label_of(axis.values[tick]) for tick in ticks]
        crowded = len(labels) * max(map(len, labels)) > 28
        axes.set_xticks(ticks, labels, rotation=40 if crowded else 0, ha="right" if crowded else "center")
        axes.set_xlim(-0.5, len(axis.values) - 0.5)
        cells = np.array([axis.lookup.find(point[name]) if name in point else None for point in points], dtype=float)
        # Spread sideways by the golden ratio, so that equal results do not hide each other.
        return cells + 0.4 * (np.arange(len(points)) * 0.618034 % 1 - 0.5)
    given = (point.get(name) for point in points)
    places = np.array([value if type(value) in (int, float) else math.nan for value in given], dtype=float)
    places[np.abs(places) > LARGEST] = math.nan
    if isinstance(dimension, Float | Int) and dimension.log and not (places <= 0).any():
        axes.set_xscale("log")
        _label_short_log_range(axes.xaxis, dimension.high / dimension.low)
    elif isinstance(axis, GridAxis) and axis.whole:
        whole_ticks(axes.xaxis)
    # The whole range is in view, so that it shows when the best lies at a bound.
    for bound in (getattr(dimension, "low", None), getattr(dimension, "high", None)):
        if bound is not None and abs(bound) <= LARGEST:
            axes.update_datalim([(bound, 1)], updatey=False)
    axes.autoscale(axis="x")
    return places


def _label_short_log_range(axis: Any, ratio: float) -> None:
    """Within a decade or so, the default labels every minor tick as a power of ten, and they collide."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    if ratio < 50:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if ratio > 6 else MaxNLocator(4))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
