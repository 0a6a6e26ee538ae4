"""The pictures of a study as a whole: its progress, its Pareto front, its learning curves, and its reactor."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..record import Trial
from ..record.objectives import loss_of
from ..record.pareto import shares
from ..space import Array
from ._study import ENDED_EARLY, Snapshot, draw_edge, draw_trials, scale_values
from ._style import BLUE, GREEN, GREY, LARGEST, ORANGE, RED, legend, tidy, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The reference point lies this share of the feasible results' range beyond the worst of them.
_MARGIN = 0.1
_MOST_VOLUMES = 100
# The shares of a panel's width and height that one digit of an id needs.
_ID_ROOM = np.array([0.027, 0.05])
# By state, from the back to the front: the colour, and the mark at the curve's end.
_LOOKS = {"stopped": (GREY, "s"), "failed": (RED, "x"), "complete": (BLUE, "o"), "pending": (GREEN, ">")}


def draw_progress(study: Snapshot, figure: Any) -> None:
    """Draws the results by trial id with the best so far, or with several objectives their hypervolume."""
    axes = figure.subplots()
    (_draw_hypervolume if study.goals.several else _draw_values)(study, axes)
    axes.set_xlabel("trial")
    whole_ticks(axes.xaxis)
    legend(figure, [axes])


def _draw_values(study: Snapshot, axes: Axes) -> None:
    ids = np.arange(len(study.trials), dtype=float)
    scale_values(study, axes)
    draw_trials(study, axes, ids)
    losses = np.where(study.drawable & study.feasible, loss_of(study.objective, study.values), math.nan)
    if not np.isnan(losses).all():
        is_record = losses == np.fmin.accumulate(losses)
        holders = np.maximum.accumulate(np.where(is_record, np.arange(len(ids)), -1))
        best = np.where(holders < 0, math.nan, study.values[holders])
        axes.step(ids, best, where="post", color=ORANGE, label="best so far")
    axes.set_ylabel(study.title())


def _draw_hypervolume(study: Snapshot, axes: Axes) -> None:
    try:
        import moocore
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError('a hypervolume needs moocore: pip install "cro-asktell[plot]"') from error

    axes.set_ylabel("hypervolume\n(share of the results' range)")
    tidy(axes)
    axes.set_ymargin(0.08)
    draw_edge(axes, np.flatnonzero(study.failed), "failed", 0.025, "x", RED)
    has_gaps = np.any([study.by(name).unmeasured for name in study.goals.names], axis=0)
    draw_edge(axes, np.flatnonzero(has_gaps), "partly measured", 0.025, "|", GREEN)
    draw_edge(axes, np.flatnonzero(study.ended_early), ENDED_EARLY, 0.025, "s", RED)
    if not (ids := np.flatnonzero(study.feasible & ~has_gaps)).size:
        return
    measured = np.column_stack([study.by(name).values[ids] for name in study.goals.names])
    scaled = np.maximum(shares(study.goals.losses(measured)), 0) / (1 + _MARGIN)
    counts = np.unique(np.linspace(1, len(ids), _MOST_VOLUMES).round().astype(int))
    volumes = [moocore.hypervolume(scaled[:count], ref=np.ones(scaled.shape[1])) for count in counts]
    steps = [*ids[counts - 1], len(study.trials) - 1], [*volumes, volumes[-1]]
    axes.step(*steps, where="post", color=ORANGE, label="covered by the front so far")


def draw_front(study: Snapshot, figure: Any) -> None:
    """Draws each objective against each other one, as the lower triangle of a scatter-plot matrix."""
    names, others = study.compared, study.compared[1:]
    table = figure.subplots(len(others), len(others), sharex="col", sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(table):
        if column > row:
            axes.remove()
            continue
        across, up = study.by(names[column]), study.by(others[row])
        draw_trade_off(across, up, axes)
        form = "{}\n({})" if len(others) > 1 else "{} ({})"
        axes.set_xlabel(across.title(form) if row == len(others) - 1 else "")
        axes.set_ylabel(up.title(form) if column == 0 else "")
    legend(figure, [axes for (row, column), axes in np.ndenumerate(table) if column <= row])


def draw_trade_off(across: Snapshot, up: Snapshot, axes: Axes) -> None:
    """Draws one objective against another, with the front and its trials' ids."""
    places = np.where(across.drawable, across.values, math.nan)
    scale_values(up, axes)
    scale_values(across, axes, "x")
    draw_trials(up, axes, places)
    if (heights := up.values[up.drawable & across.unmeasured]).size:
        edge = np.full(len(heights), 0.975 if across.sign > 0 else 0.025)
        axes.plot(edge, heights, "_", color=GREEN, label="not measured", transform=axes.get_yaxis_transform())
    front = [trial_id for trial_id in up.front if across.drawable[trial_id] and up.drawable[trial_id]]
    if front:
        axes.scatter(places[front], up.values[front], s=34, color=ORANGE, zorder=2.5, label="front")
    for side, line in ((across, axes.axvline), (up, axes.axhline)):
        for level, style in ((side.objective.low, "--"), (side.objective.high, "--"), (side.objective.target, ":")):
            if level is not None:
                line(level, color=GREY, linestyle=style, linewidth=1, label="bound" if style == "--" else "target")
    axes.set(xlabel=across.title(), ylabel=up.title())
    _write_ids(axes, {trial_id: (places[trial_id], up.values[trial_id]) for trial_id in front}, across, up)


