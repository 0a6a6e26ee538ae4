"""Each trial's interim results, step by step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..record import Trial
from ..space import Array
from ._study import Study, scale_values
from ._style import BLUE, GREEN, GREY, LARGEST, ORANGE, RED, legend, tidy, whole_ticks

# By state, from the back to the front: the colour, and the mark at the curve's end.
_LOOKS = {"stopped": (GREY, "s"), "failed": (RED, "x"), "complete": (BLUE, "o"), "pending": (GREEN, ">")}


def _points(trial: Trial) -> Array:
    """Rows of step and value, without those that have no place on the scale."""
    return np.array([each for each in trial.curve.items() if abs(each[1]) <= LARGEST]).reshape(-1, 2)


def draw_curves(study: Study, figure: Any) -> None:
    axes = figure.subplots()
    curves = {trial.id: points for trial in study.trials if trial.state in _LOOKS and len(points := _points(trial))}
    scale_values(study, axes, values=np.concatenate([np.empty(0), *(points[:, 1] for points in curves.values())]))
    for state, (colour, marker) in _LOOKS.items():
        if among := [points for trial_id, points in curves.items() if study.trials[trial_id].state == state]:
            # One line with gaps draws far faster than one for each trial.
            joined = np.concatenate([np.vstack([points, [math.nan, math.nan]]) for points in among])
            ends = (np.cumsum([len(points) + 1 for points in among]) - 2).tolist()
            style = {"marker": marker, "markevery": ends, "markersize": 4, "linewidth": 1, "alpha": 0.7}
            axes.plot(*joined.T, color=colour, label=state, **style)
    if study.recommended is not None and (best := curves.get(study.recommended.id)) is not None:
        star = {"marker": "*", "markevery": [len(best) - 1], "markersize": 13, "markeredgecolor": "black"}
        axes.plot(*best.T, color=ORANGE, linewidth=2, markeredgewidth=0.6, label=study.star_label, **star)
    axes.update_datalim([(1, 1), (study.steps, 1)], updatey=False)
    axes.autoscale(axis="x")
    axes.set(xlabel="step", ylabel=study.title())
    whole_ticks(axes.xaxis)
    tidy(axes)
    legend(figure, [axes])
