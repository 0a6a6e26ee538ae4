"""What a study could try and never has, as after a change of its space. The model check cannot notice that."""

from typing import Any

import numpy as np

from ..space import Array, ChoiceAxis, entries
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .model import ResultModel

_SAMPLES, _MOST_NAMED = 1000, 3


class Untried:
    """Compares the trials that the models know, and the failed ones, with what the space, the rules and the pool allow.

    A conditional parameter is passed over unless it applies to at least half of those trials.
    """

    def __init__(self, optimizer: Optimizer) -> None:
        model = ResultModel(optimizer)
        self._space, geometry = model.space, model.space.geometry
        view = StudyView(optimizer)
        modelled = view.modelled_trials()
        self._ended = [
            trial
            for trial in optimizer.trials
            if trial.id in modelled or (trial.state == "failed" and not self._space.is_far_outside(trial.params))
        ]
        self._tried = view.coordinates([trial.id for trial in self._ended])
        points = geometry.canonical(model.sample(np.random.default_rng(0), _SAMPLES))
        points = points[model.allows(points)]
        exists, applies = geometry.active(points), 2 * geometry.active(self._tried).sum(axis=0) >= len(self._ended)
        self._allowed: dict[int, Array] = {
            column: np.unique(points[exists[:, column], column].round(9))
            for column in geometry.movable
            if self._ended and applies[column]
        }

    def _label(self, name: Any) -> str:
        return str(name) if self._space.named else f"x{name}"

    def _parameters(self) -> list[Any]:
        """The names of those that no trial has varied."""
        active = self._space.geometry.active(self._tried)
        return [
            self._space.names[column]
            for column, allowed in self._allowed.items()
            if len(allowed) > 1 and not np.ptp(self._tried[active[:, column], column])
        ]

    def _choice(self) -> tuple[Any, Any] | None:
        """The first name and value of a choice that no trial has had. The model can place ordered ones."""
        settings = [entries(trial.params) for trial in self._ended]
        for column, allowed in self._allowed.items():
            if isinstance(axis := self._space.axis_of[name := self._space.names[column]], ChoiceAxis):
                had = {axis.lookup.find(each[name]) for each in settings if name in each}
                for value in () if axis.ordered else map(axis.decode, allowed.tolist()):
                    if axis.lookup.find(value) not in had:
                        return name, value
        return None

    def in_words(self, *, choices: bool) -> str | None:
        """A clause on the parameters that no trial has varied, or else, with ``choices``, on a choice."""
        if names := [self._label(name) for name in self._parameters()]:
            more = f" or {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            return f"no trial has varied {' or '.join(names[:_MOST_NAMED])}{more} yet"
        if choices and (found := self._choice()):
            return f"no trial has had {self._label(found[0])} = {found[1]} yet"
        return None
