"""What a proposed trial is expected to give, and in plain words why it is worth running.

A reason says how the trial stands to the record, and what the model expects of it. It never quotes the algorithm's own
steps, so it is true whichever algorithm chose the trial.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..record import ENQUEUED, Trial
from ..space import Array, Mask
from ..space.space import entries
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .model import BAND
from .model_check import why_unsound

# A parameter that moves by up to this share of its range has hardly moved. Another choice is a whole range away.
_LITTLE = 0.1
# A region is known if a trial has ended within this share of every range.
_NEAR = 0.2
# A variation of a leader moves at most this many parameters, and at most half of them.
_MOST_VARIED = 2
# So many of an earlier study's results count as its best.
_EARLIER_BEST = 5
_SAME = 1e-9


class Prediction(NamedTuple):
    """A likely result and its standard deviation, as ``Optimizer.predict`` gives them."""

    mean: float
    std: float

    def rounded(self) -> "Prediction":
        """Both to the place of the deviation's second digit."""
        decimals = 1 - math.floor(math.log10(self.std)) if self.std > 0 else 15
        return Prediction(round(self.mean, decimals) + 0.0, round(self.std, decimals))


class Explanation(NamedTuple):
    """``predicted`` has every objective, with ``None`` for one that has no result to predict from."""

    predicted: dict[str, Prediction | None]
    why: str


def explain(optimizer: Optimizer, trials: Sequence[Trial]) -> list[Explanation]:
    """An explanation for each of these pending trials."""
    view = StudyView(optimizer)
    names, points = view.goals.names, view.coordinates([trial.id for trial in trials])
    predictor, record, promises = view.predictor(), _Record(optimizer), _promises(optimizer, points)
    means, stds = np.full((2, len(trials), len(names)), np.nan) if predictor is None else predictor.predict(points)
    explanations = []
    for trial, point, mean, std, promise in zip(trials, points, means, stds, promises, strict=True):
        predictions = (Prediction(*each) for each in zip(mean.tolist(), std.tolist(), strict=True))
        predicted = [each if np.isfinite(each).all() else None for each in predictions]
        why = record.repeat(trial, point) or record.novelty(trial, point) + promise
        explanations.append(Explanation(dict(zip(names, predicted, strict=True)), why))
    return explanations


def _leaders(optimizer: Optimizer) -> list[Trial]:
    """The trials to beat: the front, or for one objective the recommended trial, if that is feasible."""
    found = optimizer.front if StudyView(optimizer).goals.several else [optimizer.recommend()]
    return [trial for trial in found if trial is not None and trial.feasible]


def _promises(optimizer: Optimizer, points: Array) -> list[str]:
    """For each point, what the model expects of it, as a further clause. A model that is not sound says nothing."""
    view, leaders = StudyView(optimizer), _leaders(optimizer)
    goals, predictor = view.goals, view.predictor()
    if predictor is None or not leaders or any(why_unsound(optimizer, name) for name in goals.judged):
        return [""] * len(points)
    results = np.array([[(trial.values or {})[name] for name in goals.names] for trial in leaders], dtype=float)
    if optimizer.noisy:
        results = predictor.likely(view.coordinates([trial.id for trial in leaders]))
    to_beat, aim = goals.losses(results), "improve the front" if goals.several else "beat the best"

    def wins(point: Array, sigmas: float) -> bool:
        return any((row < to_beat).any(axis=1).all() for row in predictor.hoped_losses(point[None], sigmas))

    return [
        f", and is predicted to {aim}" if wins(point, 0) else f", and could {aim}" if wins(point, BAND) else ""
        for point in points
    ]


