"""Each parameter's modelled effect, which parameters matter, and whether to believe it."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ..space.axes import ChoiceAxis
from ..space.space import entries
from ._model import FEWEST_CHECKED, Check, Slice
from ._names import Names
from ._parameters import grid, panels_for, share_shown
from ._scales import places_of, set_up
from ._study import Study
from ._style import BLUE, GREY, ORANGE, RED, label_of, legend, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND = "± 2 standard deviations"
_VERDICTS = {
    "good": "The model is good: it predicts results that it has not seen.",
    "rough": "The model is rough: it partly predicts results that it has not seen. Believe only the largest effects.",
    "order": "The model puts unseen results in order, but misses their size. Believe only the directions.",
    "bad": "The model is no good: it cannot predict results that it has not seen. Do not rely on these effects.",
    None: f"The model cannot be checked: that needs differing results at {FEWEST_CHECKED} points. "
    "Do not rely on these effects.",
}


def heights(count: int, names: Names) -> list[float]:
    return [max(3.4, 1.2 + 0.33 * count), 0.7 + 2.6 * grid(count)[0] + names.inches]


def draw_effects(
    study: Study,
    slices: dict[Any, dict[int, Slice]],
    influences: dict[Any, float],
    check: Check | None,
    names: Names,
    figure: Any,
) -> None:
    """``influences`` holds the parameters to show, in their order."""
    grade = check and check.grade
    is_sound = grade not in ("bad", None)
    colour, shown = BLUE if is_sound else GREY, list(influences)
    figure.suptitle(textwrap.fill(_VERDICTS[grade], 110), color="black" if is_sound else RED, fontweight="bold")
    top, bottom = figure.subfigures(2, 1, height_ratios=heights(len(shown), names))
    bars, held_out = top.subplots(1, 2)
    bars.barh(range(len(shown)), list(influences.values()), color=colour)
    bars.set_yticks(range(len(shown)), list(map(names.title, shown)), fontsize="small")
    bars.invert_yaxis()
    bars.set_title("Which parameters matter", fontsize="medium")
    bars.set_xlabel(f"modelled change in {label_of(study.name)}\nover the parameter's range")
    tidy(bars)
    _draw_check(study, check, colour, held_out)
    panels = panels_for(study, len(shown), bottom)
    for name, axes in zip(shown, panels, strict=True):
        _draw_slices(study, name, slices[name], names, colour, axes)
    moved = ["The other parameters stay as in that trial, except as far as the rules make them move."]
    names.draw_key(bottom, [*(moved if study.has_rules else ()), *share_shown(study, shown)])
    legend(bottom, panels)


def _draw_check(study: Study, check: Check | None, colour: str, axes: Axes) -> None:
    axes.set(xlabel=f"measured {label_of(study.name)}", ylabel="predicted without that result")
    tidy(axes)
    if check is None:
        axes.text(0.5, 0.5, "too few results", ha="center", color=GREY, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.vlines(check.measured, check.mean - 2 * check.deviation, check.mean + 2 * check.deviation, colour, alpha=0.2)
    axes.scatter(check.measured, check.mean, s=16, color=colour, label="held out")
    ends = [check.measured.min(), check.measured.max()]
    axes.plot(ends, ends, color="black", linewidth=0.8)
    explained = f"R² = {check.explained:z.2f}" if check.explained > -10 else "R² below -10"
    axes.set_title(f"Unseen results: {explained}, {check.covered:.0%} within their bars", fontsize="medium")


def _draw_slices(study: Study, name: Any, slices: dict[int, Slice], names: Names, colour: str, axes: Axes) -> None:
    space, best = study.space, study.recommended
    tried = places_of(space, name, [entries(trial.params) for trial in study.trials if study.drawable[trial.id]])
    set_up(space, name, tried, names, axes)
    is_choice = isinstance(space.axis_of[name], ChoiceAxis)
    for position, (trial_id, each) in enumerate(slices.items()):
        places, reach = places_of(space, name, each.points), 2 * each.deviation
        if position:
            style: dict[str, Any] = {"marker": "_", "linestyle": "none"} if is_choice else {"linewidth": 0.7}
            axes.plot(places, each.mean, color=GREY, alpha=0.45, label="from other trials", **style)
            continue
        is_best = best is not None and trial_id == best.id
        label = f"from the {study.star_label} trial" if is_best else f"from trial {trial_id}"
        if is_choice:
            axes.vlines(places, each.mean - reach, each.mean + reach, colour, alpha=0.25, linewidth=6, label=_BAND)
            axes.plot(places, each.mean, "o", color=colour, markersize=5, zorder=2.5, label=label)
        else:
            band = each.mean - reach, each.mean + reach
            axes.fill_between(places, *band, color=colour, alpha=0.18, linewidth=0, label=_BAND)
            marker = "o" if space.axis_of[name].size <= len(places) else ""
            axes.plot(places, each.mean, color=colour, marker=marker, markersize=3, zorder=2.5, label=label)
        if best is not None and is_best and study.drawable[best.id]:
            star: dict[str, Any] = {"marker": "*", "color": ORANGE, "edgecolors": "black", "linewidths": 0.6}
            place = places_of(space, name, [entries(best.params)])
            axes.scatter(place, study.values[best.id], s=130, zorder=3, label="its result", **star)
    if not is_choice:
        rug: dict[str, Any] = {"color": "black", "alpha": 0.4, "transform": axes.get_xaxis_transform()}
        axes.plot(tried, np.full(len(tried), 0.015), "|", label="settings tried", **rug)
    tidy(axes)
