"""The picture of ``analysis.effects``: each parameter's effect, which ones matter, and whether to believe it."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.effects import Slice
from ..analysis.model_check import FEWEST_CHECKED, CrossValidation
from ..space.axes import ChoiceAxis
from ..space.space import entries
from ._parameters import Labels, grid, panels_for, places_of, remark_on_omitted, set_up_parameter_axis
from ._study import Snapshot
from ._style import BLUE, GREY, RED, STAR, legend, tidy
from ._text import label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND = "± 2 standard deviations"
# More marks of the settings that were tried would run together.
_MOST_IN_RUG = 200
_VERDICTS = {
    "good": "The model is good: it predicts results that it has not seen.",
    "rough": "The model is rough: it partly predicts results that it has not seen. Believe only the largest effects.",
    "order": "The model puts unseen results in order, but misses their size. Believe only the directions.",
    "bad": "The model is no good: it cannot predict results that it has not seen. Do not rely on these effects.",
    None: f"The model cannot be checked: that needs differing results at {FEWEST_CHECKED} points. "
    "Do not rely on these effects.",
}


def heights(count: int, labels: Labels) -> list[float]:
    """The heights in inches of the picture's upper and lower part, for ``count`` parameters."""
    return [max(3.4, 1.2 + 0.33 * count), 0.7 + 2.6 * grid(count)[0] + labels.inches]


def draw_effects(
    study: Snapshot,
    slices: dict[Any, dict[int, Slice]],
    influences: dict[Any, float],
    validation: CrossValidation | None,
    labels: Labels,
    figure: Any,
) -> None:
    """Draws the influences and the cross-validation above, and the slices below.

    ``influences`` holds the parameters to show, in their order.
    """
    grade = validation and validation.grade
    is_sound = grade not in ("bad", None)
    colour, shown = BLUE if is_sound else GREY, list(influences)
    figure.suptitle(textwrap.fill(_VERDICTS[grade], 110), color="black" if is_sound else RED, fontweight="bold")
    top, bottom = figure.subfigures(2, 1, height_ratios=heights(len(shown), labels))
    bars, held_out = top.subplots(1, 2)
    bars.barh(range(len(shown)), list(influences.values()), color=colour)
    bars.set_yticks(range(len(shown)), list(map(labels.title, shown)), fontsize="small")
    bars.invert_yaxis()
    bars.set_title("Which parameters matter", fontsize="medium")
    bars.set_xlabel(f"share of the modelled change in {label_of(study.name)}")
    tidy(bars)
    draw_validation(study, validation, colour, held_out)
    panels = panels_for(study, len(shown), bottom)
    for name, axes in zip(shown, panels, strict=True):
        draw_slices(study, name, slices[name], labels, colour, axes)
    moved = ["The other parameters stay as in that trial, except as far as the rules make them move."]
    labels.draw_key(bottom, [*(moved if study.has_rules else ()), *remark_on_omitted(study, shown)])
    legend(bottom, panels)


def draw_validation(study: Snapshot, validation: CrossValidation | None, colour: str, axes: Axes) -> None:
    axes.set(xlabel=f"measured {label_of(study.name)}", ylabel="predicted without that result")
    tidy(axes)
    if validation is None:
        axes.text(0.5, 0.5, "too few results", ha="center", color=GREY, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    # Like the bands of the effects, the bars end where the measured results do.
    ends = [validation.measured.min(), validation.measured.max()]
    low, high = (np.clip(validation.mean + side * validation.deviation, *ends) for side in (-2, 2))
    axes.vlines(validation.measured, low, high, colour, alpha=0.2)
    axes.scatter(validation.measured, validation.mean, s=16, color=colour, label="held out")
    axes.plot(ends, ends, color="black", linewidth=0.8)
    explained = f"R² = {validation.explained:z.2f}" if validation.explained > -10 else "R² below -10"
    axes.set_title(f"Unseen results: {explained}, {validation.covered:.0%} within their bars", fontsize="medium")


def draw_slices(study: Snapshot, name: Any, slices: dict[int, Slice], labels: Labels, colour: str, axes: Axes) -> None:
    space, best = study.space, study.recommended
    tried = places_of(space, name, [entries(trial.params) for trial in study.trials if study.drawable[trial.id]])
    set_up_parameter_axis(space, name, tried, labels, axes)
    is_choice = isinstance(space.axis_of[name], ChoiceAxis)
    for position, (trial_id, each) in enumerate(slices.items()):
        places = places_of(space, name, each.points)
        if position:
            style: dict[str, Any] = {"marker": "_", "linestyle": "none"} if is_choice else {"linewidth": 0.7}
            axes.plot(places, each.mean, color=GREY, alpha=0.45, label="from other trials", **style)
            continue
        is_best = best is not None and trial_id == best.id
        label = f"from the {study.star_label} trial" if is_best else f"from trial {trial_id}"
        if is_choice:
            axes.vlines(places, each.low, each.high, colour, alpha=0.25, linewidth=6, label=_BAND)
            axes.plot(places, each.mean, "o", color=colour, markersize=5, zorder=2.5, label=label)
        else:
            band = each.low, each.high
            axes.fill_between(places, *band, color=colour, alpha=0.18, linewidth=0, label=_BAND)
            marker = "o" if space.axis_of[name].size <= len(places) else ""
            axes.plot(places, each.mean, color=colour, marker=marker, markersize=3, zorder=2.5, label=label)
        if best is not None and is_best and study.drawable[best.id]:
            place = places_of(space, name, [entries(best.params)])
            axes.scatter(place, study.values[best.id], s=130, zorder=3, label="its result", **STAR)
    if not is_choice:
        rug: dict[str, Any] = {"color": "black", "alpha": 0.4, "transform": axes.get_xaxis_transform()}
        tried = tried[:: len(tried) // _MOST_IN_RUG + 1]
        axes.plot(tried, np.full(len(tried), 0.015), "|", label="settings tried", **rug)
    tidy(axes)