def _write_ids(axes: Axes, points: dict[int, tuple[float, float]], across: Snapshot, up: Snapshot) -> None:
    """Writes ids on the better side of their points, where no trial lies. Those that would collide are left out."""
    axes.margins(0.1)
    axes.autoscale_view()
    to_shares, written = axes.transScale + axes.transLimits, np.empty((0, 2))
    room = _ID_ROOM * [max(2, len(str(max(points, default=0)))), 1]
    best = up.recommended and up.recommended.id
    for trial_id in sorted(points, key=lambda each: each != best):
        place = to_shares.transform(points[trial_id])
        if not (np.abs(written - place) < room).all(axis=1).any():
            written = np.vstack([written, place])
            sides: dict[str, Any] = {
                "ha": "right" if across.sign > 0 else "left",
                "va": "top" if up.sign > 0 else "bottom",
            }
            shift = (-6 if trial_id == best else -4) * across.sign, -3 * up.sign
            style = {"fontsize": 8, "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}, **sides}
            axes.annotate(str(trial_id), points[trial_id], shift, textcoords="offset points", **style)


def _points(trial: Trial) -> Array:
    """A trial's curve as rows of step and value, without the values that have no place on the scale."""
    return np.array([each for each in trial.curve.items() if abs(each[1]) <= LARGEST]).reshape(-1, 2)


def draw_curves(study: Snapshot, figure: Any) -> None:
    """Draws each trial's interim results by step, coloured by the trial's state."""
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
    if early := [points[-1] for trial_id, points in curves.items() if study.ended_early[trial_id]]:
        axes.scatter(*np.transpose(early), s=88, marker="s", facecolors="none", edgecolors=RED, label=ENDED_EARLY)
    if study.recommended is not None and (best := curves.get(study.recommended.id)) is not None:
        star = {"marker": "*", "markevery": [len(best) - 1], "markersize": 13, "markeredgecolor": "black"}
        axes.plot(*best.T, color=ORANGE, linewidth=2, markeredgewidth=0.6, label=study.star_label, **star)
    axes.update_datalim([(1, 1), (study.steps, 1)], updatey=False)
    axes.autoscale(axis="x")
    axes.set(xlabel="step", ylabel=study.title())
    whole_ticks(axes.xaxis)
    tidy(axes)
    legend(figure, [axes])


def draw_reactor(study: Snapshot, figure: Any) -> None:
    """Draws the algorithm's own energies, reactions and population against the number of results."""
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
