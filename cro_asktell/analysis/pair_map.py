"""A result over two parameters: the model's prediction, or for two short lists the best that was measured."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..record import Objective, Trial
from ..record.objectives import loss_of
from ..space import Array, ChoiceAxis, Space, entries
from ..space.axes import Axis, GridAxis
from .model import ResultModel

# Numbers with up to this many values are shown like choices.
_FEW_VALUES, _MOST_CHOICES = 8, 100
# Under rules each point is repaired on its own, which is slow.
_SETTINGS, _SETTINGS_UNDER_RULES = 60, 31


class PairMap(NamedTuple):
    """``results[row, column]`` belongs to ``up[row]`` and ``across[column]``, and is NaN where there is none."""

    across: list[Any]
    up: list[Any]
    results: Array

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.results).all())


def leading_pair(space: Space, ranked: Iterable[Any], best: Trial) -> tuple[Any, Any] | None:
    """The first two of the ``ranked`` parameters that can be varied together from ``best``. A choice comes last."""

    def fits(name: Any) -> bool:
        axis = space.axis_of[name]
        is_long_list = isinstance(axis, ChoiceAxis) and axis.size > _MOST_CHOICES
        return name in entries(best.params) and axis.size > 1 and not is_long_list

    usable = [space.names.index(name) for name in ranked if fits(name)]
    for place, second in enumerate(usable):
        for first in usable[:place]:
            if not {first, second} & set(space.conditions.ancestors([first, second])):
                if isinstance(space.axes[first], ChoiceAxis):
                    return space.names[second], space.names[first]
                return space.names[first], space.names[second]
    return None


def is_short_list(axis: Axis) -> bool:
    return isinstance(axis, ChoiceAxis) or axis.size <= _FEW_VALUES


def _cells(axis: Axis) -> list[float]:
    assert isinstance(axis, GridAxis)
    return [axis.centre(cell) for cell in range(int(axis.first), int(axis.last) + 1)]


def measured_map(space: Space, pair: Sequence[Any], name: str, goal: Objective, trials: Iterable[Trial]) -> PairMap:
    """For two short lists: the best result of ``trials`` with each two values, whatever the other parameters were."""
    axes = [space.axis_of[each] for each in pair]
    across, up = map(_cells, axes)
    results = np.full((len(up), len(across)), np.nan)
    for trial in trials:
        params, result = entries(trial.params), (trial.values or {})[name]
        places = [axis.encode(params[each]) for each, axis in zip(pair, axes, strict=True) if each in params]
        if len(places) == 2 and all(is_exact for _, is_exact in places):
            cell = up.index(places[1][0]), across.index(places[0][0])
            if not loss_of(goal, results[cell]) <= loss_of(goal, result):
                results[cell] = result
    return PairMap(list(map(axes[0].decode, across)), list(map(axes[1].decode, up)), results)


def modelled_map(model: ResultModel, pair: Sequence[Any], best: Trial) -> PairMap:
    """The likely result as two parameters of ``best`` are varied. The others move only as far as the rules demand."""
    space, geometry, (start,) = model.space, model.space.geometry, model.coordinates([best.params])
    columns = [space.names.index(name) for name in pair]
    across, up = (_settings(model, column) for column in columns)
    fixed = np.full((len(up) * len(across), geometry.size), np.nan)
    fixed[:, columns[::-1]] = list(itertools.product(up, across))
    if space.rules:
        points = np.vstack([geometry.with_fixed(each).canonical(start[None]) for each in fixed])
    else:
        points = geometry.canonical(np.where(np.isnan(fixed), start, fixed))
    results = np.where(model.allows(points), model.likely(points), np.nan).reshape(len(up), len(across))
    first, second = (space.axes[column] for column in columns)
    return PairMap(list(map(first.decode, across)), list(map(second.decode, up)), results)


def _settings(model: ResultModel, column: int) -> list[float]:
    """The coordinates along one side of the map. An unbounded range goes as far as the trials do."""
    axis, geometry = model.space.axes[column], model.space.geometry
    count = _SETTINGS_UNDER_RULES if model.space.rules else _SETTINGS
    if isinstance(axis, ChoiceAxis) or axis.size <= count:
        return _cells(axis)
    tried = [] if model.overall is None else model.overall.points[:, column].tolist()
    line = np.full((count, geometry.size), 0.5)
    line[:, column] = np.linspace(min([0, *tried]), max([1, *tried]), count)
    return list(np.unique(geometry.snap(line)[:, column]).tolist())
