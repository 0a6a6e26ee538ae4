"""The picture of ``analysis.pair_map``: a result in colour over two parameters. Brighter is better."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..analysis.pair_map import PairMap
from ..space import Array, ChoiceAxis, entries
from ._parameters import Labels, places_of, set_up_parameter_axis, sideways
from ._study import Snapshot, spans_decades
from ._style import GREY, LARGEST, RED, STAR, inches_across, legend, log_ticks

_CELL_INCHES = 0.42


def _colours(study: Snapshot, values: Array) -> dict[str, Any]:
    from matplotlib.colors import LogNorm, Normalize

    scale = LogNorm if spans_decades(study, values) and values.min() > 0 else Normalize
    cmap = "viridis_r" if study.objective.direction == "minimize" else "viridis"
    return {"cmap": cmap, "norm": scale(values.min(), values.max())}


def _inks(colours: dict[str, Any], values: Any) -> list[str]:
    """For each value, whichever of black and white shows on its colour."""
    from matplotlib.cm import ScalarMappable

    brightness = ScalarMappable(**colours).to_rgba(np.asarray(values)) @ [0.3, 0.6, 0.1, 0]
    return ["black" if each > 0.5 else "white" for each in brightness]


def _draw_scale(study: Snapshot, colours: dict[str, Any], figure: Any, axes: Any) -> None:
    from matplotlib.cm import ScalarMappable

    bar = figure.colorbar(ScalarMappable(**colours), ax=axes, label=study.title("{}\n({})"), aspect=25, pad=0.03)
    bar.outline.set_visible(False)
    if bar.ax.get_yscale() == "log":
        log_ticks(bar.ax.yaxis, colours["norm"].vmin, colours["norm"].vmax)


def draw_heat_map(study: Snapshot, pair: Sequence[Any], table: PairMap, labels: Labels, figure: Any) -> None:
    """Draws a cell for each two values, with its number if there is room. The recommended one has a frame."""
    axes, is_known = figure.subplots(), ~np.isnan(table.results)
    colours = _colours(study, table.results[is_known])
    edges = (np.arange(len(values) + 1) - 0.5 for values in (table.across, table.up))
    axes.pcolormesh(*edges, table.results, edgecolors="white", linewidth=1, **colours)
    for name, values, along in zip(pair, (table.across, table.up), (axes.xaxis, axes.yaxis), strict=True):
        labels.label_choices(values, along)
        along.set_label_text(labels.title(name))
    axes.invert_yaxis()
    axes.set_facecolor("#f0f0f0")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    if len(table.across) * _CELL_INCHES <= inches_across(figure) - 1.5 and len(table.up) <= 24:
        for row, column in np.argwhere(is_known):
            (ink,) = _inks(colours, [result := table.results[row, column]])
            axes.text(column, row, f"{result:.4g}", ha="center", va="center", color=ink, fontsize=8.5)
    else:
        _draw_scale(study, colours, figure, axes)
    assert study.recommended is not None
    best = entries(study.recommended.params)
    x, y = (_position(study, name, best[name]) for name in pair)
    frame = x + np.array([-1, 1, 1, -1, -1]) / 2, y + np.array([-1, -1, 1, 1, -1]) / 2
    axes.plot(*frame, color=RED, linewidth=2, clip_on=False, label=study.star_label)
    labels.draw_key(figure)
    legend(figure, [axes])


def _position(study: Snapshot, name: Any, value: Any) -> float:
    """Which cell holds a value, counting from 0; or NaN."""
    axis: Any = study.space.axis_of[name]
    cell, is_exact = axis.locate(value)
    return float(cell - axis.first) if is_exact else np.nan


def draw_surface(study: Snapshot, pair: Sequence[Any], surface: PairMap | None, labels: Labels, figure: Any) -> None:
    """Draws the trials as dots in the colours of their results, on the model's ``surface`` if there is one."""
    axes, space, points = figure.subplots(), study.space, [entries(trial.params) for trial in study.trials]
    predicted = np.empty(0) if surface is None else surface.results[np.abs(surface.results) <= LARGEST]
    colours, places = _colours(study, np.append(study.values[study.drawable], predicted)), []
    for name, side in zip(pair, "xy", strict=True):
        set_up_parameter_axis(space, name, along := places_of(space, name, points), labels, axes, side)
        places.append(along + sideways(len(along)) if isinstance(space.axis_of[name], ChoiceAxis) else along)
    if surface is not None:
        sides = zip(pair, (surface.across, surface.up), (axes.get_xscale(), axes.get_yscale()), strict=True)
        edges = [
            _edges(places_of(space, name, [{name: each} for each in values]), scale) for name, values, scale in sides
        ]
        axes.pcolormesh(*edges, surface.results, rasterized=True, zorder=0, **colours)
    x, y = places
    # The best are drawn last, so that nothing hides them.
    shown = np.flatnonzero(study.drawable)
    shown = shown[np.argsort(-study.sign * study.values[shown], kind="stable")]
    size, rim = (26, 0.6) if len(shown) < 500 else (6, 0.15)
    dots = {"s": size, "edgecolors": _inks(colours, study.values[shown]), "linewidths": rim, "clip_on": False}
    axes.scatter(x[shown], y[shown], c=study.values[shown], label="trial", **dots, **colours)
    for among, label, marker, colour in ((study.stopped, "stopped", "+", GREY), (study.failed, "failed", "x", RED)):
        if among.any():
            axes.scatter(x[among], y[among], s=size, marker=marker, color=colour, zorder=0.9, label=label)
    assert study.recommended is not None
    best = study.recommended.id
    axes.scatter(x[best], y[best], s=170, zorder=3, clip_on=False, label=study.star_label, **STAR)
    axes.yaxis.set_inverted(isinstance(space.axis_of[pair[1]], ChoiceAxis))  # a list reads from the top
    axes.spines[["top", "right"]].set_visible(False)
    _draw_scale(study, colours, figure, axes)
    labels.draw_key(figure)
    legend(figure, [axes])


def _edges(centres: Array, scale: str) -> Array:
    """The borders of cells that lie halfway between their centres, as the eye sees it."""
    scaled = np.log(centres) if scale == "log" else centres
    halves = np.diff(scaled) / 2
    edges = np.concatenate([scaled[:1] - halves[:1], scaled[:-1] + halves, scaled[-1:] + halves[-1:]])
    return np.exp(edges) if scale == "log" else edges
