"""A result against each parameter."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..space.axes import ChoiceAxis
from ..space.space import entries
from ._names import Names
from ._scales import places_of, set_up
from ._study import Study, draw_trials, scale_values
from ._style import GREY, label_of, legend

_PANELS_IN_A_ROW = 4


def grid(panels: int) -> tuple[int, int]:
    rows = math.ceil(panels / _PANELS_IN_A_ROW)
    return rows, math.ceil(panels / rows)


def panels_for(study: Study, count: int, figure: Any) -> list[Any]:
    """They share the result's axis."""
    panels = list(figure.subplots(*grid(count), sharey=True, squeeze=False).flat)
    for spare in panels[count:]:
        spare.remove()
    for axes in panels[:count]:
        axes.set_ylabel(label_of(study.name) if axes.get_subplotspec().is_first_col() else "")
    return panels[:count]


def share_shown(study: Study, shown: list[Any]) -> list[str]:
    return [f"{len(shown)} of {len(study.space.names)} parameters"] if len(shown) < len(study.space.names) else []


def draw_parameters(study: Study, shown: list[Any], names: Names, figure: Any) -> None:
    panels, points = panels_for(study, len(shown), figure), [entries(trial.params) for trial in study.trials]
    for name, axes in zip(shown, panels, strict=True):
        scale_values(study, axes)
        set_up(study.space, name, places := places_of(study.space, name, points), names, axes)
        lost = [name in point and trial.state == "complete" for point, trial in zip(points, study.trials, strict=True)]
        if count := int((np.isnan(places) & np.array(lost, dtype=bool)).sum()):
            axes.set_title(f"{count:,} not shown: no longer in the space", fontsize="small", color=GREY)
        if isinstance(study.space.axis_of[name], ChoiceAxis):
            # Spread sideways by the golden ratio, so that equal results do not hide each other.
            places += 0.4 * (np.arange(len(points)) * 0.618034 % 1 - 0.5)
        draw_trials(study, axes, places)
    names.draw_key(figure, share_shown(study, shown))
    legend(figure, panels)
