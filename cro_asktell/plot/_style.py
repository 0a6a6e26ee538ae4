"""What all pictures share: figures, colours, ticks and legends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ._text import add_fallback_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

# matplotlib's arithmetic on axis limits overflows beyond this.
LARGEST = 1e300
BLUE, ORANGE, RED, GREEN, GREY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#777777"
# Up to how many decades an axis has three labels in each, and two. Labels side by side need more room.
_DECADES_DIVIDED = {"x": (1.7, 2.5), "y": (2.7, 4.5)}
# The room for an entry of a legend.
_LEGEND_INCHES = 1.25
# How the best trial is marked.
STAR: dict[str, Any] = {"marker": "*", "color": ORANGE, "edgecolors": "black", "linewidths": 0.6}


def sized(figure: Figure | SubFigure | None, width: float, height: float) -> Figure | SubFigure:
    """The user's figure, or else a new pyplot figure of this size in inches."""
    if figure is not None:
        return figure
    try:
        from matplotlib import pyplot
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError('pictures need matplotlib: pip install "cro-asktell[plot]"') from error
    return pyplot.figure(figsize=(width, height), layout="constrained")


def finished(figure: Any) -> Figure:
    """Ends a drawing, and returns the outermost figure around it. Only that one can be saved or shown."""
    add_fallback_fonts(figure)
    while figure.figure is not figure:
        figure = figure.figure
    outermost: Figure = figure
    return outermost


def inches_across(figure: Any) -> float:
    return float(figure.bbox.width / figure.dpi)


def whole_ticks(axis: Any) -> None:
    """Puts an axis's ticks on whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def log_ticks(axis: Any, low: float, high: float, *, from_zero: bool = False) -> None:
    """Labels a logarithmic axis from ``low`` to ``high`` so that every point has a label near it.

    The default labels only powers of ten, of which a short range may hold one, far from all the points.
    """
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, SymmetricalLogLocator

    decades = math.log10(high) - math.log10(low) + from_zero
    thirds, halves = _DECADES_DIVIDED[axis.axis_name]
    if decades > halves:
        return
    steps = (1, 2, 5) if decades < thirds else (1, 3)
    if from_zero:
        axis.set_major_locator(SymmetricalLogLocator(axis.get_transform(), steps))
    else:
        axis.set_major_locator(LogLocator(subs=steps, numticks=9) if high > 6 * low else MaxNLocator(4))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)


def legend(figure: Any, panels: Sequence[Axes]) -> None:
    """Draws one legend for all the panels. It goes above them, where it can hide no trial."""
    handles = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        is_wordy = max(map(len, handles)) > 14
        columns = min(6, max(1, int(inches_across(figure) / (_LEGEND_INCHES * (1.5 if is_wordy else 1)))))
        style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "handletextpad": 0.5}
        figure.legend(handles.values(), handles, loc="outside upper right", ncols=columns, **style)
    else:
        panels[0].text(0.5, 0.5, "no results yet", ha="center", color=GREY, transform=panels[0].transAxes)
