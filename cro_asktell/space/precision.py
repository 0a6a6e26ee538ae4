"""Rounding a point to the digits that a sheet shows or a program reads, within the ranges and the rules."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .rules.compiler import comparisons_in
from .space import Params, Space, entries

# The nearest number that can be written.
Rounding: TypeAlias = Callable[[float], float]
Roundings: TypeAlias = Mapping[Any, Rounding]


def neighbour(rounding: Rounding, value: float, direction: int) -> float:
    """The next number that can be written, above the rounded value or below it."""
    start = rounding(value)
    offset = 1e-15 * (abs(value) or 1e-15)
    while (other := rounding(start + direction * offset)) == start and offset < 1e300:
        offset *= 2
    return other


def rounded_in_range(space: Space, name: Any, rounding: Rounding, value: float) -> float:
    """A value of a continuous parameter is rounded inwards if it would leave its range."""
    axis, nearest = space.axis_of[name], rounding(value)
    if axis.discrete or not axis.low <= value <= axis.high or axis.low <= nearest <= axis.high:
        return nearest
    return neighbour(rounding, value, 1 if nearest < value else -1)


def rounded(space: Space, params: Params, roundings: Roundings) -> Params:
    """The point with only numbers that can be written. If that breaks a rule, other amounts make up for it."""

    def all_at_once(point: Params) -> Params:
        result = point.copy()
        for name, value in entries(point).items():
            if name in roundings:
                result[name] = rounded_in_range(space, name, roundings[name], value)
        return result

    def gap(name: Any) -> float:
        if name not in roundings:
            return 0.0
        return neighbour(roundings[name], params[name], 1) - roundings[name](params[name])

    def near(name: Any, value: float) -> list[float]:
        if (rounding := roundings.get(name)) is None:
            return [value]
        others = sorted((neighbour(rounding, value, side) for side in (-1, 1)), key=lambda other: abs(other - value))
        return [each for each in (rounding(value), *others) if space.axis_of[name].encode(each)[1]]

    if not space.rules.broken_by(plain := all_at_once(params)) or space.rules.broken_by(params):
        return plain
    # The finest come last, since only they can make up exactly for the others.
    movable = [name for name in space.rules.variables.names if name in params and not space.axis_of[name].discrete]
    return all_at_once(round_one_at_a_time(space, params, sorted(movable, key=gap, reverse=True), near))


def round_one_at_a_time(
    space: Space, params: dict[Any, Any], order: Sequence[Any], near: Callable[[Any, float], Iterable[float]]
) -> dict[Any, Any]:
    """Gives each parameter the first of its ``near`` values with which those after it can still keep the rules.

    One for which there is no such value stays as it is.
    """
    for place, name in enumerate(order):
        for value in near(name, params[name]):
            if (kept := _repaired(space, params | {name: value}, order[place + 1 :])) is not None:
                params = kept
                break
    return params


def _repaired(space: Space, params: dict[Any, Any], free: Sequence[Any]) -> dict[Any, Any] | None:
    """The settings with the ``free`` ones moved so that the rules hold, or ``None`` if that fails."""
    if space.rules.broken_by(params) and free:
        point = space.geometry.fill(space.encode(params)[0])
        fixed = np.where([name in free for name in space.names], math.nan, point)
        moved = space.decode(space.geometry.with_fixed(fixed).canonical(point[None])[0])
        params = params | {name: moved[name] for name in free if name in moved}
    return None if space.rules.broken_by(params) else params


def broken_when_rounded(space: Space, params: Params) -> list[str]:
    """The rules that a rounded point breaks.

    An equality may be missed in the last digit, since there may be no numbers of that length that keep it.
    """
    rules = space.rules
    if not (broken := rules.broken_by(params)):
        return []
    clearly = rules.broken_by(params, rounded=True)
    return [
        text
        for text, clause in zip(rules.texts, rules.clauses, strict=True)
        if text in clearly
        or (text in broken and not any(rules.equal[rules.index_of[each]] for each in comparisons_in(clause)))
    ]
