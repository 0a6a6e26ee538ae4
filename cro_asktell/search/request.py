"""What one ask demands of its trial, beyond the study's own space, rules and pool."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..common.messages import Message, assignments
from ..space import Array, Geometry, Params, Space, entries, quoted, same
from ..space.precision import Roundings, rounded

# Some or all of the parameters' values, by name or position.
Values: TypeAlias = Mapping[Any, Any]

# Of the ways to set the parents of a fixed conditional parameter, this many are considered.
MOST_PATTERNS = 64


class NothingAllowed(ValueError):
    """No point meets the demands, not even one that was evaluated before."""


class Request(NamedTuple):
    """The demands of one ask. It is passed down as an argument, so nothing of it outlasts the ask.

    Fixed values become coordinates through a *pattern*: a point with NaN wherever the search may choose. There can
    be several, since a fixed conditional parameter exists under several values of its parents.
    """

    space: Space
    # It has one of the patterns fixed after ``for_pattern``, and is otherwise the space's own.
    geometry: Geometry
    fixed: Values
    # A point that has all the values of one of these counts as taken.
    excluded: Sequence[Values] = ()
    # For the parameters of which the evaluation can take only so many digits.
    roundings: Roundings | None = None

    def having(self, fixed: Values) -> "Request":
        """The same request with other fixed values."""
        return Request(self.space, self.space.geometry, fixed, self.excluded, self.roundings)

    def patterns(self) -> list[Array]:
        point = self.space.encode(self.fixed, partial=True)[0]
        ways = self.space.conditions.with_parents(point.tolist(), MOST_PATTERNS)
        if not ways:
            cause = " never exist together: their conditions exclude each other"
            raise NothingAllowed(Message("the parameters of ", assignments(self.fixed), cause))
        return list(map(np.array, ways))

    def for_pattern(self, pattern: Array) -> "Request":
        return self._replace(geometry=self.space.geometry.with_fixed(pattern))

    def decode(self, point: Array) -> Params:
        """The parameters at a point, with the fixed values exactly as they were given; and then rounded."""
        params = self.space.decode(point)
        for name, value in self.fixed.items():
            params[name] = value
        return rounded(self.space, params, self.roundings) if self.roundings else params

    def excludes(self, params: Params) -> bool:
        return any(same({name: entries(params).get(name) for name in each}, each) for each in self.excluded)

    def refuse_if_any(self, broken: Sequence[str]) -> None:
        """Raise if there are rules that no point with the fixed values can keep."""
        if broken:
            raise NothingAllowed(Message("no point with ", assignments(self.fixed), f" keeps {quoted(broken)}"))
