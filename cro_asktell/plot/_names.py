"""Names of any length on an axis: wrapped where they fit, and else cut, numbered, and given whole in a key."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..space import Space
from ..space.axes import ChoiceAxis
from ._style import GREY, LINE, MOST_LINES, escaped, text_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 24
_LONGEST_TICK = 20
_LONGEST_IN_KEY = 300
# Of the key's small type.
_LETTERS_PER_INCH, _INCHES_PER_LINE = 15, 0.135


def _ticks(axis: ChoiceAxis) -> range:
    return range(0, len(axis.values), math.ceil(len(axis.values) / _MOST_TICKS))


class Names:
    def __init__(self, space: Space, shown: Sequence[Any], inches: float) -> None:
        """For the parameters that are ``shown``, in a picture this wide."""
        self._space = space
        long = [text for name in shown if len(text := self._title(name)) > LINE * MOST_LINES]
        for axis in (space.axis_of[name] for name in shown):
            if isinstance(axis, ChoiceAxis):
                long += [text for tick in _ticks(axis) if len(text := text_of(axis.values[tick])) > _LONGEST_TICK]
        self._numbers = {text: number for number, text in enumerate(dict.fromkeys(long), 1)}
        width = int(inches * _LETTERS_PER_INCH)
        self._key = [
            line
            for text, number in self._numbers.items()
            for line in textwrap.wrap(
                f"[{number}] {text[:_LONGEST_IN_KEY]}", width, subsequent_indent="    ", break_on_hyphens=False
            )
        ]
        # What the key and the upright labels add to the picture's height.
        self.inches = _INCHES_PER_LINE * len(self._key) + (1.2 if self._key else 0)

    def _title(self, name: Any) -> str:
        return text_of(name if self._space.named else f"x{name}")

    def _cut(self, text: str, room: int) -> str:
        return f"[{self._numbers[text]}] {text[: room - 6]}…" if text in self._numbers else text

    def title(self, name: Any) -> str:
        return escaped("\n".join(textwrap.wrap(self._cut(self._title(name), LINE), LINE)))

    def label_choices(self, axis: ChoiceAxis, axes: Axes) -> None:
        ticks = _ticks(axis)
        labels = [self._cut(text_of(axis.values[tick]), _LONGEST_TICK) for tick in ticks]
        style: dict[str, Any] = {}
        if len(labels) * max(map(len, labels)) > LINE:
            # Slanted lines are closer together than upright ones.
            style = {"rotation": 90} if len(labels) > 6 else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            style["fontsize"] = 7 if len(labels) > 14 else 8
        axes.set_xticks(ticks, list(map(escaped, labels)), **style)

    def draw_key(self, figure: Any, remarks: Sequence[str] = ()) -> None:
        if lines := [*remarks, *self._key]:
            figure.supxlabel(escaped("\n".join(lines)), x=0.01, ha="left", fontsize=7.5, color=GREY)
