"""Whether a sheet's ids are this study's: its rows must look more like edited trials than like other points."""

import math
from typing import Any

from ..space.axes import Axis, ChoiceAxis
from ..space.matching import same

# How much likelier a cell is under one of our ids than under a stranger's. Most cells are left as they were asked,
# and most edits are small.
_LEFT_OUT, _MOST_IF_KEPT, _CHANGED = 3.0, 100.0, 0.12
_BY_DISTANCE = ((0.025, 3.0), (0.1, 0.7))
# One free edit is believed, and two with nothing else in common are not.
_LEAST = math.log(0.1)
# One row may agree by chance, or be the centre, with which every study starts. It cannot vouch for many others.
_MOST_FROM_A_ROW = math.log(5)


def evidence(axis: Axis, asked: Any, used: Any, *, given: bool) -> float:
    """For one parameter of a trial, as a log likelihood ratio."""
    if not given:
        return math.log(_LEFT_OUT)
    distance = abs(axis.encode(used)[0] - axis.encode(asked)[0])
    if distance == 0 or same(asked, used):
        return math.log(min(max(0.9 * axis.size, 1.0), _MOST_IF_KEPT))
    near = () if isinstance(axis, ChoiceAxis) else _BY_DISTANCE
    return math.log(next((ratio for share, ratio in near if distance <= share), _CHANGED))


def is_enough(by_row: list[float]) -> bool:
    """Each row on its own too, since sheets get joined."""
    return min(sum(min(each, _MOST_FROM_A_ROW) for each in by_row), *by_row) >= _LEAST
