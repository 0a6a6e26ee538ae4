"""A result as its user wrote it down, and whether the study already holds it."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..record import Trial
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


def slack_of(number: Number, digits: int) -> float:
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
        slack = (
            0.0 if self.typed else max(slack_of(number, RESULT_DIGITS), slack_of(Number.of(recorded), RESULT_DIGITS))
        )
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
