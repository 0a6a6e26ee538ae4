"""The answer of a study: the recommended trial, how it compares with where the study began, and how sure that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..record import EarlierResult, EarlierStudy, Trial
from ..record.objectives import loss_of
from ..space import ChoiceAxis, Space, entries, same
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .model import BAND
from .model_check import check_model, is_sound

# A trial with a text in this note is the one to compare with, and the text is its name.
BASELINE = "baseline"
# A setting within this share of the range from a bound lies at that end.
_AT_END = 0.005


class Change(NamedTuple):
    """One result of the recommended trial, against the baseline's.

    ``is_better`` is ``None`` if neither is better. ``is_clear`` says whether the model finds the change too large
    for noise, and is ``None`` unless there is an ``Estimate``.
    """

    before: float
    after: float
    is_better: bool | None
    is_clear: bool | None


class Estimate(NamedTuple):
    """The model's result without the noise, and two standard deviations of it."""

    likely: float
    margin: float


@dataclass(frozen=True)
class Answer:
    """What a study with a result has found.

    Attributes:
        baseline: The one trial that a note marks as such, or else the first with a result.
        baseline_name: The text of that note, if there is one.
        changes: For each objective that is sought, and that both trials have measured.
        estimates: In a noisy study, for each objective that is sought and has a sound model.
        measurements: The complete trials with the recommended setting, which include ``trial``.
        at_ends: The numbers that lie at the ``"lower"`` or ``"upper"`` end of their range.
    """

    trial: Trial
    baseline: Trial
    baseline_name: str | None
    changes: dict[str, Change]
    estimates: dict[str, Estimate]
    measurements: list[Trial]
    at_ends: dict[Any, str]

    def results_of(self, objective: str) -> list[float]:
        """All that was measured with the recommended setting."""
        return [value for trial in self.measurements if (value := (trial.values or {})[objective]) is not None]


def answer_of(optimizer: Optimizer, best: Trial, trials: Sequence[Trial]) -> Answer:
    """``best`` is the recommended one of the study's ``trials``."""
    view, complete = StudyView(optimizer), [trial for trial in trials if trial.state == "complete"]
    marked = [trial for trial in trials if isinstance(note := trial.notes.get(BASELINE), str) and note.strip()]
    is_marked = len(marked) == 1 and marked[0].state == "complete"
    baseline = marked[0] if is_marked else complete[0]
    changes, estimates = {}, {}
    for name, goal in view.goals.sought.items():
        before, after = ((trial.values or {}).get(name) for trial in (baseline, best))
        modelled = _estimates(optimizer, name, [baseline, best]) if optimizer.noisy else []
        if modelled:
            estimates[name] = modelled[1]
        if before is None or after is None:
            continue
        losses = loss_of(goal, before), loss_of(goal, after)
        is_better, is_clear = None if losses[0] == losses[1] else bool(losses[1] < losses[0]), None
        if modelled:
            gain = loss_of(goal, modelled[0].likely) - loss_of(goal, modelled[1].likely)
            is_clear = (gain if is_better else -gain) > math.hypot(*(each.margin for each in modelled))
        changes[name] = Change(before, after, is_better, is_clear)
    return Answer(
        best,
        baseline,
        baseline.notes[BASELINE] if is_marked else None,
        changes,
        estimates,
        [trial for trial in complete if same(trial.params, best.params)],
        _at_ends(view.space, best),
    )


def best_of_earlier(study: EarlierStudy) -> EarlierResult | None:
    """An earlier study's best feasible result in its first objective."""
    name = study.goals.first
    results = [each for each in study.results if each.feasible and each.values.get(name) is not None]
    return min(results, key=lambda each: loss_of(study.goals.sought[name], each.values[name]), default=None)


def _estimates(optimizer: Optimizer, name: str, trials: list[Trial]) -> list[Estimate]:
    """None at all where the model is no good, or cannot place one of the trials."""
    view = StudyView(optimizer)
    predictor, ids, column = view.predictor(), [trial.id for trial in trials], view.goals.names.index(name)
    if predictor is None or not is_sound(check_model(optimizer, name)) or not view.modelled_trials() >= set(ids):
        return []
    pairs = np.array(predictor.predict(view.coordinates(ids)))[:, :, column].T.tolist()
    return [Estimate(mean, BAND * deviation) for mean, deviation in pairs]


def _at_ends(space: Space, trial: Trial) -> dict[Any, str]:
    ends = {}
    for name, value in entries(trial.params).items():
        axis = space.axis_of.get(name)
        # Of two values, each is at an end.
        if axis is None or isinstance(axis, ChoiceAxis) or axis.size <= 2:
            continue
        place, is_inside = axis.encode(value)
        for end, bound in (("lower", axis.lower), ("upper", axis.upper)):
            if is_inside and (value == axis.decode(bound) or (not axis.discrete and abs(place - bound) <= _AT_END)):
                ends[name] = end
    return ends
