"""Pictures of a study. They need matplotlib: ``pip install "cro-asktell[plot]"``.

Each function draws on ``figure``, a figure or a subfigure, and returns the whole figure. By default that is a new
pyplot figure, so ``plt.show()`` shows it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import checks
from .optimizer import Optimizer
from .space import Float, Int, Space
from .space.axes import ChoiceAxis, GridAxis
from .space.space import entries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

__all__ = ["overview", "parameters", "progress", "reactor"]

_MOST_PANELS = 24
_PANELS_IN_A_ROW = 4
_MOST_TICKS = 20
_LONGEST_LABEL = 24
# matplotlib's arithmetic on axis limits overflows beyond this.
_LARGEST = 1e300
_BLUE, _ORANGE, _RED, _GREEN, _GREY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#777777"


def progress(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Every result by trial id, and the best value so far. Failures are marked along the worse edge."""
    study = _Study(optimizer)
    figure = _sized(figure, 7, 4)
    _draw_progress(study, figure)
    return _whole(figure)


def parameters(
    optimizer: Optimizer, *, names: Sequence[str | int] | None = None, figure: Figure | SubFigure | None = None
) -> Figure:
    """The value against each parameter, on that parameter's own scale.

    ``names`` picks the parameters (positions, for a list space). By default they are the first 24.
    """
    study = _Study(optimizer)
    shown = study.chosen(names)
    rows, columns = _grid(len(shown))
    figure = _sized(figure, max(5, 3 * columns), 0.5 + 2.6 * rows)
    _draw_parameters(study, shown, figure)
    return _whole(figure)


def reactor(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """The energies, the reactions and the population, against the number of results."""
    study = _Study(optimizer)
    figure = _sized(figure, 12, 3.4)
    _draw_reactor(study, figure)
    return _whole(figure)


def overview(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """The three pictures on one page."""
    study = _Study(optimizer)
    shown = study.chosen(None)
    heights = [3.6, 0.4 + 2.6 * _grid(len(shown))[0], 3.4]
    figure = _sized(figure, 12, sum(heights))
    top, middle, bottom = figure.subfigures(3, 1, squeeze=False, height_ratios=heights).flat
    _draw_progress(study, top)
    _draw_parameters(study, shown, middle)
    _draw_reactor(study, bottom)
    return _whole(figure)


class _Study:
    """The optimizer at one moment, since other threads may go on telling it results."""

    def __init__(self, optimizer: Optimizer) -> None:
        if not isinstance(optimizer, Optimizer):
            raise TypeError(
                f"expected an Optimizer, got {checks.describe(optimizer)}; pass result.optimizer, or load the study"
            )
        self.space, self.sign = Space(optimizer.space), 1.0 if optimizer.direction == "minimize" else -1.0
        # Trials are only ever added, so those that are read last hold the recommended one.
        self.recommended, self.history, self.trials = optimizer.recommend(), optimizer.history, list(optimizer.trials)
        self.star_label = "recommended" if optimizer.noisy else "best"
        self.values = np.array([math.nan if each.value is None else each.value for each in self.trials])
        self.drawable = np.abs(self.values) <= _LARGEST
        self.failed = np.array([each.state == "failed" for each in self.trials], dtype=bool)
        self.infeasible = np.array([each.state == "complete" and not each.feasible for each in self.trials], dtype=bool)

    def chosen(self, names: Sequence[str | int] | None) -> list[Any]:
        if names is None:
            return self.space.names[:_MOST_PANELS]
        chosen = [names] if isinstance(names, str | int) else list(names)
        if not chosen or any(name not in self.space.axis_of for name in chosen):
            raise ValueError(f"names must list some of the parameters {self.space.names}, got {names!r}")
        return chosen


def _sized(figure: Figure | SubFigure | None, width: float, height: float) -> Figure | SubFigure:
    if figure is not None:
        return figure
    try:
        from matplotlib import pyplot
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError('pictures need matplotlib: pip install "cro-asktell[plot]"') from error
    return pyplot.figure(figsize=(width, height), layout="constrained")


def _whole(figure: Any) -> Figure:
    """Only the outermost figure can be saved or shown."""
    outer: Figure = figure.figure
    return outer if outer is figure else _whole(outer)


def _grid(panels: int) -> tuple[int, int]:
    rows = math.ceil(panels / _PANELS_IN_A_ROW)
    return rows, math.ceil(panels / rows)


def _label(value: Any) -> str:
    """Two dollar signs would start a formula."""
    text = " ".join(str(getattr(value, "__name__", value)).split())
    return (text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}...").replace("$", r"\$")


def _whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)


def _scale_values(study: _Study, axes: Axes) -> None:
    """When minimizing over orders of magnitude, a linear scale would flatten all the good results."""
    values = study.values[study.drawable]
    if len(values) and study.sign > 0 and values.min() >= 0 and len(positive := values[values > 0]):
        lowest, highest = float(positive.min()), float(positive.max())
        if highest > 20 * lowest and lowest > 1e-100 and highest < 1e100:
            if values.min() > 0:
                axes.set_yscale("log")
            else:
                axes.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(lowest)))
    axes.margins(y=0.08)


