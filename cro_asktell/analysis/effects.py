"""Each parameter's effect according to the study's surrogate model.

Effects are individual conditional expectation (ICE) curves: the prediction for a trial as one of its parameters is
varied.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..record import Trial
from ..space import Array, Params
from ..space.axes import ChoiceAxis, GridAxis
from ..space.space import entries
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .model import ResultModel

_MOST_STARTS, _SETTINGS, _MOST_CHOICES = 6, 21, 100


class Slice(NamedTuple):
    """An ICE curve: the likely result for one trial as one of its parameters is varied, and its band.

    The three arrays are those of ``ResultModel.band``. They are NaN where the rules allow no such point.
    """

    points: list[Any]
    mean: Array
    low: Array
    high: Array


class SurrogateEffects:
    """Slices the overall model of one objective."""

    def __init__(self, optimizer: Optimizer, objective: str, trials: Sequence[Trial], best: Trial | None) -> None:
        """``trials`` are those with a finite result for ``objective``. Slices start from ``best`` and from them."""
        self._model = ResultModel(optimizer, objective)
        self._space = space = StudyView(optimizer).space
        # The best comes first, and the others are spread over the study.
        spread = trials[:: -(-len(trials) // (10 * _MOST_STARTS)) or 1]
        spread = [spread[index] for index in np.random.default_rng(0).permutation(len(spread))]
        self._starts = {trial.id: space.encode(trial.params)[0] for trial in [best, *spread] if trial is not None}

    def _settings(self, column: int) -> Array:
        """The coordinates at which a parameter is sliced. An unbounded range goes as far as the trials do."""
        axis, geometry = self._space.axes[column], self._space.geometry
        if isinstance(axis, GridAxis) and axis.size <= (_MOST_CHOICES if isinstance(axis, ChoiceAxis) else _SETTINGS):
            return np.array([axis.centre(cell) for cell in range(int(axis.first), int(axis.last) + 1)])
        tried = [point[column] for point in self._starts.values()]
        low, high = np.nanmin([0, *tried]), np.nanmax([1, *tried])
        line = np.full((_SETTINGS, geometry.size), 0.5)
        line[:, column] = np.linspace(low, high, _SETTINGS)
        return np.unique(geometry.snap(line)[:, column])

    def slices(self, name: Any) -> dict[int, Slice]:
        """A parameter's slices, by the id of the trial that each starts from.

        The other parameters move only as far as the rules demand.
        """
        space, geometry, column = self._space, self._space.geometry, self._space.names.index(name)
        starts = {number: point for number, point in self._starts.items() if not np.isnan(point[column])}
        if not starts:
            return {}
        ids, rows = list(starts)[:_MOST_STARTS], geometry.fill(np.array(list(starts.values())[:_MOST_STARTS]))
        table = []
        for setting in self._settings(column):
            fixed = geometry.with_fixed(np.where(np.arange(geometry.size) == column, setting, np.nan))
            table.append([space.decode(point) for point in fixed.canonical(rows)])
        return {number: self._slice(name, list(points)) for number, *points in zip(ids, *table, strict=True)}

    def _slice(self, name: Any, points: list[Params]) -> Slice:
        space = self._space
        allowed = [name in entries(point) and not space.rules.broken_by(point) for point in points]
        band = self._model.band(self._model.coordinates(points))
        return Slice(list(map(entries, points)), *np.where(allowed, band, np.nan))
