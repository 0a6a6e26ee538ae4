"""A proposal with no more digits than a person can set."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from ..optimizer import Optimizer
from ..record import Trial
from ..space import Space
from ..space.space import entries
from .numbers import Number
from .results import PARAMETER_DIGITS, RESULT_DIGITS

# A range has at least this many settings, so rounding moves a proposal by a quarter of a percent of it at most.
_FEWEST_SETTINGS = 200


class Settable:
    def __init__(self, optimizer: Optimizer) -> None:
        self._optimizer, self._space = optimizer, Space(optimizer.space, optimizer.rules)
        self._has_pool = optimizer.pool is not None

    def _decimals(self, name: Any, value: Any) -> int | None:
        """``None`` for what stays: a value on a grid, and a short one, which someone chose."""
        axis = self._space.axis_of.get(name)
        if axis is None or axis.discrete or type(value) is not float or Number.of(value).digits <= RESULT_DIGITS:
            return None
        if not axis.encode(value)[1]:
            return None
        if axis.log:
            spacing = min(value * axis.width / _FEWEST_SETTINGS, value / 10 ** (PARAMETER_DIGITS - 1))
        else:
            spacing = axis.width / _FEWEST_SETTINGS
        return -math.floor(math.log10(spacing) + 1e-9) if spacing > 0 else None

    def _rounded(self, name: Any, value: float, decimals: int) -> float:
        axis = self._space.axis_of[name]
        return min(max(round(value, decimals) + 0.0, axis.low), axis.high)

    def params(self, trial: Trial) -> dict[Any, Any]:
        """They keep the rules, so a mixture still adds up. A pool's candidates stay as they are."""
        asked, rules = dict(entries(trial.params)), self._space.rules
        places = {name: self._decimals(name, value) for name, value in asked.items() if not self._has_pool}
        decimals = {name: place for name, place in places.items() if place is not None}
        rounded = {name: self._rounded(name, asked[name], place) for name, place in decimals.items()}
        if not rules.broken_by(asked | rounded) or rules.broken_by(asked):
            return asked | rounded
        # One at a time, and the rest make up for it. The last is the largest of those with most digits, and none
        # that a batch shares.
        free = sorted(decimals, key=lambda name: (self._uses[name, asked[name]] < 2, decimals[name], asked[name]))
        params = asked
        while free:
            name = free.pop(0)
            now, step = params[name], 10.0 ** -decimals[name]
            near = asked[name], now, now - step / 2, now + step / 2
            for value in dict.fromkeys(self._rounded(name, each, decimals[name]) for each in near):
                if (kept := self._mended(params | {name: value}, free)) is not None:
                    params = kept
                    break
        return params

    @cached_property
    def _uses(self) -> Counter[tuple[Any, float]]:
        settings = (item for trial in self._optimizer.pending for item in entries(trial.params).items())
        return Counter(item for item in settings if type(item[1]) is float)

    def _mended(self, params: dict[Any, Any], free: list[Any]) -> dict[Any, Any] | None:
        space = self._space
        if space.rules.broken_by(params) and free:
            point = space.geometry.fill(space.encode(params)[0])
            with space.geometry.holding(np.where([name in free for name in space.names], math.nan, point)):
                moved = space.decode(space.geometry.canonical(point[None])[0])
            params = params | {name: moved[name] for name in free if name in moved}
        return None if space.rules.broken_by(params) else params
