"""Conditional parameters: which exist at a point, given each dimension's ``when``, and how many points that leaves."""

import graphlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

from ..common.messages import Message, Term, literal
from .axes import Axis, ChoiceAxis, GridAxis, LevelAxis
from .dimensions import Dimension, are_numbers
from .vectors import vector_advice

# Past this a space is as good as infinite.
LARGEST_COUNT = 2**53


class Conditions:
    """The directed acyclic graph in which a conditional parameter is a child of those that its ``when`` names.

    Parameters are known by position. ``needs[child][parent]`` holds the cells of the parent at which the child exists,
    and lists parents before their children.
    """

    def __init__(self, names: Sequence[Any], dimensions: Sequence[Dimension], axes: Sequence[Axis]) -> None:
        self._axes = axes
        self.needs: dict[int, dict[int, frozenset[int]]] = {}
        position = {name: index for index, name in enumerate(names)}
        for child, dimension in enumerate(dimensions):
            for name, values in (dimension.when or {}).items():
                where = f"the when of {names[child]!r}"
                if name not in position:
                    advice = vector_advice(name, position) or f"the space has {list(names)}"
                    raise ValueError(f"{where} names {name!r}, which is not a parameter; {advice}")
                self.needs.setdefault(child, {})[position[name]] = _cells(where, name, axes[position[name]], values)
        try:
            order = list(graphlib.TopologicalSorter(self.needs).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(repr(names[index]) for index in error.args[1])
            raise ValueError(f"the when conditions form a cycle: {cycle}; remove one of them") from None
        self.needs = {child: self.needs[child] for child in order if child in self.needs}  # parents first
        self._children: dict[int, list[int]] = {}
        for child, parents in self.needs.items():
            for parent in parents:
                self._children.setdefault(parent, []).append(child)

    def grid(self, index: int) -> GridAxis:
        """The axis of a parameter that is known to be discrete."""
        return cast(GridAxis, self._axes[index])

    def inactive(self, point: Sequence[float]) -> set[int]:
        """The parameters that do not exist at a point. A parent that is NaN rules nothing out."""
        absent: set[int] = set()
        for child, parents in self.needs.items():
            for parent, cells in parents.items():
                known = not math.isnan(point[parent])
                if parent in absent or (known and self.grid(parent).cell(point[parent]) not in cells):
                    absent.add(child)
        return absent

    def ancestors(self, children: Iterable[int]) -> list[int]:
        """The parameters that decide whether these exist."""
        wanted, found = set(children), dict[int, None]()
        for child, parents in reversed(self.needs.items()):
            if child in wanted or child in found:
                found |= dict.fromkeys(parents)
        return list(found)

    def cases(self, children: Iterable[int], fixed: Sequence[float], most: int) -> list[list[float]] | None:
        """A copy of ``fixed`` for each way in which its NaN parents can decide which of ``children`` exist.

        It is ``None`` if there are more than ``most``.
        """
        cells: dict[int, list[int]] = {}
        for parent in (each for each in self.ancestors(children) if math.isnan(fixed[each])):
            grid, named = self.grid(parent), {c for child in self._children[parent] for c in self.needs[child][parent]}
            beside = {cell + step for cell in named for step in (-1, 0, 1) if grid.first <= cell + step <= grid.last}
            cells[parent] = list({self._ruled_out(parent, cell): cell for cell in sorted(beside)}.values())
        return None if math.prod(map(len, cells.values())) > most else self._ways(fixed, cells, most)

    def with_parents(self, fixed: Sequence[float], most: int) -> list[list[float]]:
        """Up to ``most`` ways to set the parents that are NaN so that every parameter that is not NaN exists."""
        allowed: dict[int, frozenset[int]] = {}
        for child, parents in reversed(self.needs.items()):
            if child in allowed or not math.isnan(fixed[child]):
                for parent, cells in parents.items():
                    if math.isnan(fixed[parent]):
                        allowed[parent] = allowed.get(parent, cells) & cells
        return self._ways(fixed, allowed, most)

    def _ways(self, fixed: Sequence[float], cells: Mapping[int, Iterable[int]], most: int) -> list[list[float]]:
        """Up to ``most`` copies of ``fixed``, each with another combination of the parents' cells."""
        ways = []
        for chosen in itertools.islice(itertools.product(*map(sorted, cells.values())), most):
            ways.append(list(fixed))
            for parent, cell in zip(cells, chosen, strict=True):
                ways[-1][parent] = self.grid(parent).centre(cell)
        return ways

    def _depth_first(self) -> list[int]:
        """A topological order with each child soon after its parents, which keeps the table in ``count`` small."""
        waiting = {child: len(parents) for child, parents in self.needs.items()}
        stack, order = [index for index in range(len(self._axes)) if index not in waiting][::-1], []
        while stack:
            order.append(stack.pop())
            for child in self._children.get(order[-1], ()):
                waiting[child] -= 1
                if not waiting[child]:
                    stack.append(child)
        return order

    def _ruled_out(self, parent: int, cell: int | None) -> frozenset[int]:
        return frozenset(child for child in self._children.get(parent, ()) if cell not in self.needs[child][parent])

    def count(self) -> float:
        """The number of distinct points: an ``int``, or infinity.

        It is counted by dynamic programming over the parameters, whose state is the set of those still to come that are
        already ruled out.
        """
        ways: Counter[frozenset[int]] = Counter({frozenset(): 1})
        for index in self._depth_first():
            named = {cell for child in self._children.get(index, ()) for cell in self.needs[child][index]}
            following: Counter[frozenset[int]] = Counter()
            for absent, count in ways.items():
                if index in absent:
                    following[absent - {index} | self._ruled_out(index, None)] += count
                    continue
                if self._axes[index].size * count > LARGEST_COUNT:
                    return math.inf
                for cell in named:
                    following[absent | self._ruled_out(index, cell)] += count
                if others := int(self._axes[index].size) - len(named):
                    following[absent | self._ruled_out(index, None)] += count * others
            ways = following
        return sum(ways.values())

    def every_point(self) -> Iterator[list[float]]:
        """All points of a finite space, counted through like an odometer."""
        order, point = self._depth_first(), [0.5] * len(self._axes)
        cells: dict[int, int | None] = {}
        while True:
            for index in order[len(cells) :]:
                exists = all(cells[parent] in allowed for parent, allowed in self.needs.get(index, {}).items())
                cells[index] = cell = int(self.grid(index).first) if exists else None
                point[index] = 0.5 if cell is None else self.grid(index).centre(cell)
            yield list(point)
            while cells:
                index, cell = cells.popitem()
                if cell is not None and cell < self.grid(index).last:
                    cells[index], point[index] = cell + 1, self.grid(index).centre(cell + 1)
                    break
            else:
                return


def _cells(where: str, name: str, axis: Axis, values: Sequence[Any]) -> frozenset[int]:
    if not isinstance(axis, GridAxis):
        kinds = Term("a Choice, Levels, an Int or a step", "a choice, levels, an int or a step")
        raise ValueError(Message(f"{where} names {name!r}, which is continuous; a condition needs ", kinds))
    cells = set()
    for value in values:
        as_given = isinstance(axis, ChoiceAxis) or (isinstance(axis, LevelAxis) and not are_numbers([value]))
        cell, exact = axis.locate(value if as_given else axis.accept(f"{where}: {name!r}", value))
        if cell is None or not exact:
            raise ValueError(
                Message(f"{where} asks for {name} = ", literal(value), f", a value that {name!r} never takes")
            )
        cells.add(cell)
    return frozenset(cells)
