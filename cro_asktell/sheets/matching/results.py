"""Reads a result as its user wrote it down, and compares it with what the study holds."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ...common.messages import Message, Term, prefixed
from ...common.numbers import RESULT_DIGITS, Number
from ...record import Goals, Trial, in_words
from ..columns import NOT_MEASURED
from ..formats.cells import is_number
from ..formats.parsing import NumberReader, looks_like_number
from ..formats.text_files import fold
from ..messages import counted, shortened, suggestion

# The words that may stand in place of a result: that the trial failed, or that its result is not in yet.
FAILED = ("failed", "fail", "nan")
# "n.d." and "trace" are not here: they may mean a result of nearly zero.
_PLACEHOLDER = re.compile(
    r"pending|#?n/?a|n\. ?a\.?|<na>|tb[adc]|to ?do|not (?:yet|done|run|measured|available)(?: yet)?|running|waiting"
    r"|in progress|queued|[-\u2010-\u2015\u2212]+|\?+"
)


def is_placeholder(cell: str) -> bool:
    """Whether a cell says that there is nothing in it yet, as ``pending``, ``n/a`` and ``-`` do."""
    return len(cell) < 50 and bool(_PLACEHOLDER.fullmatch(fold(cell).removeprefix("'")))


def is_not_measured(text: str) -> bool:
    """A hyphen or an underscore may stand for the space, which saves quotes in a shell."""
    return re.sub("[_-]", " ", fold(text)) == NOT_MEASURED


def is_nan(text: str) -> bool:
    return fold(text).lstrip("+-") == "nan"


class Meanings:
    """What the user has said that words such as ``n.d.`` and ``<5`` mean in place of a result."""

    def __init__(self, given: Mapping[str, Any] | None = None, mark: str | None = None) -> None:
        """Each word is mapped to a number, to "failed", or to "not measured" or ``None``."""
        self._meanings: dict[str, Number | str] = {}
        for word, meaning in (given or {}).items():
            with prefixed(Term("read_as", "--read-as"), f" {word!r}: "):
                if not isinstance(word, str) or not word.strip():
                    raise ValueError("it must be the text of a cell")
                read = self._read(meaning, mark)
                if self._meanings.setdefault(self._key(word), read) != read:
                    raise ValueError("it is given two meanings")

    @staticmethod
    def _read(meaning: Any, mark: str | None) -> Number | str:
        if not (meaning is None or isinstance(meaning, str) or is_number(meaning)):
            raise TypeError(f"its meaning must be a number or a text, got {meaning!r}")
        text = NOT_MEASURED if meaning is None else str(meaning)
        if is_not_measured(text):
            return NOT_MEASURED
        if fold(text) in FAILED:
            return FAILED[0]
        if not looks_like_number(text):
            raise ValueError(f"its meaning must be a number, 'failed' or 'not measured', got {shortened(text)!r}")
        return NumberReader(mark if isinstance(meaning, str) else ".").read(text)

    @staticmethod
    def _key(text: str) -> str:
        return fold(text).removeprefix("'").replace(" ", "")

    def of(self, cell: str) -> Number | str | None:
        """The number or the word that a cell stands for, or ``None`` if the user has not said."""
        return self._meanings.get(self._key(cell)) if self._meanings else None


def read_value(text: str, numbers: NumberReader, expected: float | None = None, advice: str = "") -> Number | None:
    """One objective's result, or ``None`` if the text says that the trial failed.

    ``advice`` ends the error for a text that is no number.
    """
    if fold(text) in FAILED:
        return None
    try:
        number = numbers.read(text, expected)
    except ValueError as error:
        if looks_like_number(text.strip().removesuffix("%")):
            raise
        raise ValueError(Message(error, "; write a plain number, or 'failed'", advice)) from None
    return None if math.isnan(number.value) else number


def read_constraint(text: str, numbers: NumberReader) -> Number:
    number = numbers.read(text)
    if math.isnan(number.value):
        raise ValueError("a constraint cannot be NaN; give inf for a violation that has no measure")
    return number


@dataclass
class Result:
    """What one row of a sheet, or one command, says about a trial. Its numbers keep the digits that were written."""

    # How messages refer to it, such as "row 3".
    place: str
    # ``None`` for an earlier result, which has no trial yet.
    trial_id: int | None
    goals: Goals
    # By objective. ``None`` stands for "failed", and one that was not measured is left out.
    values: dict[str, Number | None] = field(default_factory=dict)
    constraints: list[Number] = field(default_factory=list)
    # The whole point, where it is not the one on record; and the numbers in it as they were shown.
    params: dict[Any, Any] | None = None
    shown: dict[Any, Number] = field(default_factory=dict)
    # How the point differs from the one on record, in words.
    edits: list[str] = field(default_factory=list)
    # On the command line, where no spreadsheet has rounded it.
    typed: bool = False
    # The number of its row, if it comes from a sheet.
    row: int | None = None
    # The headers of the results whose cells are empty, and that do not say "not measured" either.
    empty: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    # Whether a failure was written as NaN, and not as "failed".
    says_nan: bool = False
    reason: str | None = None
    cost: Number | None = None
    # What an export says of the trial: its state, and its times by name.
    state: str | None = None
    times: dict[str, datetime | None] = field(default_factory=dict)

    @property
    def numbers(self) -> dict[str, float | None]:
        """The result of each objective, with NaN for a failure and ``None`` for one that was not measured."""
        given = {name: math.nan if number is None else number.value for name, number in self.values.items()}
        return {name: given.get(name) for name in self.goals.names}

    @property
    def measured(self) -> dict[str, Number]:
        return {name: number for name, number in self.values.items() if number is not None}

    @property
    def fails(self) -> bool:
        return self.goals.failure(self.numbers) is not None

    @property
    def failure(self) -> str | None:
        """Why the trial fails, in its user's own terms. Like the study's reason, it keeps the other results."""
        if self.says_nan or None not in self.values.values():
            return self.goals.failure(self.numbers)
        others = ", ".join(f"{name} = {number.value}" for name, number in self.measured.items())
        return f"marked as failed, with {others}" if others else "marked as failed"

    @property
    def value(self) -> Number | None:
        """The result of the first objective that is optimized, unless it was not measured or the trial fails."""
        return None if self.fails else self.values.get(self.goals.first)

    @property
    def why_waiting(self) -> str:
        headers = ", ".join(map(repr, self.empty))
        return f"{self.place} is not recorded until it has {headers} too; write 'not measured' if none will come"

    def told(self) -> dict[str, Any]:
        """The arguments for ``Optimizer.tell`` and ``Optimizer.add``."""
        constraints = [number.value for number in self.constraints] or None
        return {"value": self.numbers, "params": self.params, "constraints": constraints}

    def is_same(self, number: Number, recorded: float | None) -> bool:
        """Either number may be the rounded one, since a sheet can be told before and after a spreadsheet has saved
        it.
        """
        if recorded is None:
            return False
        return number.value == recorded if self.typed else number.agrees_with(recorded, RESULT_DIGITS)

    def changed_values(self, trial: Trial) -> dict[str, Number]:
        """The results that the trial does not hold. One that this row has not measured contradicts nothing."""
        recorded = trial.values or {}
        return {name: number for name, number in self.measured.items() if not self.is_same(number, recorded.get(name))}

    def only_fills_gaps(self, trial: Trial) -> bool:
        """Whether this adds results that a complete trial had not measured, and changes nothing else."""
        if trial.values is None or self.fails:
            return False
        gaps = [name for name in self.changed_values(trial) if trial.values[name] is None]
        return bool(gaps) and len(gaps) == len(self.differences(trial))

    def differences(self, trial: Trial) -> list[str]:
        """How this differs from a finished trial, in words. It is empty if the trial holds this result."""
        found, fails = list(self.edits), self.fails
        if fails or trial.values is None:
            if fails != (trial.values is None):
                old, new = (in_words(each) if each else "failed" for each in (trial.values, not fails and self.numbers))
                found.append(f"value {old}, now {new}")
        else:
            found += [
                f"{name} {NOT_MEASURED if trial.values[name] is None else trial.values[name]}, now {number.value}"
                for name, number in self.changed_values(trial).items()
            ]
        measured, recorded = self.constraints, trial.constraints or ()
        if (
            measured
            and not fails
            and not (len(recorded) == len(measured) and all(map(self.is_same, measured, recorded)))
        ):
            found.append(f"constraints {list(recorded)}, now {self.told()['constraints']}")
        return found


def read_words(
    words: Sequence[str], goals: Goals, numbers: NumberReader, kept: Mapping[str, Any] | None = None
) -> dict[str, Number | None]:
    """The results that were typed on the command line.

    The words are ``name=value`` for each objective, or the values alone in their order. One "failed" stands for all.
    ``kept`` is the result that the trial has already. It supplies the objectives that are not named or not measured.
    """
    if len(words) == 1 and fold(words[0]) in FAILED:
        return {goals.first: None}
    pairs = [word.rpartition("=") for word in words]
    if not any(sign for _, sign, _ in pairs) and len(words) == len(goals.names):
        texts = dict(zip(goals.names, words, strict=True))
    elif all(sign for _, sign, _ in pairs):
        texts = {name: text for name, _, text in pairs}
    else:
        example = shlex.join(f"{name}=..." for name in goals.names)
        raise ValueError(f"the study has {counted(len(goals.names), 'objective')}; give each a value, as in {example}")
    if len(texts) < len(pairs):
        raise ValueError("an objective is given twice")
    values: dict[str, Number | None] = {name: Number.of(old) for name, old in (kept or {}).items() if old is not None}
    for name, text in texts.items():
        if name not in goals.names:
            raise ValueError(f"{shortened(name)!r} is not an objective; {suggestion(name, goals.names)}")
        if not is_not_measured(text):
            with prefixed("" if goals.plain else f"{name}: "):
                values[name] = read_value(text, numbers)
    if not kept and None not in values.values() and (lacking := [name for name in goals.names if name not in texts]):
        example = shlex.quote(f"{lacking[0]}=not-measured")
        raise ValueError(f"the result lacks {', '.join(map(repr, lacking))}; give each a number, or write {example}")
    if not values:
        raise ValueError("nothing was measured; give at least one number, or else 'fail' or 'cancel' the trial")
    return values
