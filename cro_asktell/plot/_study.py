"""A study as the pictures read it, and the marks by which every picture shows its trials."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.feasibility import is_infeasible
from ..analysis.importances import shares
from ..common import checks
from ..study.view import StudyView, optimizer_of
from ._style import BLUE, GREEN, GREY, LARGEST, RED, STAR, log_ticks, tidy
from ._text import label_of, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _LONGEST_BESIDE_GOAL = 24, 16
ENDED_EARLY = "ended early"


class Snapshot:
    """A study at one moment, since other threads may go on telling it results.

    Its arrays are indexed by trial id. ``values`` holds the results of one objective, which ``by`` chooses, and
    ``drawable`` says which of them have a place on an axis. ``unmeasured`` marks the complete trials that lack it.
    """

    def __init__(self, study: Any) -> None:
        optimizer = optimizer_of(study)
        self.optimizer, view = optimizer, StudyView(optimizer)
        self.space, self.goals = view.space.unrestricted, view.goals
        # Trials are only ever added, so those that are read last hold the recommended one and the front.
        self.recommended, self.front = optimizer.recommend(), [trial.id for trial in optimizer.front]
        self.history, self.trials = optimizer.history, list(optimizer.trials)
        self.star_label = "recommended" if optimizer.noisy else "most balanced" if self.goals.several else "best"
        if self.recommended is not None and self.recommended.reason:
            self.star_label += f" ({ENDED_EARLY})"
        self.has_rules, self.steps = bool(optimizer.rules), optimizer.steps
        self.failed = np.array([each.state == "failed" for each in self.trials], dtype=bool)
        self.stopped = np.array([each.state == "stopped" for each in self.trials], dtype=bool)
        self.infeasible = np.array([is_infeasible(view, each) for each in self.trials], dtype=bool)
        self.complete = np.array([each.state == "complete" for each in self.trials], dtype=bool)
        self.feasible = np.array([each.feasible for each in self.trials], dtype=bool)
        self.ended_early = self.complete & np.array([bool(each.reason) for each in self.trials], dtype=bool)
        self.compared = list(self.goals.sought if self.goals.several else self.goals.names)
        self._look_at(self.goals.first)

    def _look_at(self, name: str) -> None:
        self.name, self.objective = name, self.goals.objectives[name]
        self.sign = -1.0 if self.objective.direction == "maximize" else 1.0
        self.values = np.array([(each.values or {}).get(name) for each in self.trials], dtype=float)  # None is NaN
        self.unmeasured = self.complete & np.isnan(self.values)
        self.drawable = np.abs(self.values) <= LARGEST

    def by(self, name: str | None) -> Snapshot:
        """The same, with another objective's results as its values."""
        other = copy.copy(self)
        if name is not None:
            Snapshot._look_at(other, checks.one_of("objective", name, self.goals.names))
        return other

    def title(self, form: str = "{} ({})") -> str:
        objective = self.objective
        if width_of(self.name) > _LONGEST_BESIDE_GOAL:
            form = "{}\n({})"
        if objective.target is not None:
            return form.format(label_of(self.name), f"target {objective.target:g}")
        better = f"{'lower' if self.sign > 0 else 'higher'} is better"
        return form.format(label_of(self.name), better) if objective.direction else label_of(self.name)

    def chosen(self, names: Sequence[str | int] | None) -> list[Any]:
        """The parameters to draw: the user's ``names`` once they are checked, or else those that there is room for."""
        if names is None:
            is_too_many = len(self.space.names) > _MOST_PANELS
            return list(shares(self.optimizer, self.name))[:_MOST_PANELS] if is_too_many else list(self.space.names)
        chosen = [names] if isinstance(names, str | int) else list(names)
        if not chosen or any(name not in self.space.axis_of for name in chosen):
            raise ValueError(f"names must list some of the parameters {self.space.names}, got {names!r}")
        return chosen


def spans_decades(study: Snapshot, values: Any) -> bool:
    """Whether results are minimized over orders of magnitude, where a linear scale would flatten the good ones."""
    if not len(positive := values[values > 0]) or study.objective.direction != "minimize" or values.min() < 0:
        return False
    return bool(positive.max() > 20 * positive.min() and positive.min() > 1e-100 and positive.max() < 1e100)


def scale_values(study: Snapshot, axes: Axes, along: str = "y", values: Any = None) -> None:
    """Sets the scale of the result's axis."""
    values = study.values[study.drawable] if values is None else values
    if spans_decades(study, values):
        lowest, set_scale = float(values[values > 0].min()), getattr(axes, f"set_{along}scale")
        if values.min() > 0:
            set_scale("log")
        else:
            set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(lowest)))
        log_ticks(getattr(axes, f"{along}axis"), lowest, float(values.max()), from_zero=values.min() == 0)
    getattr(axes, f"set_{along}margin")(0.08)


def draw_edge(axes: Axes, places: Any, label: str, height: float, marker: str, colour: str) -> None:
    """Marks trials that have no place on the result's scale. ``height`` is a share of the panel."""
    if len(places):
        style: dict[str, Any] = {"marker": marker, "color": colour, "label": label, "linestyle": "none"}
        axes.plot(places, np.full(len(places), height), transform=axes.get_xaxis_transform(), **style)


def draw_trials(study: Snapshot, axes: Axes, places: Any) -> None:
    """Marks every trial by its result and its state. ``places`` holds each one's position along the x axis, or NaN."""
    here, size = ~np.isnan(places), 22 if len(places) < 500 else 6

    def dots(among: Any, label: str, scale: float = 1, **style: Any) -> None:
        if (shown := among & here & study.drawable).any():
            axes.scatter(places[shown], study.values[shown], s=scale * size, label=label, **style)

    def edge(among: Any, label: str, height: float, marker: str, colour: str) -> None:
        draw_edge(axes, places[among & here], label, height, marker, colour)

    dots(~study.infeasible, "trial", color=BLUE, alpha=0.55, linewidths=0)
    dots(study.infeasible, "infeasible", facecolors="none", edgecolors=GREY)
    dots(study.ended_early, ENDED_EARLY, 4, marker="s", facecolors="none", edgecolors=RED, zorder=3.5)
    edge(study.unmeasured, "not measured", 0.975 if study.sign > 0 else 0.025, "|", GREEN)
    edge(study.stopped, "stopped", 0.975 if study.sign > 0 else 0.025, "|", GREY)
    edge(study.failed, "failed", 0.975 if study.sign > 0 else 0.025, "x", RED)
    edge(study.values > LARGEST, "above the scale", 0.975, "^", GREY)
    edge(study.values < -LARGEST, "below the scale", 0.025, "v", GREY)
    if study.recommended is not None and here[best := study.recommended.id] and study.drawable[best]:
        axes.scatter(places[best], study.values[best], s=170, zorder=3, label=study.star_label, **STAR)
    tidy(axes)