class _Record:
    """The trials so far, and the phrases that say how a new one stands to them. A row is a place in ``_trials``."""

    def __init__(self, optimizer: Optimizer) -> None:
        self._view = view = StudyView(optimizer)
        self._space, modelled = view.space, view.modelled_trials()
        # The models clip a trial that lies far outside the space, which would make it look like one inside.
        self._trials = [
            trial
            for trial in optimizer.trials
            if trial.id in modelled or (trial.state != "cancelled" and not view.space.is_far_outside(trial.params))
        ]
        self._ids = np.array([trial.id for trial in self._trials])
        self._points = view.coordinates(self._ids)
        self._active = view.space.geometry.active(self._points)
        self._ended = np.array([trial.state != "pending" for trial in self._trials])
        self._leads = np.isin(self._ids, [trial.id for trial in _leaders(optimizer)])

    def _offsets(self, point: Array, others: Array) -> Array:
        offsets = np.abs(others - point)
        return np.where(self._space.geometry.choice, offsets > _SAME, offsets)

    def _called(self, row: int | np.intp) -> str:
        trial = self._trials[row]
        if self._leads[row]:
            return f"trial {trial.id} of the front" if self._view.goals.several else "the best"
        return f"the failed trial {trial.id}" if trial.state == "failed" else f"trial {trial.id}"

    def _label(self, column: int | np.intp) -> str:
        return str(self._space.names[column]) if self._space.named else f"x{column}"

    def repeat(self, trial: Trial, point: Array) -> str | None:
        """The reason for a trial that the user chose, or that has an earlier one's settings."""
        if self._view.origin(trial.id) == ENQUEUED:
            return "tries a setting that you enqueued"
        is_same = (self._offsets(point, self._points).max(axis=1) <= _SAME) & (self._ids < trial.id)
        if not len(rows := np.flatnonzero(is_same)):
            return None
        return f"repeats {self._called(max(rows, key=lambda row: (self._leads[row], self._ended[row])))}, to check it"

    def novelty(self, trial: Trial, point: Array) -> str:
        """The first phrase that is true of a trial with new settings."""
        offsets = self._offsets(point, self._points)
        return (
            self._variation(point, offsets, self._leads, _MOST_VARIED)
            or self._nearby(offsets)
            or self._like_an_earlier_study(point)
            or self._first_time(trial, point)
            or self._variation(point, offsets, self._ended, 1, other_moves=_SAME)
            or "tries an unknown region"
        )

    def _variation(
        self, point: Array, offsets: Array, among: Mask, most: int, other_moves: float = _LITTLE
    ) -> str | None:
        """If it is one of the trials ``among``, but for ``most`` parameters and for ``other_moves`` of the rest."""
        geometry = self._space.geometry
        exists = geometry.active(point[None])[0]
        # A parameter that only one of the two has comes with the change of its parent, and is not named.
        offsets = offsets * (exists & self._active)
        varied = offsets > other_moves
        counts = varied.sum(axis=1)
        if not len(rows := np.flatnonzero(among & (counts <= min(most, exists[geometry.movable].sum() // 2)))):
            return None
        row = min(rows, key=lambda each: (counts[each], offsets[each].sum()))
        if not counts[row]:
            return f"fine-tunes {self._called(row)}"
        mainly = " mainly" if (offsets[row][~varied[row]] > _SAME).any() else ""
        return f"varies {self._called(row)}{mainly} in {' and '.join(map(self._label, np.flatnonzero(varied[row])))}"

    def _nearby(self, offsets: Array) -> str | None:
        if not len(rows := np.flatnonzero(self._ended & (offsets.max(axis=1) <= _NEAR))):
            return None
        return f"looks near {self._called(min(rows, key=lambda row: (not self._leads[row], offsets[row].max())))}"

    def _like_an_earlier_study(self, point: Array) -> str | None:
        for label, best in self._earlier_best:
            offsets = np.where(np.isnan(best), np.nan, self._offsets(point, best))
            if (np.fmax.reduce(offsets, axis=1) <= _NEAR).any():
                return f"tries a setting like one of the best in {label}"
        return None

    @cached_property
    def _earlier_best(self) -> list[tuple[str, Array]]:
        """Each earlier study's name, and the coordinates of its best results, with NaN for what they lack."""
        found = []
        for study, _ in self._view.earlier_studies():
            feasible = [each.params for each in study.results if each.feasible]  # they are kept best first
            rows = [
                [
                    axis.extrapolate(params[name]) if name in params else math.nan
                    for name, axis in self._space.axis_of.items()
                ]
                for params in feasible[: min(_EARLIER_BEST, -(-len(feasible) // 4))]
            ]
            found.append((study.label, np.reshape(rows, (-1, self._space.geometry.size))))
        return found

    def _first_time(self, trial: Trial, point: Array) -> str | None:
        """For a choice that no earlier trial has had, once some have ended."""
        earlier, given = self._ids < trial.id, entries(trial.params)
        is_new = ((np.abs(self._points[earlier] - point) > _SAME) | ~self._active[earlier]).all(axis=0)
        for column in np.flatnonzero(self._space.geometry.choice & is_new & self._ended.any()):
            if (name := self._space.names[column]) in given:
                return f"tries {self._label(column)} = {given[name]} for the first time"
        return None
