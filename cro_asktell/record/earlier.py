"""What a study keeps of an earlier one that it learns from. Those results are no trials of its own."""

import math
from typing import Any, NamedTuple

from ..space import Space
from .objectives import VALUE, Goals, Objective, Values


class EarlierResult(NamedTuple):
    """One evaluation of an earlier study. A failure has no values, and is not feasible."""

    params: dict[Any, Any]
    values: Values
    feasible: bool


class EarlierStudy(NamedTuple):
    """An earlier study's results, or a sample of them if it had many, in its own names and units."""

    # What the user knows it by, such as its file's name.
    label: str
    goals: Goals
    noisy: bool
    results: tuple[EarlierResult, ...]
    # How many finished trials it had before they were sampled, including the failed ones.
    total: int

    @property
    def parameters(self) -> list[Any]:
        return list(dict.fromkeys(name for result in self.results for name in result.params))

    def shared_parameters(self, space: Space) -> list[Any]:
        """The parameters of ``space`` for which it has a value that can be placed on their axis."""
        return [
            name
            for name, axis in space.axis_of.items()
            if any(name in each.params and not math.isnan(axis.extrapolate(each.params[name])) for each in self.results)
        ]

    def name_for(self, name: str, goals: Goals) -> str | None:
        """Its name for an objective that ``goals`` seek, if it has measured that one.

        Objectives are matched by name. Where both studies seek just one, an unnamed result matches any name.
        """
        if name not in self.goals.names and not (goals.several or self.goals.several):
            name = self.goals.first if VALUE in (name, self.goals.first) else name
        return name if any(result.values.get(name) is not None for result in self.results) else None

    def goal_for(self, name: str, goals: Goals) -> Objective:
        """What was better in that objective. Its own goal counts if it had one, since its unit may be another."""
        return self.goals.sought.get(self.name_for(name, goals) or "", goals.sought[name])
