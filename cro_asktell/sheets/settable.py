"""A proposal with no more digits than a person can set."""

import math
from typing import Any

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
        self._space = Space(optimizer.space)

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

    def params(self, trial: Trial) -> dict[Any, Any]:
        params = dict(entries(trial.params))
        for name, value in params.items():
            if (decimals := self._decimals(name, value)) is not None:
                axis = self._space.axis_of[name]
                params[name] = min(max(round(value, decimals) + 0.0, axis.low), axis.high)
        return params
