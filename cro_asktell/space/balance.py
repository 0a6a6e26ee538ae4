"""The amounts that a point leaves out, where its other amounts and an equality settle them.

After an ingredient joins a mixture, the earlier trials lack it. They add up without it, so they had none.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .rules import Rules

# Amounts that were rounded still add up if they miss by this share.
SLACK = 0.01


class Balance:
    def __init__(self, rules: Rules, conditional: Collection[Any]) -> None:
        self._rules, names = rules, rules.quantities.names
        self._tests = [test for test in rules.required if rules.linear[test] and rules.equal[test]]
        parts = rules.weights[self._tests].any(axis=0) & ~rules.quantities.label
        # A conditional parameter may be absent for good reason.
        self._columns = {name: column for column, name in enumerate(names) if parts[column] and name not in conditional}

    def completed(self, given: Mapping[Any, Any]) -> Mapping[Any, Any]:
        if self._columns.keys() <= given.keys():
            return given
        rules, quantities = self._rules, self._rules.quantities
        values = quantities.read(given)[0]
        lacking = {column: name for name, column in self._columns.items() if name not in given}
        found: dict[Any, float] = {}
        for test in self._tests:
            weights = rules.weights[test]
            gaps = np.flatnonzero(np.isnan(values) & (weights != 0))
            if len(gaps) in (0, np.count_nonzero(weights)) or not lacking.keys() >= set(gaps.tolist()):
                continue
            terms = np.nan_to_num(values) * weights
            rest, slack = -rules.constants[test] - terms.sum(), SLACK * np.abs(terms).sum()
            low, high, rising = quantities.low[gaps], quantities.high[gaps], weights[gaps] > 0
            # One amount is what is left. Several are known only if that takes all of them to a bound.
            options = [np.where(rising, low, high), np.where(rising, high, low)]
            if len(gaps) == 1:
                options = [np.clip(rest / weights[gaps], low, high)]
            for amounts in options:
                if np.isfinite(amounts).all() and abs(amounts @ weights[gaps] - rest) <= slack:
                    values[gaps] = amounts
                    found |= {lacking[column]: self._tidy(column, values[column]) for column in gaps.tolist()}
                    break
        return {**given, **found}

    def _tidy(self, column: int, amount: float) -> Any:
        """The parameter's own value, so that the dust of a subtraction does not put it off its grid."""
        axis = self._rules.quantities.axes[column]
        if (listed := self._rules.quantities.listed.get(column)) is not None:
            return axis.decode(listed[1][np.abs(listed[0] - amount).argmin()])
        return axis.decode(axis.encode(float(amount))[0])
