"""The values that the objective has been handed, as a tree in the order of its questions.

The core repeats no point of its own space. But two of its points can give the objective the same values, through
a parameter that is unused or a range that varies. Only what the objective really asked for shows that.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from optuna.trial import TrialState

from ._ranges import Range
from ._records import Record

# How far a real number is moved off one that is used up, as a share of its range.
_NUDGE = 0.02
_MOST_NUDGES = 20

Choose = Callable[[str, Range], float]


@dataclass(slots=True)
class _Node:
    # What the objective asked for next, the last time that it came here.
    asks: tuple[str, Range] | None = None
    children: dict[tuple[str, float], "_Node"] = field(default_factory=dict)
    ended: Record | None = None
    # A running trial that has come this far, and may well end here.
    claimed_by: int | None = None

    def child(self, name: str, number: float) -> "_Node":
        if (name, number) not in self.children:
            self.children[name, number] = _Node()
        return self.children[name, number]


class Paths:
    def __init__(self) -> None:
        self.root = _Node()
        self._whole_sets: set[frozenset[str]] = set()

    def add(self, record: Record) -> None:
        if not record.values:
            return
        node, names = self.root, frozenset(record.values)
        for name, number in record.values.items():
            asked, proposed = record.ranges[name], (record.proposal or {}).get(name)
            if asked.labels and proposed is not None and proposed in range(len(asked.labels)):
                number = proposed if asked.same(proposed, number) else number
            node.asks, node.ended = (name, asked), None
            node = node.child(name, number)
        if record.state == TrialState.COMPLETE:
            self._whole_sets.add(names)
            node.asks, node.ended = None, record
        elif not record.state.is_finished():
            self.claim(node, names, record.number)
        # A crash between two questions must not close the whole branch behind it.
        elif node.asks is None and (record.state == TrialState.PRUNED or self._may_be_whole(names)):
            node.ended = record

    def claim(self, node: _Node, names: frozenset[str], trial: int) -> None:
        if names and self._may_be_whole(names):
            node.claimed_by = trial

    def _may_be_whole(self, names: frozenset[str]) -> bool:
        return names in self._whole_sets or not any(names < whole for whole in self._whole_sets)


@dataclass
class Guide:
    """The tree as one trial finds it."""

    paths: Paths
    trial: int
    # Ranges that hold everywhere now, whatever the tree remembers; and values that the trial has to take.
    ranges: Mapping[str, Range]
    fixed: Mapping[str, float]
    running: Collection[int]
    # Trials of an earlier version of the objective.
    outdated: Collection[int]
    rng: np.random.Generator

    def has_room(self) -> bool:
        return not self._is_used_up(self.paths.root)

    def twin(self, choose: Choose) -> Record | None:
        """The finished trial that these choices would repeat, while anything new is left."""
        node: _Node | None = self.paths.root
        while node is not None and node.asks is not None:
            name, asked = self._question(node)
            node = node.children.get((name, self.fixed[name] if name in self.fixed else choose(name, asked)))
        if node is None or node.ended is None or node.ended.number in self.outdated:
            return None
        return node.ended if self.has_room() else None

    def steer(self, choose: Choose) -> dict[str, tuple[Range, float]]:
        """The choices, each moved as little as keeps the trial new, as far as the tree knows the questions."""
        node, steered = self.paths.root, {}
        while node.asks is not None:
            name, asked = self._question(node)
            number = self.fixed[name] if name in self.fixed else self._open(node, name, asked, choose(name, asked))
            steered[name] = asked, number
            node = node.child(name, number)
        self.paths.claim(node, frozenset(steered), self.trial)
        return steered

    def answer(self, name: str, asked: Range, number: float, so_far: Mapping[str, float]) -> float:
        """One choice, now that the objective has named its range."""
        node = self.paths.root
        for step in so_far.items():
            node = node.child(*step)
        number = self._open(node, name, asked, number)
        self.paths.claim(node.child(name, number), frozenset([*so_far, name]), self.trial)
        return number

    def _question(self, node: _Node) -> tuple[str, Range]:
        assert node.asks is not None
        name, asked = node.asks
        if name in self.fixed:
            return name, asked.only(self.fixed[name])
        return name, self.ranges.get(name, asked)

    def _open(self, node: _Node, name: str, asked: Range, number: float) -> float:
        for candidate in self._alternatives(asked, number):
            if not self._is_used_up(node.children.get((name, candidate))):
                return candidate
        return number

    def _alternatives(self, asked: Range, number: float) -> Iterator[float]:
        yield number
        if asked.labels:
            yield from self.rng.permutation(len(asked.labels)).tolist()
        elif asked.step is not None:
            yield from asked.outwards(number)
        else:
            for _ in range(_MOST_NUDGES):
                yield asked.at(asked.share(number) + self.rng.normal(0, _NUDGE))

    def _is_used_up(self, top: _Node | None) -> bool:
        unchecked = [top]
        while unchecked:
            if (node := unchecked.pop()) is None:
                return False
            if node.asks is None:
                finished = node.ended is not None and node.ended.number not in self.outdated
                if not finished and (node.claimed_by == self.trial or node.claimed_by not in self.running):
                    return False
                continue
            name, asked = self._question(node)
            if len(node.children) < asked.size:
                return False
            numbers = [asked.low] if asked.step is None else asked.numbers()
            unchecked += [node.children.get((name, number)) for number in numbers]
        return True
