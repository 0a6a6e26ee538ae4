"""Learning how a lab rounds the settings that it is asked for.

A lab that is asked for 61.3 degrees and sets 60 would also set 60 for 59.2. Without this, a search that never repeats
a point would still send it to one setting again and again.
"""

import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ..common.numbers import Number
from ..record import ADDED, Record
from ..space import Array, Geometry, Params, Space
from ..space.axes import FAR, Axis, ChoiceAxis, GridAxis
from ..space.pool import keys_of
from ..space.space import entries
from ..surrogates import CANCELLED, Archive

# A used value is a rounding of the asked one if it looks set by hand, and lies within this share of the range.
# Anything else is a decision.
FARTHEST = 0.15
# A format such as 10.4f leaves up to this many digits. More are what is left of a float, and no rounding.
MOST_FORMATTED_DIGITS = 12
# A habit shows in at least this many of the last results.
FEWEST, MEMORY = 2, 30
# It holds while most of this many latest settings bear it out. So a few edits make none, and it ends soon after the
# lab stops rounding.
LATEST = 7
# If the latest errors are all this many times smaller than those before, the lab has begun to work more finely.
FINER = 4
# So many errors to one side show that digits are cut off, not rounded.
FEWEST_ONE_SIDED = 5
# Three quarters of a step cover all that rounds to a setting, and leave the next setting free. Errors are even
# over half a step, so twice their upper quartile comes to the same.
STEP_SHARE = 0.75


def _shift(axis: Axis, first: float, second: float) -> float:
    return abs(axis.encode(first)[0] - axis.encode(second)[0])


def _is_rounding(space: Space, axis: Axis, asked: Any, used: Any) -> bool:
    """Whether the used value is the asked one as far as it could be set, and not a decision.

    A pool's candidate may be weighed to any digit, and so may a value that only just misses the asked step.
    """
    if isinstance(axis, ChoiceAxis):
        return axis.unlisted_number(used) is not None and asked == min(
            axis.values, key=lambda choice: abs(choice - used)
        )
    if isinstance(axis, GridAxis):
        cell, exact = axis.locate(used)
        if not exact and not axis.is_far_outside(used) and axis.locate(asked) == (cell, True):
            return True
    if not 0 < _shift(axis, used, asked) <= FARTHEST:
        return False
    number = Number.of(used).trimmed()
    is_formatted = number.digits <= MOST_FORMATTED_DIGITS and number.rounds(asked)
    return space.pool is not None or number.looks_hand_set or is_formatted


def roundings(space: Space, asked: Params, used: Params) -> dict[Any, float]:
    """The asked values of the parameters that were rounded."""
    before = entries(asked)
    return {
        name: np.asarray(before[name]).item()
        for name, value in entries(used).items()
        if name in before and name in space.axis_of and _is_rounding(space, space.axis_of[name], before[name], value)
    }


def _rounded_by_habit(
    name: Any, axis: Axis, results: list[tuple[Record, Mapping[Any, Any]]]
) -> list[tuple[float, float]]:
    """The asked and the used values of a parameter, oldest first; or none, unless it has mostly been rounded of late.

    A result that was told as it was asked speaks against a habit, unless its value needed no rounding.
    """
    if isinstance(axis, ChoiceAxis):
        return []
    settings = [
        ((record.asked or {}).get(name), used)
        for record, params in results
        if isinstance(used := params.get(name), int | float)
        and (name in (record.asked or ()) or (record.state == "complete" and record.origin != ADDED))
    ]
    if len(pairs := [(asked, used) for asked, used in settings if asked is not None]) < FEWEST:
        return []
    is_round = _roundness(axis, [used for _, used in pairs])
    latest = [asked is not None for asked, used in settings if asked is not None or not is_round(used)][-LATEST:]
    return pairs if 2 * sum(latest) > len(latest) else []


