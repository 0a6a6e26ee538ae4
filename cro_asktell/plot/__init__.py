"""Pictures of a study. They need matplotlib: ``pip install "cro-asktell[plot]"``.

Each function takes an ``Optimizer`` or a ``Result``. It draws on ``figure``, a figure or a subfigure, and returns the
whole figure. By default that is a new pyplot figure, so ``plt.show()`` shows it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..analysis.effects import SurrogateEffects
from ..analysis.importances import shares
from ..analysis.model_check import check_model
from ._effects import draw_effects, heights
from ._parameters import Labels, draw_parameters, grid, remark_on_omitted
from ._results import draw_curves, draw_front, draw_progress, draw_reactor
from ._study import Snapshot
from ._style import finished, sized

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

__all__ = ["curves", "effects", "front", "overview", "parameters", "progress", "reactor"]
_MOST_EFFECTS = 12


def progress(optimizer: Any, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw every result in the order of the trials, and the best value so far.

    Failed and stopped trials are marked on the worse edge. With several objectives, it draws the hypervolume of the
    results so far.
    """
    study = Snapshot(optimizer)
    figure = sized(figure, 7, 4)
    draw_progress(study, figure)
    return finished(figure)


def parameters(
    optimizer: Any,
    *,
    names: Sequence[str | int] | None = None,
    objective: str | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Draw the result against each parameter, on that parameter's own scale.

    Args:
        names: The parameters to show, or their positions for a list space. By default all are shown, or those that
            matter most if there are more than 24.
        objective: The name of the result to show. By default it is the first that has a direction or a target.
    """
    study = Snapshot(optimizer).by(objective)
    shown = study.chosen(names)
    rows, columns = grid(len(shown))
    labels = Labels(study.space, shown, width := max(5, 3 * columns))
    figure = sized(figure, width, 0.5 + 2.6 * rows + labels.inches)
    draw_parameters(study, shown, labels, figure, remark_on_omitted(study, shown))
    return finished(figure)


def effects(
    optimizer: Any,
    *,
    names: Sequence[str | int] | None = None,
    objective: str | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Draw each parameter's effect and importance according to a model, and how well that model predicts.

    Args:
        names: The parameters to show. By default they are the 12 that matter most.
        objective: The name of the result to show. By default it is the first that has a direction or a target.
    """
    study = Snapshot(optimizer).by(objective)
    if len(drawable := [trial for trial in study.trials if study.drawable[trial.id]]) < 2:
        raise ValueError(f"effects need at least two results{'' if study.goals.plain else f' for {study.name!r}'}")
    model = SurrogateEffects(study.optimizer, study.name, drawable, study.recommended)
    importances = shares(study.optimizer, study.name)
    ranked = [each for each in importances.items() if names is None or each[0] in study.chosen(names)]
    influences = dict(ranked[:_MOST_EFFECTS] if names is None else ranked)
    slices = {name: model.slices(name) for name in influences}
    labels = Labels(study.space, list(influences), 12)
    validation = check_model(study.optimizer, study.name)
    figure = sized(figure, 12, 0.4 + sum(heights(len(influences), labels)))
    draw_effects(study, slices, influences, validation, labels, figure)
    return finished(figure)


def front(optimizer: Any, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw the objectives against each other, and mark the Pareto front."""
    study = Snapshot(optimizer)
    if (panels := len(study.compared) - 1) < 1:
        raise ValueError("a front needs at least two objectives; this study has one")
    figure = sized(figure, max(6.5, 2.8 * panels), max(4.8, 2.5 * panels))
    draw_front(study, figure)
    return finished(figure)


def curves(optimizer: Any, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw the learning curves: each trial's interim results by step, and where it was stopped."""
    study = Snapshot(optimizer)
    if study.steps is None:
        raise ValueError("curves need a study with steps; this one has none")
    figure = sized(figure, 7, 4.5)
    draw_curves(study, figure)
    return finished(figure)


def reactor(optimizer: Any, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw the algorithm's inner state over time: its energies, its reactions and its population."""
    study = Snapshot(optimizer)
    figure = sized(figure, 12, 3.6)
    draw_reactor(study, figure)
    return finished(figure)


def overview(optimizer: Any, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Draw the progress and the parameters in one figure, with the front or the curves if the study has them."""
    study = Snapshot(optimizer)
    shown = study.chosen(None)
    pairs, labels = len(study.compared) - 1, Labels(study.space, shown, 12)
    second = draw_front if pairs else draw_curves if study.steps else None
    heights = [3.6, *[max(4.0, 2.5 * pairs)] * bool(second), 0.4 + 2.6 * grid(len(shown))[0] + labels.inches]
    figure = sized(figure, 12, sum(heights))
    top, *extra, bottom = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat
    draw_progress(study, top)
    if second is not None:
        second(study, extra[0])
    draw_parameters(study, shown, labels, bottom, remark_on_omitted(study, shown))
    return finished(figure)