def _draw_trials(study: _Study, axes: Axes, places: Any) -> None:
    """``places`` holds each trial's position along the x axis, or NaN."""
    here, size = ~np.isnan(places), 22 if len(places) < 500 else 6

    def dots(among: Any, label: str, **style: Any) -> None:
        if (shown := among & here & study.drawable).any():
            axes.scatter(places[shown], study.values[shown], s=size, label=label, **style)

    def edge(among: Any, label: str, height: float, marker: str, colour: str) -> None:
        if (shown := among & here).any():
            style: dict[str, Any] = {"marker": marker, "color": colour, "label": label, "linestyle": "none"}
            axes.plot(places[shown], np.full(shown.sum(), height), transform=axes.get_xaxis_transform(), **style)

    dots(~study.infeasible, "trial", color=_BLUE, alpha=0.55, linewidths=0)
    dots(study.infeasible, "infeasible", facecolors="none", edgecolors=_GREY)
    edge(study.failed, "failed", 0.975 if study.sign > 0 else 0.025, "x", _RED)
    edge(study.values > _LARGEST, "above the scale", 0.975, "^", _GREY)
    edge(study.values < -_LARGEST, "below the scale", 0.025, "v", _GREY)
    if study.recommended is not None and here[best := study.recommended.id] and study.drawable[best]:
        star: dict[str, Any] = {"marker": "*", "color": _ORANGE, "edgecolors": "black", "linewidths": 0.6}
        axes.scatter(places[best], study.values[best], s=170, zorder=3, label=study.star_label, **star)
    _tidy(axes)


def _legend(figure: Any, panels: Sequence[Axes]) -> None:
    """Above the panels, where it can hide no trial."""
    handles = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        figure.legend(handles.values(), handles, loc="outside upper right", ncols=6, frameon=False, fontsize="small")
    else:
        panels[0].text(0.5, 0.5, "no results yet", ha="center", color=_GREY, transform=panels[0].transAxes)


def _draw_progress(study: _Study, figure: Any) -> None:
    axes, ids = figure.subplots(), np.arange(len(study.trials), dtype=float)
    _scale_values(study, axes)
    _draw_trials(study, axes, ids)
    losses = np.where(study.drawable & ~study.infeasible, study.sign * study.values, math.nan)
    if not np.isnan(losses).all():
        axes.step(ids, study.sign * np.fmin.accumulate(losses), where="post", color=_ORANGE, label="best so far")
    axes.set(xlabel="trial", ylabel=f"value ({'lower' if study.sign > 0 else 'higher'} is better)")
    _whole_ticks(axes.xaxis)
    _legend(figure, [axes])


