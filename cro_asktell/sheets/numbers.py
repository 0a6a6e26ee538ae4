"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import NamedTuple

from .files import fold
from .grid import Stored
from .wording import shortened

MARKS = {"point": ".", "comma": ","}

_WORDS = re.compile(r"[+-]?(inf|infinity|nan)")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?[0-9])"
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[ '\{other}])(?:[0-9]{{2,3}}(?P=group))*[0-9]{{3}})"
        rf"(?:\{mark}[0-9]*)?(?:e[+-]?[0-9]{{1,4}})?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_LONGEST_NUMBER = 400


class Number(NamedTuple):
    """It keeps the digits that were shown, which tell how far a spreadsheet may have rounded."""

    shown: Decimal

    @classmethod
    def of(cls, value: float) -> "Number":
        return cls(Decimal(repr(value)))

    @property
    def value(self) -> float:
        return float(self.shown)

    @property
    def digits(self) -> int:
        return len(self.shown.as_tuple().digits)

    @property
    def last_place(self) -> int:
        """The power of ten of the last digit."""
        return int(self.shown.as_tuple().exponent) if self.shown.is_finite() else 0

    @property
    def slack(self) -> float:
        """Half of the last digit. Excel cuts off after fifteen digits instead of rounding."""
        return 0.5 * 10.0 ** min(self.last_place, 300) + 2e-14 * abs(self.value) if self.shown.is_finite() else 0.0

    def rounds(self, exact: float) -> bool:
        return self.value == exact or abs(self.value - exact) <= self.slack


def _readings(text: str) -> dict[str, Decimal]:
    """The number under each decimal mark that makes sense of the text."""
    if isinstance(text, Stored):
        return {} if text.endswith("%") else dict.fromkeys(_FORMS, Decimal(text))
    plain = fold(text[: _LONGEST_NUMBER + 1]).translate(_TYPOGRAPHY).removeprefix("'")
    if _WORDS.fullmatch(plain):
        return dict.fromkeys(_FORMS, Decimal(plain))
    readings = {}
    for mark, form in _FORMS.items() if len(text) <= _LONGEST_NUMBER else ():
        match = form.fullmatch(plain)
        # Nobody groups the digits in front of an exponent.
        if match and not (match["group"] and "e" in plain):
            readings[mark] = Decimal((plain.replace(match["group"], "") if match["group"] else plain).replace(",", "."))
    return readings


def looks_like_number(text: str) -> bool:
    return bool(_readings(text))


def rough_value(text: str) -> float | None:
    """For judging a column's scale: the smaller, where the decimal mark is in doubt."""
    values = [value for value in map(float, _readings(text).values()) if math.isfinite(value)]
    return min(values, key=abs, default=None)


class Habits(NamedTuple):
    """What the cells that leave no doubt show about how their writer uses points and commas."""

    marks: frozenset[str]
    groups_thousands: bool

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Habits":
        marks, groups = set(), False
        for cell in cells:
            if len(readings := _readings(cell)) == 1:
                (mark,) = readings
                marks.add(mark)
                groups |= ("," if mark == "." else ".") in cell
        return cls(frozenset(marks), groups)


class NumberReader:
    """Only a number like ``1,234`` or ``1.234`` needs more than its own text to be read."""

    def __init__(self, stated: str | None, habits: Habits | None = None, usual: str = ".") -> None:
        """``stated`` is the decimal mark that the user named; ``usual`` is taken where no cell shows one."""
        self._stated = stated
        self._habits = habits if habits and habits.marks else Habits(frozenset(usual), False)

    def read(self, text: str, expected: float | None = None, fits: Callable[[float], bool] | None = None) -> Number:
        """``expected`` is what the cell held when it was written, and ``fits`` says what its column can hold."""
        readings = _readings(text)
        if not readings:
            raise ValueError(_why_no_number(text.strip()))
        number = Number(readings[self._mark(text, readings, expected, fits)])
        if number.shown.is_finite() and math.isinf(number.value):
            raise ValueError(f"{shortened(text.strip())!r} is too large a number")
        return number

    def _mark(
        self, text: str, readings: dict[str, Decimal], expected: float | None, fits: Callable[[float], bool] | None
    ) -> str:
        if len(set(map(str, readings.values()))) == 1:
            return next(iter(readings))
        if self._stated:
            return self._stated
        if expected is not None and len(fitting := [m for m in readings if Number(readings[m]).rounds(expected)]) == 1:
            return fitting[0]
        if len(self._habits.marks) == 1:
            (mark,) = self._habits.marks
            if mark in text or self._habits.groups_thousands:
                return mark
        if fits is not None and len(fitting := [mark for mark in readings if fits(float(readings[mark]))]) == 1:
            return fitting[0]
        point, comma = (f"{readings[mark].normalize():f}" for mark in ".,")
        raise ValueError(
            f"{text.strip()!r} is ambiguous: it is {point} in a sheet with decimal points, and {comma} in one with "
            "decimal commas. Say which with --decimal point or --decimal comma"
        )


def _why_no_number(text: str) -> str:
    if text.endswith("%") and (readings := _readings(text[:-1])):
        number = next(iter(readings.values()))
        return f"{text!r} is ambiguous: it could be {number} or {number / 100}. Write it without the percent sign"
    return f"{shortened(text)!r} is not a number"