def _roundness(axis: Axis, rounded: list[float]) -> Callable[[float], bool]:
    """A test for the values that a lab which has set these would leave alone: an end of the range, one of these, or a
    multiple of their common step. A step that every value of the axis has would excuse them all, and does not count.
    """
    known = {*rounded, *(axis.decode(bound) for bound in (axis.lower, axis.upper) if abs(bound) < FAR)}
    exact = [Fraction(str(value)) for value in rounded]
    step = Fraction(math.gcd(*(each.numerator for each in exact)), math.lcm(*(each.denominator for each in exact)))
    is_coarse = float(step) > (axis.step if isinstance(axis, GridAxis) else 0)
    return lambda value: value in known or (is_coarse and Fraction(str(value)) % step == 0)


def _habit(axis: Axis, pairs: list[tuple[float, float]]) -> tuple[float, float] | None:
    """The bias and the reach of the rounding that these asked and used values show."""
    if not pairs:
        return None
    errors = np.array([axis.encode(asked)[0] - axis.encode(used)[0] for asked, used in pairs])
    if FINER * np.abs(errors[-LATEST:]).max() < np.abs(errors).max():
        errors = errors[-LATEST:]
    places = [(used, 10.0 ** min(Number.of(used).trimmed().last_place, 0)) for _, used in pairs]
    last_digit = min(max(_shift(axis, used, used + place), _shift(axis, used, used - place)) for used, place in places)
    one_sided = len(errors) >= FEWEST_ONE_SIDED and errors.min() * errors.max() > 0
    bias = float(max(errors, key=abs)) / 2 if one_sided else 0.0
    scatter = 2 * float(np.quantile(np.abs(errors - bias), 0.75))
    return bias, min(max(scatter, STEP_SHARE * last_digit), FARTHEST)


class LabRounding:
    """Infers from the asked and the used values of recent trials which new points would come out as old ones.

    It has no state beyond what the record holds, so it is rebuilt and not saved.
    """

    def __init__(self, space: Space, archive: Archive) -> None:
        self._space, self._archive = space, archive
        self._newest = -1
        # The trials among the last ``MEMORY`` that have ended.
        self._recent: dict[int, Record] = {}
        # A rounded trial takes up two points, the asked and the used. The filter has one; this is its twin's key.
        self._twins: dict[int, int] = {}

    def note(self, trial_id: int, record: Record) -> None:
        vars(self).pop("_habits", None)
        self._twins.pop(trial_id, None)
        if record.asked:
            self._note_twin(trial_id, record, record.asked)
        for old in range(self._newest - MEMORY + 1, trial_id - MEMORY + 1):
            self._recent.pop(old, None)
        self._newest = max(self._newest, trial_id)
        if trial_id > self._newest - MEMORY:
            self._recent[trial_id] = record

    def _note_twin(self, trial_id: int, record: Record, asked: dict[Any, float]) -> None:
        space, params = self._space, entries(record.params)
        if space.pool is None:
            if any(name in space.axis_of and space.axis_of[name].discrete for name in asked):
                return  # the filter has the asked point, unless another point of the grid was run and left it open
            params = {**params, **asked}
        point, in_space = space.encode(params)
        if in_space:
            self._twins[trial_id] = keys_of(point[None])[0]

    @property
    def twins(self) -> Collection[int]:
        return self._twins.values()

    def is_twin(self, params: Params) -> bool:
        return bool(self._twins) and keys_of(self._space.encode(params)[0][None])[0] in self.twins

    @property
    def in_force(self) -> bool:
        """Whether any parameter is rounded by habit."""
        return self._habits is not None

    @cached_property
    def _habits(self) -> Array | None:
        """For each axis, how far above the used value the asked one tends to lie, and how far from that a proposal
        must be to come out as another setting. It is ``None`` if no axis has a habit.
        """
        if not any(record.asked for record in self._recent.values()):
            return None
        results = [(record, entries(record.params)) for _, record in sorted(self._recent.items())]
        habits = [_habit(axis, _rounded_by_habit(name, axis, results)) for name, axis in self._space.axis_of.items()]
        return np.array([habit or (0.0, 0.0) for habit in habits]).T if any(habits) else None

    def leads_to_a_repeat(self, geometry: Geometry, point: Array) -> bool:
        if self._habits is None:
            return False
        archive, (bias, reach) = self._archive, self._habits
        near = (np.abs(geometry.canonical(point[None]) - bias - archive.points) <= reach + 1e-12).all(axis=1)
        return bool((near & (archive.states != CANCELLED)).any())
