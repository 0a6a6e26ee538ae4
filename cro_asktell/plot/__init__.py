"""Pictures of a study. They need matplotlib: ``pip install "cro-asktell[plot]"``.

Each function draws on ``figure``, a figure or a subfigure, and returns the whole figure. By default that is a new
pyplot figure, so ``plt.show()`` shows it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..analysis.effects import SurrogateEffects
from ..analysis.importances import shares
from ..analysis.model_check import check_model
from ..study.optimizer import Optimizer
from ._effects import draw_effects, heights
from ._parameters import Labels, draw_parameters, grid, remark_on_omitted
from ._results import draw_curves, draw_front, draw_progress, draw_reactor
from ._study import Snapshot
from ._style import finished, sized

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

__all__ = ["curves", "effects", "front", "overview", "parameters", "progress", "reactor"]
_MOST_EFFECTS = 12


def progress(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Every result by trial id, and the best value so far. Failed and stopped trials are on the worse edge.

    With several objectives it is the hypervolume of the results so far.
    """
    study = Snapshot(optimizer)
    figure = sized(figure, 7, 4)
    draw_progress(study, figure)
    return finished(figure)


def parameters(
    optimizer: Optimizer,
    *,
    names: Sequence[str | int] | None = None,
    objective: str | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """The value against each parameter, on that parameter's own scale.

    ``names`` picks the parameters (positions, for a list space). By default they are all, or of more than 24 those
    that matter most. ``objective`` picks the result; by default it is the first that is sought.
    """
    study = Snapshot(optimizer).by(objective)
    shown = study.chosen(names)
    rows, columns = grid(len(shown))
    labels = Labels(study.space, shown, width := max(5, 3 * columns))
    figure = sized(figure, width, 0.5 + 2.6 * rows + labels.inches)
    draw_parameters(study, shown, labels, figure, remark_on_omitted(study, shown))
    return finished(figure)


def effects(
    optimizer: Optimizer,
    *,
    names: Sequence[str | int] | None = None,
    objective: str | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Each parameter's modelled effect, which matter most, and how well the model predicts unseen results.

    ``names`` picks the parameters; by default they are the 12 that matter most. ``objective`` picks the result.
    """
    study = Snapshot(optimizer).by(objective)
    if len(drawable := [trial for trial in study.trials if study.drawable[trial.id]]) < 2:
        raise ValueError(f"effects need at least two results{'' if study.goals.plain else f' for {study.name!r}'}")
    model = SurrogateEffects(optimizer, study.name, drawable, study.recommended)
    ranked = [each for each in shares(optimizer, study.name).items() if names is None or each[0] in study.chosen(names)]
    influences = dict(ranked[:_MOST_EFFECTS] if names is None else ranked)
    slices = {name: model.slices(name) for name in influences}
    labels = Labels(study.space, list(influences), 12)
    validation = check_model(optimizer, study.name)
    figure = sized(figure, 12, 0.4 + sum(heights(len(influences), labels)))
    draw_effects(study, slices, influences, validation, labels, figure)
    return finished(figure)


def front(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Each objective against each other one, with the front marked."""
    study = Snapshot(optimizer)
    if (panels := len(study.compared) - 1) < 1:
        raise ValueError("a front needs at least two objectives; this study has one")
    figure = sized(figure, max(6.5, 2.8 * panels), max(4.8, 2.5 * panels))
    draw_front(study, figure)
    return finished(figure)


def curves(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """Each trial's interim results by step, and where it was stopped."""
    study = Snapshot(optimizer)
    if study.steps is None:
        raise ValueError("curves need a study with steps; this one has none")
    figure = sized(figure, 7, 4.5)
    draw_curves(study, figure)
    return finished(figure)


def reactor(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """The search's own energies, reactions and population, against the number of results."""
    study = Snapshot(optimizer)
    figure = sized(figure, 12, 3.6)
    draw_reactor(study, figure)
    return finished(figure)


def overview(optimizer: Optimizer, *, figure: Figure | SubFigure | None = None) -> Figure:
    """The progress, the front or the curves, and the parameters on one page."""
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
