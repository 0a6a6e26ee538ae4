"""Panels with a parameter along the x axis: their labels, scales and layout, and the results drawn on them."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..space import Array, Space
from ..space.axes import ChoiceAxis, GridAxis
from ..space.space import entries
from ._study import Snapshot, draw_trials, scale_values
from ._style import GREY, LARGEST, legend, log_ticks, whole_ticks
from ._text import LINE, MOST_LINES, escaped, label_of, letters_in, text_of, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 24
_LONGEST_TICK = 20
_LONGEST_IN_KEY = 300
# Of the key's small type, in which all letters are equally wide.
_LETTERS_PER_INCH, _INCHES_PER_LINE = 14, 0.14
_MOST_LEVELS_LABELLED = 6
_PANELS_IN_A_ROW = 4


def _ticks(values: Sequence[Any]) -> range:
    return range(0, len(values), math.ceil(len(values) / _MOST_TICKS))


class Labels:
    """Fits the names of parameters and choices, of any length, on their axes.

    A name is wrapped where it fits. Otherwise it is cut, numbered, and given whole in a key below the picture.
    """

    def __init__(self, space: Space, shown: Sequence[Any], inches: float) -> None:
        """Prepares the labels of the parameters that are ``shown``, for a picture that is ``inches`` wide."""
        self._space = space
        long = [text for name in shown if width_of(text := self._title(name)) > LINE * MOST_LINES]
        for axis in (space.axis_of[name] for name in shown):
            if isinstance(axis, ChoiceAxis):
                long += [
                    text for tick in _ticks(axis.values) if width_of(text := text_of(axis.values[tick])) > _LONGEST_TICK
                ]
        self._numbers = {text: number for number, text in enumerate(dict.fromkeys(long), 1)}
        width = int(inches * _LETTERS_PER_INCH)
        self._key = [
            line
            for text, number in self._numbers.items()
            for line in textwrap.wrap(
                f"[{number}] {text[:_LONGEST_IN_KEY]}",
                letters_in(width, text),
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
        ]
        # What the key and the upright labels add to the picture's height.
        self.inches = _INCHES_PER_LINE * len(self._key) + (1.2 if self._key else 0)

    def _title(self, name: Any) -> str:
        return text_of(name if self._space.named else f"x{name}")

    def _cut(self, text: str, room: int) -> str:
        return f"[{self._numbers[text]}] {text[: letters_in(room - 6, text)]}…" if text in self._numbers else text

    def title(self, name: Any) -> str:
        text = self._cut(self._title(name), LINE)
        return escaped("\n".join(textwrap.wrap(text, letters_in(LINE, text))))

    def label_choices(self, values: Sequence[Any], along: Any) -> None:
        ticks = _ticks(values)
        texts = [self._cut(text_of(values[tick]), _LONGEST_TICK) for tick in ticks]
        style: dict[str, Any] = {}
        if along.axis_name == "x" and len(texts) * max(map(width_of, texts)) > LINE:
            # Slanted lines are closer together than upright ones.
            style = {"rotation": 90} if len(texts) > 6 else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        if style or len(texts) > 8:
            style["fontsize"] = 7 if len(texts) > 14 else 8
        along.set_ticks(ticks, list(map(escaped, texts)), **style)

    def draw_key(self, figure: Any, remarks: Sequence[str] = ()) -> None:
        if lines := [*remarks, *self._key]:
            figure.supxlabel(
                escaped("\n".join(lines)), x=0.01, ha="left", fontsize=8, family="monospace", color="#555555"
            )


def places_of(space: Space, name: Any, points: Sequence[Any]) -> Array:
    """Where each point lies along the parameter, or NaN."""
    axis = space.axis_of[name]
    if isinstance(axis, ChoiceAxis):
        return np.array([axis.lookup.find(point[name]) if name in point else None for point in points], dtype=float)
    given = (point.get(name) for point in points)
    places = np.array([value if type(value) in (int, float) else math.nan for value in given], dtype=float)
    return np.where(np.abs(places) > LARGEST, math.nan, places)


def set_up_parameter_axis(space: Space, name: Any, places: Array, labels: Labels, axes: Axes, side: str = "x") -> None:
    """Gives one side of a panel the label, scale, ticks and range of the parameter ``name``."""
    axis, dimension = space.axis_of[name], space.dimensions[space.names.index(name)]
    along = getattr(axes, f"{side}axis")
    along.set_label_text(labels.title(name))
    if isinstance(axis, ChoiceAxis):
        labels.label_choices(axis.values, along)
        getattr(axes, f"set_{side}lim")(-0.5, len(axis.values) - 0.5)
        return
    levels = sorted(getattr(dimension, "values", ()))
    bounds = levels[:: max(len(levels) - 1, 1)] or [getattr(dimension, end, None) for end in ("low", "high")]
    if getattr(dimension, "log", False) and not (places <= 0).any():
        getattr(axes, f"set_{side}scale")("log")
        log_ticks(along, bounds[0] or axis.decode(0.0), bounds[-1] or axis.decode(1.0))  # a Normal's ends may be open
    elif isinstance(axis, GridAxis) and axis.whole:
        whole_ticks(along)
    if 0 < len(levels) <= _MOST_LEVELS_LABELLED and _are_spread([axis.encode(level)[0] for level in levels]):
        along.set_ticks(levels, [f"{level:g}" for level in levels])
        along.set_ticks([], minor=True)
    # The whole range is in view, so that it shows when the best lies at a bound.
    for bound in bounds:
        if bound is not None and abs(bound) <= LARGEST:
            axes.update_datalim([(bound, bound)], updatex=side == "x", updatey=side == "y")
    axes.autoscale(axis="x" if side == "x" else "y")


def _are_spread(coordinates: list[float]) -> bool:
    return bool(np.diff(coordinates).min(initial=1) > 0.12)


def sideways(count: int) -> Array:
    """Shifts by the golden ratio for the trials at one choice, so that equal results do not hide each other."""
    return 0.4 * (np.arange(count) * 0.618034 % 1 - 0.5)


def grid(panels: int) -> tuple[int, int]:
    """The rows and columns in which so many panels are laid out."""
    rows = math.ceil(panels / _PANELS_IN_A_ROW)
    return rows, math.ceil(panels / rows)


def panels_for(study: Snapshot, count: int, figure: Any) -> list[Any]:
    """Makes ``count`` panels that share the result's axis."""
    panels = list(figure.subplots(*grid(count), sharey=True, squeeze=False).flat)
    for spare in panels[count:]:
        spare.remove()
    for axes in panels[:count]:
        axes.set_ylabel(label_of(study.name) if axes.get_subplotspec().is_first_col() else "")
    return panels[:count]


def remark_on_omitted(study: Snapshot, shown: list[Any]) -> list[str]:
    return [f"{len(shown)} of {len(study.space.names)} parameters"] if len(shown) < len(study.space.names) else []


def draw_parameters(study: Snapshot, shown: list[Any], labels: Labels, figure: Any, remarks: Sequence[str]) -> None:
    """Draws the results against each of the parameters that are ``shown``."""
    panels, points = panels_for(study, len(shown), figure), [entries(trial.params) for trial in study.trials]
    for name, axes in zip(shown, panels, strict=True):
        scale_values(study, axes)
        set_up_parameter_axis(study.space, name, places := places_of(study.space, name, points), labels, axes)
        lost = [name in point and trial.state == "complete" for point, trial in zip(points, study.trials, strict=True)]
        if count := int((np.isnan(places) & np.array(lost, dtype=bool)).sum()):
            axes.set_title(f"{count:,} not shown: no longer in the space", fontsize="small", color=GREY)
        if isinstance(study.space.axis_of[name], ChoiceAxis):
            places += sideways(len(points))
        draw_trials(study, axes, places)
    labels.draw_key(figure, remarks)
    legend(figure, panels)
