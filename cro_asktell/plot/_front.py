"""The objectives against each other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._study import Study, draw_trials, scale_values
from ._style import GREY, ORANGE, legend


def draw_front(study: Study, figure: Any) -> None:
    """The lower triangle of a table of pairs."""
    names, others = study.compared, study.compared[1:]
    table = figure.subplots(len(others), len(others), sharex="col", sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(table):
        if column > row:
            axes.remove()
            continue
        across, up = study.by(names[column]), study.by(others[row])
        places = np.where(across.drawable, across.values, math.nan)
        scale_values(up, axes)
        scale_values(across, axes, "x")
        draw_trials(up, axes, places)
        front = [trial_id for trial_id in study.front if across.drawable[trial_id] and up.drawable[trial_id]]
        if front:
            axes.scatter(places[front], up.values[front], s=34, color=ORANGE, zorder=2.5, label="front")
        for side, line in ((across, axes.axvline), (up, axes.axhline)):
            for level, style in ((side.objective.low, "--"), (side.objective.high, "--"), (side.objective.target, ":")):
                if level is not None:
                    line(level, color=GREY, linestyle=style, linewidth=1, label="bound" if style == "--" else "target")
        form = "{}\n({})" if len(others) > 1 else "{} ({})"
        axes.set_xlabel(across.title(form) if row == len(others) - 1 else "")
        axes.set_ylabel(up.title(form) if column == 0 else "")
    legend(figure, [axes for (row, column), axes in np.ndenumerate(table) if column <= row])
