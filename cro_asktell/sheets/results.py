"""A result as its user wrote it down, and whether the study already holds it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..optimizer import Optimizer
from ..record import ADDED, Trial
from ..space import Space
from ..space.axes import ChoiceAxis
from ..space.space import entries
from .files import fold
from .numbers import Number, NumberReader, looks_like_number

# With this many digits, a number that fits the record is taken for the same one, saved again by a spreadsheet.
RESULT_DIGITS = 6
PARAMETER_DIGITS = 3

_FAILED = ("failed", "fail", "nan")


def read_value(text: str, numbers: NumberReader, expected: float | None = None) -> Number | None:
    """``None`` fails the trial."""
    if fold(text) in _FAILED:
        return None
    try:
        number = numbers.read(text, expected)
    except ValueError as error:
        if looks_like_number(text) or "%" in text:
            raise
        raise ValueError(f"{error}; write a plain number, or 'failed'") from None
    return None if math.isnan(number.value) else number


def read_constraint(text: str, numbers: NumberReader) -> Number:
    number = numbers.read(text)
    if math.isnan(number.value):
        raise ValueError("a constraint cannot be NaN; give inf for a violation that has no measure")
    return number


def _slack(number: Number, digits: int) -> float:
    return number.slack if number.digits >= digits else 0.0


@dataclass
class Result:
    place: str
    # ``None`` for an earlier result, which has no trial yet.
    trial_id: int | None
    value: Number | None
    constraints: list[Number] = field(default_factory=list)
    # The whole point, where it is not the one on record; and the numbers in it as they were shown.
    params: dict[Any, Any] | None = None
    shown: dict[Any, Number] = field(default_factory=dict)
    edits: list[str] = field(default_factory=list)
    # On the command line, where no spreadsheet has rounded it.
    typed: bool = False

    def told(self) -> dict[str, Any]:
        return {
            "value": math.nan if self.value is None else self.value.value,
            "params": self.params,
            "constraints": [number.value for number in self.constraints] or None,
        }

    def fails(self, direction: str) -> bool:
        return self.value is None or self.value.value == (math.inf if direction == "minimize" else -math.inf)

    def _is_same(self, number: Number, recorded: float) -> bool:
        """Either may be the rounded one: a sheet can be told before and after a spreadsheet has saved it."""
        slack = 0.0 if self.typed else max(_slack(number, RESULT_DIGITS), _slack(Number.of(recorded), RESULT_DIGITS))
        return number.value == recorded or abs(number.value - recorded) <= slack

    def differences(self, record: Trial, direction: str) -> list[str]:
        """From a trial that is finished."""
        found = list(self.edits)
        if self.value is None or record.value is None:
            agrees = self.fails(direction) == (record.value is None)
        else:
            agrees = self._is_same(self.value, record.value)
        if not agrees:
            new = "failed" if self.value is None else self.value.value
            found.append(f"value {'failed' if record.value is None else record.value}, now {new}")
        old = record.constraints or ()
        comparable = self.constraints and not self.fails(direction)
        if comparable and not (len(old) == len(self.constraints) and all(map(self._is_same, self.constraints, old))):
            found.append(f"constraints {list(old)}, now {self.told()['constraints']}")
        return found


# Stand-ins in the rows of numbers below, far from any real value.
_ABSENT, _HUGE = -1.7e307, 1.6e307


def _numbers(space: Space, value: float | None, constraints: Sequence[float], params: Any, width: int) -> list[float]:
    given = entries(params)
    row = [_ABSENT if value is None else value, *constraints, *[_ABSENT] * (width - len(constraints))]
    for name, axis in space.axis_of.items():
        cell = given.get(name, _ABSENT)
        if name in given and isinstance(axis, ChoiceAxis):
            cell = axis.lookup.find(cell)
        row.append(cell if isinstance(cell, int | float) else _ABSENT)
    return [number if number == _ABSENT else min(max(number, -_HUGE), _HUGE) for number in row]


def not_yet_recorded(optimizer: Optimizer, earlier: list[Result]) -> list[Result]:
    """Each trial that was added before accounts for one row at most, so replicates stay as many as they are."""
    space = Space(optimizer.space)
    added = [
        record for record in optimizer.trials if record.reaction == ADDED and record.state in ("complete", "failed")
    ]
    if not added or not earlier:
        return earlier
    width = max(*(len(record.constraints or ()) for record in added), *(len(each.constraints) for each in earlier))
    rows = sorted(_numbers(space, each.value, each.constraints or (), each.params, width) for each in added)
    unclaimed: dict[tuple[float, ...], list[int]] = {}
    for index, row in enumerate(rows):
        unclaimed.setdefault(tuple(row), []).append(index)
    free = np.ones(len(rows), dtype=bool)

    # Exact matches go first, so that a rounded row cannot take the trial of an exact one.
    inexact = []
    for result in earlier:
        told = result.told()
        value, constraints = (
            (None, ()) if result.fails(optimizer.direction) else (told["value"], told["constraints"] or ())
        )
        row = _numbers(space, value, constraints, result.params, width)
        if equal := unclaimed.get(tuple(row)):
            free[equal.pop()] = False
        else:
            inexact.append((result, row))

    recorded, new = np.array(rows), []
    values = recorded[:, 0].copy()
    for result, row in inexact:
        measured = (
            [] if result.value is None or result.fails(optimizer.direction) else [result.value, *result.constraints]
        )
        slack = [_slack(number, RESULT_DIGITS) for number in measured] + [0.0] * (1 + width - len(measured))
        slack += [_slack(result.shown[name], PARAMETER_DIGITS) if name in result.shown else 0.0 for name in space.names]
        near = slice(values.searchsorted(row[0] - slack[0]), values.searchsorted(row[0] + slack[0], "right"))
        fitting = np.flatnonzero(free[near] & (np.abs(recorded[near] - row) <= slack).all(axis=1))
        if len(fitting):
            free[near.start + fitting[0]] = False
        else:
            new.append(result)
    return new