def _draw_parameters(study: _Study, names: list[Any], figure: Any) -> None:
    panels = list(figure.subplots(*_grid(len(names)), sharey=True, squeeze=False).flat)
    for spare in panels[len(names) :]:
        spare.remove()
    points = [entries(trial.params) for trial in study.trials]
    for name, axes in zip(names, panels, strict=False):
        _scale_values(study, axes)
        axes.set_ylabel("value" if axes.get_subplotspec().is_first_col() else "")
        _draw_trials(study, axes, _places(study, name, points, axes))
        axes.set_xlabel(_label(name if study.space.named else f"x{name}"))
    if len(names) < len(study.space.names):
        figure.supxlabel(f"{len(names)} of {len(study.space.names)} parameters", fontsize="small", color=_GREY)
    _legend(figure, panels[: len(names)])


def _places(study: _Study, name: Any, points: list[Any], axes: Axes) -> Any:
    """Sets up the x axis for a parameter, and says where on it each trial lies."""
    axis, dimension = study.space.axis_of[name], study.space.dimensions[study.space.names.index(name)]
    if isinstance(axis, ChoiceAxis):
        ticks = range(0, len(axis.values), math.ceil(len(axis.values) / _MOST_TICKS))
        labels = [_label(axis.values[tick]) for tick in ticks]
        crowded = len(labels) * max(map(len, labels)) > 28
        axes.set_xticks(ticks, labels, rotation=40 if crowded else 0, ha="right" if crowded else "center")
        axes.set_xlim(-0.5, len(axis.values) - 0.5)
        cells = np.array([axis.lookup.find(point[name]) if name in point else None for point in points], dtype=float)
        # Spread sideways by the golden ratio, so that equal results do not hide each other.
        return cells + 0.4 * (np.arange(len(points)) * 0.618034 % 1 - 0.5)
    given = (point.get(name) for point in points)
    places = np.array([value if type(value) in (int, float) else math.nan for value in given], dtype=float)
    places[np.abs(places) > _LARGEST] = math.nan
    if isinstance(dimension, Float | Int) and dimension.log and not (places <= 0).any():
        axes.set_xscale("log")
        _label_short_log_range(axes.xaxis, dimension.high / dimension.low)
    elif isinstance(axis, GridAxis) and axis.whole:
        _whole_ticks(axes.xaxis)
    # The whole range is in view, so that it shows when the best lies at a bound.
    for bound in (getattr(dimension, "low", None), getattr(dimension, "high", None)):
        if bound is not None and abs(bound) <= _LARGEST:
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


def _draw_reactor(study: _Study, figure: Any) -> None:
    energies, reactions, population = figure.subplots(1, 3, sharex=True, width_ratios=[3, 3, 2])
    history = study.history
    results = [entry["results"] for entry in history]
    for kind, colour in (("potential", _BLUE), ("kinetic", _RED), ("buffer", _GREEN)):
        amounts = np.clip([entry[kind] for entry in history], -_LARGEST, _LARGEST)
        energies.plot(results, amounts, color=colour, label=kind)
    for kind in sorted(history[-1]["tried"]):
        (line,) = reactions.plot(results, [entry["tried"].get(kind, 0) for entry in history], label=kind)
        accepted = [entry["accepted"].get(kind, 0) for entry in history]
        reactions.plot(results, accepted, color=line.get_color(), linestyle=":")
    population.step(results, [entry["population"] for entry in history], where="post", color=_GREY)
    for axes, title in (
        (energies, "energy"),
        (reactions, "reactions tried (dotted: accepted)"),
        (population, "molecules"),
    ):
        axes.set(xlabel="results", ylabel=title)
        _whole_ticks(axes.xaxis)
        _tidy(axes)
        if axes is not energies:
            _whole_ticks(axes.yaxis)
            axes.set_ylim(bottom=0)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
