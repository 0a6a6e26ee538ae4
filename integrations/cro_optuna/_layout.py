"""The space that the core searches at one time, and how a trial becomes exactly a point of it."""

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import cro_asktell as cro

from ._conditions import Condition
from ._edits import Edits
from ._parameters import Parameter
from ._ranges import Range
from ._records import Record


class Axis(NamedTuple):
    range: Range
    relative: bool
    when: dict[str, list[float]]

    def outward(self, number: float, asked: Range) -> float | None:
        """What to give an objective that asks for this range, or ``None`` if the number is of no use there."""
        number = self.range.nearest(number)
        if asked == self.range:
            return number
        return asked.at(self.range.share(number)) if self.relative else asked.translate(number, self.range)

    def inward(self, number: float, asked: Range) -> float | None:
        """Where a trial's number lies on this axis, or ``None`` if outside."""
        if self.relative and asked != self.range and asked.labels == self.range.labels:
            return self.range.at(asked.share(number))
        found = self.range.translate(number, asked)
        # An enqueued value may lie outside the very range that was asked for.
        return self.range.nearest(number) if found is None and asked == self.range else found


class Point(NamedTuple):
    params: dict[str, float]
    # False if a value was rounded or made up, so that the point itself has not been evaluated.
    exact: bool


@dataclass(frozen=True)
class Layout:
    # Parents come before their children.
    axes: dict[str, Axis]
    # A pickled search is matched by the repr, which has only ever held the axes.
    dropped: frozenset[str] = field(default=frozenset(), repr=False)
    renamed: dict[str, str] = field(default_factory=dict, repr=False)

    def dimensions(self) -> dict[str, cro.Float | cro.Int | cro.Choice]:
        return {
            name: axis.range.dimension(
                {parent: list(map(self.axes[parent].range.to_core, on)) for parent, on in axis.when.items()}
            )
            for name, axis in self.axes.items()
        }

    def point(self, record: Record) -> Point | None:
        """``None`` for a trial outside the space: moved onto the boundary, its result would mislead the search."""
        numbers: dict[str, float] = {}
        exact, moved = self.dropped.isdisjoint(record.values), False
        for name, axis in self.axes.items():
            if not all(numbers.get(parent) in on for parent, on in axis.when.items()):
                continue
            proposed = (record.proposal or {}).get(name)
            source = name if name in record.values else self.renamed.get(name, name)
            if source not in record.values:
                numbers[name] = axis.range.at(0.5) if proposed is None else axis.range.nearest(proposed)
                exact &= proposed is not None
                continue
            used, asked = record.values[source], record.ranges[source]
            if proposed is not None and self._led_to(axis, proposed, used, asked):
                numbers[name] = axis.range.nearest(proposed)
            elif (number := axis.inward(used, asked)) is not None:
                numbers[name] = number
                exact &= axis.outward(number, asked) == used
            elif axis.range.size == 1:  # fixed since: the trial still says something about the other parameters
                numbers[name], exact, moved = axis.range.low, False, True
            else:
                return None
        if moved and numbers.keys() != record.values.keys():  # it took another branch
            return None
        return Point(self._to_core(numbers), exact)

    @staticmethod
    def _led_to(axis: Axis, proposed: float, used: float, asked: Range) -> bool:
        """Several numbers can give one value. The search must hear of its own, or it would propose it again."""
        given = axis.outward(proposed, asked)
        return given is not None and asked.same(given, used)

    def part(self, fixed: Mapping[str, float]) -> dict[str, float]:
        """Those of the fixed numbers that the core can build a point around."""
        numbers: dict[str, float] = {}
        inactive: set[str] = set()
        for name, axis in self.axes.items():
            if any(parent in inactive or numbers.get(parent, on[0]) not in on for parent, on in axis.when.items()):
                inactive.add(name)
            elif name in fixed and not axis.relative and axis.range.size > 1:
                numbers[name] = axis.range.nearest(fixed[name])
        return self._to_core(numbers)

    def _to_core(self, numbers: Mapping[str, float]) -> dict[str, float]:
        return {name: self.axes[name].range.to_core(number) for name, number in numbers.items()}

    def from_core(self, params: Mapping[str, float]) -> dict[str, float]:
        return {name: self.axes[name].range.from_core(value) for name, value in params.items()}


def lay_out(
    parameters: Mapping[str, Parameter], conditions: Mapping[str, Condition], held: Mapping[str, float], edits: Edits
) -> Layout:
    dropped = edits.dropped
    axes: dict[str, Axis] = {}
    graph = {name: list(conditions.get(name, ())) for name in parameters}
    for name in graphlib.TopologicalSorter(graph).static_order():
        when: dict[str, list[float]] = {}
        for parent, allowed in conditions.get(name, {}).items():
            if parent not in axes:
                when[parent] = []
            elif not axes[parent].relative and (span := axes[parent].range).step is not None:
                when[parent] = sorted(span.nearest(number) for number in allowed if span.nearest(number) == number)
        # A parameter whose parent can no longer take the right value is left out.
        if all(when.values()) and name not in dropped:
            parameter = parameters[name]
            if name in held:
                axes[name] = Axis(parameter.range.only(held[name]), False, when)
            else:
                axes[name] = Axis(parameter.range, parameter.relative, when)
    return Layout(axes, dropped, edits.renamed)
