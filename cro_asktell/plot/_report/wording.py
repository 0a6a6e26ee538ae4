"""Numbers, settings and ranges as the report writes them."""

import json
import math
from collections.abc import Iterable
from typing import Any

from ...record import Objective
from ...space import Choice, Dimension, Levels, Normal
from ...storage.values import Unavailable
from .._text import text_of

DIGITS = 4
_MOST_LISTED = 12


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def digits_for(values: Iterable[Any]) -> int:
    """Enough significant digits to tell these values apart, even if they are close together and far from zero."""
    finite = [each for each in values if isinstance(each, float) and math.isfinite(each)]
    if not finite or not 0 < (spread := max(finite) - min(finite)) < math.inf:
        return DIGITS
    return min(DIGITS + max(0, int(math.log10(max(map(abs, finite)) / spread))), 15)


def number(value: float, digits: int = DIGITS) -> str:
    """A number that is short already, as one that a person has typed, is not rounded."""
    if isinstance(value, int):
        return str(value)
    if float(text := f"{value:z.6g}") != value or digits > 6:
        text = f"{value:z.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e9 else text


def with_margin(value: float, margin: float) -> str:
    """``86.9 ± 2.4``: the value has no more digits than its margin bears out."""
    if not (0 < margin < math.inf and 0 < abs(value) < math.inf):
        return f"{number(value)} ± {margin:.2g}"
    digits = min(max(2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(margin)), 1), 15)
    return f"{number(float(f'{value:.{digits}g}'), digits)} ± {number(float(f'{margin:.2g}'))}"


def shown(value: Any, digits: int = DIGITS, longest: int = 300) -> str:
    """Any setting or note."""
    if is_number(value):
        return number(value, digits)
    if isinstance(value, Unavailable):
        value = value.label
    text = json.dumps(value, ensure_ascii=False, default=text_of, skipkeys=True) if type(value) is dict else value
    return cut(text_of(text), longest)


def cut(text: str, longest: int) -> str:
    """Without its middle, since a traceback or a path says most at its end."""
    return text if len(text) <= longest else f"{text[: longest // 2]} … {text[-longest // 2 :]}"


def counted(count: float, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def parameter(name: Any) -> str:
    return shown(name) if isinstance(name, str) else f"x{name}"


def goal(objective: Objective) -> str:
    better = {"minimize": "lower is better", "maximize": "higher is better", None: ""}[objective.direction]
    levels = {"target": objective.target, "at least": objective.low, "at most": objective.high}
    parts = [better, *(f"{word} {number(level)}" for word, level in levels.items() if level is not None)]
    return ", ".join(filter(None, parts)) or "only measured"


def searched(dimension: Dimension) -> str:
    """The values that a parameter may have, and when it has any."""
    if isinstance(dimension, Choice | Levels):
        parts = [_listed(dimension.values, ", ")]
    else:
        low, high = (None if end is None else number(end, 6) for end in (dimension.low, dimension.high))
        parts = [f"{low} to {high}" if low and high else f"from {low}" if low else f"up to {high}" if high else ""]
        if isinstance(dimension, Normal):
            parts.insert(0, f"around {number(dimension.mean)}")
        if dimension.step is not None and (dimension.step != 1 or isinstance(dimension.step, float)):
            parts.append(f"in steps of {number(dimension.step)}")
        parts += ["log scale"] * dimension.log
    when = [f"{parameter(name)} is {_listed(values, ' or ')}" for name, values in (dimension.when or {}).items()]
    return ", ".join(filter(None, parts)) + (f"; only if {' and '.join(when)}" if when else "")


def _listed(values: Any, between: str) -> str:
    more = f" and {len(values) - _MOST_LISTED:,} more" if len(values) > _MOST_LISTED else ""
    return between.join(shown(each, longest=100) for each in values[:_MOST_LISTED]) + more
