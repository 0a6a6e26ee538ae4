"""One value as text: for a sheet, for JSON and for a program's arguments; and a choice back from a cell."""

import contextlib
import json
import math
import re
from typing import Any

import numpy as np

from ..space.axes import ChoiceAxis
from .files import fold, tidy
from .grid import Text
from .numbers import Number, NumberReader, looks_like_number
from .wording import shortened, suggestion

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH_END = "uary|ruary|ch|il|e|y|ust|t|tember|ober|ember"
# TRUE and FALSE as spreadsheets save them in the commonest languages.
_TRUE = ("true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar", "sant", "sand", "prawda", "истина")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar", "falskt", "falsk", "fałsz", "ложь")
_WORDS: dict[str, bool | None] = {
    **dict.fromkeys((*_TRUE, "yes"), True),
    **dict.fromkeys((*_FALSE, "no"), False),
    **dict.fromkeys(("null", "none")),
}
# Digits and signs, perhaps with a month or am/pm: a spreadsheet makes that a number, a date or a time.
_CONVERTIBLE = re.compile(
    rf"(?=.*\d)(?:[\d\s.,:/%$€£¥()'+-]|(?<=[\d.])[et](?=[\d+-])|[ap]m|(?:{_MONTH})(?:{_MONTH_END})?)*+"
)


def plain(value: Any) -> Any:
    """As strict JSON can hold it: infinity becomes text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key if isinstance(key, str) else bare_text(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def bare_text(value: Any) -> str:
    simple = plain(value)
    return simple if isinstance(simple, str) else json.dumps(simple, ensure_ascii=False, default=repr)


def protected(text: str) -> str:
    """With an apostrophe in front where a spreadsheet would compute, convert or trim the text."""
    folded = fold(text)
    at_risk = not folded or text != text.strip() or folded[0] in "=+-@'#" or folded in (*_TRUE, *_FALSE, "null")
    return f"'{text}" if at_risk or _CONVERTIBLE.fullmatch(folded) else text


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def to_cell(value: Any, mark: str = ".") -> str:
    if isinstance(value, str):
        return protected(value)
    return bare_text(value).replace(".", mark) if is_number(value) else bare_text(value)


def case_matters(given: str, known: str) -> bool:
    """Whether two texts that differ in case alone may be two things, as Co and CO, or CoCl2 and COCl2 are.

    Words are the same in lower case, in capitals, and with the capital that a spreadsheet puts in front.
    """
    given, known = tidy(given), tidy(known)
    if given == known or given.casefold() != known.casefold():
        return False
    if len(known) <= 2:
        return True
    is_formula = bool(re.search(r"[A-Za-z][0-9(=#]|[0-9] ?[A-Za-z]{1,2}\b", known))
    in_one_style = all(word in (word.lower(), word.upper(), word.title()) for word in given.split())
    return given != known[0].upper() + known[1:] and (is_formula or not in_one_style)


class ChoiceReader:
    """Finds the choice that a cell names. The loosest ways of matching come last."""

    def __init__(self, axis: ChoiceAxis, numbers: NumberReader) -> None:
        self._axis, self._numbers = axis, numbers
        self._values = values = axis.values
        # The cells that were read as a choice in another letter case.
        self.recased: dict[str, str] = {}
        self._written = {to_cell(value): position for position, value in enumerate(values)}
        self._texts = {value: position for position, value in enumerate(values) if isinstance(value, str)}
        self._loosely: dict[tuple[str, Any], list[int]] = {}
        for position, value in enumerate(values):
            for key in {("text", bare_text(value)), ("folded", fold(bare_text(value))), _meaning(value)}:
                self._loosely.setdefault(key, []).append(position)

    def read(self, cell: str, asked: int | None) -> tuple[Any, Number | None]:
        """A choice, or a stray number with its digits. ``asked`` is the position of the choice that was asked."""
        if (position := self._position(cell, asked)) is not None:
            return self._values[position], None
        if looks_like_number(text := cell.strip()) and all(map(is_number, self._values)):
            number = self._number(text, asked)
            if (stray := self._axis.stray(number.value)) is not None:
                return stray, number
            listed = shortened(", ".join(map(bare_text, self._values)))
            advice = f"they are {listed}. To record other numbers, 'change' its type to \"levels\""
        else:
            advice = suggestion(text, map(bare_text, self._values))
        raise ValueError(f"{shortened(text)!r} is not a choice; {advice}")

    def _position(self, cell: str, asked: int | None) -> int | None:
        """Where the cell fits several choices, the one that was ``asked`` is no edit, so it wins."""
        if asked is not None and cell == bare_text(self._values[asked]) and not cell.startswith("'"):
            return asked
        if isinstance(cell, Text) and cell in self._texts:
            return self._texts[cell]
        if asked is not None and cell not in self._written and _WORDS.get(fold(cell), cell) is self._values[asked]:
            return asked
        if cell in self._written and not (asked is not None and self._equal_numbers(self._written[cell], asked)):
            return self._written[cell]
        text = cell.strip()
        fitting = self._by_text(cell, text) or self._by_number(text, asked)
        if asked in fitting or len(fitting) == 1:
            return self._if_same_thing(text, asked if asked in fitting else fitting[0])
        if fitting:
            names = " or ".join(to_cell(self._values[position]) for position in fitting)
            raise ValueError(f"{text!r} is ambiguous: it could be {names}. Write one of them exactly")
        return None

    def _if_same_thing(self, text: str, position: int) -> int:
        value, bare = self._values[position], text.removeprefix("'")
        if not isinstance(value, str) or tidy(bare) == tidy(value) or fold(bare) != fold(value):
            return position
        if case_matters(bare, value) and fold(value) not in _WORDS:
            raise ValueError(
                f"{shortened(text)!r} is not a choice, and letter case may matter here; "
                f"if you mean {shortened(value)!r}, write it like that"
            )
        self.recased[str(text)] = value
        return position

    def _equal_numbers(self, first: int, second: int) -> bool:
        """A spreadsheet saves 1.0 as 1."""
        return is_number(self._values[first]) and _meaning(self._values[first]) == _meaning(self._values[second])

    def _by_text(self, cell: str, text: str) -> list[int]:
        bare = text.removeprefix("'")
        keys = [("text", cell), ("text", text), ("text", bare), ("folded", fold(text)), ("folded", fold(bare))]
        if fold(text) in _WORDS:
            keys.append(_meaning(_WORDS[fold(text)]))
        if text.startswith(("[", "{")):
            with contextlib.suppress(ValueError, RecursionError):
                keys.append(_meaning(json.loads(text)))
        found = next((self._loosely[key] for key in keys if key in self._loosely), [])
        return [] if all(is_number(self._values[position]) for position in found) else found

    def _number(self, text: str, asked: int | None) -> Number:
        expected = float(self._values[asked]) if asked is not None and is_number(self._values[asked]) else None
        return self._numbers.read(text, expected)

    def _by_number(self, text: str, asked: int | None) -> list[int]:
        if not looks_like_number(text):
            return []
        number = self._number(text, asked)
        if exact := self._loosely.get(("number", number.value)):
            return exact
        if number.value in (0, 1) and (truth := self._loosely.get(_meaning(bool(number.value)))):
            return truth
        near = [place for place, value in enumerate(self._values) if is_number(value) and number.rounds(value)]
        return near if asked in near or number.digits >= 3 else []


def _meaning(value: Any) -> tuple[str, Any]:
    return (
        ("number", float(value))
        if is_number(value)
        else ("json", json.dumps(plain(value), sort_keys=True, default=repr))
    )
