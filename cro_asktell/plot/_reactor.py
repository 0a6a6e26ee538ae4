"""The search's own chemistry over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._study import Study
from ._style import BLUE, GREEN, GREY, LARGEST, RED, tidy, whole_ticks


def draw_reactor(study: Study, figure: Any) -> None:
    energies, reactions, population = figure.subplots(1, 3, sharex=True, width_ratios=[3, 3, 2])
    figure.suptitle(
        "Inside the search algorithm. Its terms are borrowed from chemistry, and say nothing about your experiments.",
        color=GREY,
    )
    history = study.history
    results = [entry["results"] for entry in history]
    for kind, colour in (("potential", BLUE), ("kinetic", RED), ("buffer", GREEN)):
        amounts = np.clip([entry[kind] for entry in history], -LARGEST, LARGEST)
        energies.plot(results, amounts, color=colour, label=kind)
    for kind in sorted(history[-1]["tried"]):
        (line,) = reactions.plot(results, [entry["tried"].get(kind, 0) for entry in history], label=kind)
        accepted = [entry["accepted"].get(kind, 0) for entry in history]
        reactions.plot(results, accepted, color=line.get_color(), linestyle=":")
    if not history[-1]["tried"]:  # as with a pool or with shared settings, where the model chooses directly
        reactions.text(0.5, 0.5, "none so far", ha="center", color=GREY, transform=reactions.transAxes)
    population.step(results, [entry["population"] for entry in history], where="post", color=GREY)
    for axes, title in (
        (energies, "the search's energy"),
        (reactions, "the search's moves\n(dotted: accepted)"),
        (population, "points that the search keeps"),
    ):
        axes.set(xlabel="results", ylabel=title)
        whole_ticks(axes.xaxis)
        tidy(axes)
        if axes is not energies:
            whole_ticks(axes.yaxis)
            axes.set_ylim(bottom=0)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
