"""Which points may be handed out: new ones, where repeats are useless, that the user's predicate allows."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .catalyst import Archive
from .errors import SpaceExhausted
from .rounding import Rounding
from .space import Array, Params, Space

# A predicate that refuses this many random points is taken to refuse all.
RANDOM_TRIES = 20_000
# A space up to this size is walked through, so that "no point is left" is known and not guessed.
WALKABLE_SIZE = 100_000
_BATCH = 50


class Gate:
    def __init__(
        self, space: Space, archive: Archive, feasible: Callable[[Params], Any] | None, *, unique: bool
    ) -> None:
        self._space, self._feasible, self.unique = space, feasible, unique
        self.is_open = feasible is None and not unique
        self.rounding = Rounding(space, archive)
        self._taken: Counter[int] = Counter()
        self._keys: dict[int, int] = {}

    def put(self, trial_id: int, point: Array | None) -> None:
        """The point that a trial takes up, if any."""
        if (key := self._keys.pop(trial_id, None)) is not None:
            self._taken[key] -= 1
            if not self._taken[key]:
                del self._taken[key]
        if point is not None:
            self._keys[trial_id] = key = hash(point.tobytes())
            self._taken[key] += 1

    def admits(self, point: Array) -> bool:
        return not (self.unique and self.rounding.leads_to_a_repeat(point)) and self._admits_as_it_is(point)

    def _admits_as_it_is(self, point: Array) -> bool:
        params = self._space.decode(point)
        return not self.is_taken(params) and self.allows(params)

    def is_taken(self, params: Params) -> bool:
        return self.unique and self._key(params) in self._taken

    def allows(self, params: Params) -> bool:
        if self._feasible is None:
            return True
        verdict = self._feasible(params)
        if verdict is None:
            raise TypeError("feasible returned None; it must return True for a point that may be evaluated, or False")
        return bool(verdict)

    @cached_property
    def _allowed(self) -> dict[int, Array]:
        """By key. Empty where that is not known, or the predicate refuses all: ``ask`` then gives the reason."""
        if self._feasible is None or self._space.size > WALKABLE_SIZE:
            return {}
        points = map(np.array, self._space.conditions.every_point())
        keyed = ((self._key(params := self._space.decode(point)), params, point) for point in points)
        return {key: point for key, params, point in keyed if self.allows(params)}

    def _key(self, params: Params) -> int:
        return hash(self._space.encode(params)[0].tobytes())

    @property
    def points_left(self) -> float:
        if self._allowed:
            return len(self._allowed) - len(self._allowed.keys() & self._taken.keys())
        return self._space.size - len(self._taken)

    @property
    def all_taken(self) -> bool:
        """Known without the predicate, which ``points_left`` may have to try on every point."""
        return self.unique and len(self._taken) >= self._space.size

    def exhausted(self) -> SpaceExhausted:
        return SpaceExhausted(
            f"every point that the space allows is finished or pending ({len(self._taken)} points); "
            "widen it with with_space(), or use noisy=True to measure points again"
        )

    def _candidates(self, rng: np.random.Generator) -> Iterator[Array]:
        walkable = self._space.size <= max(WALKABLE_SIZE, 2 * len(self._taken))
        geometry = self._space.geometry
        for batch in range(4 if walkable else RANDOM_TRIES // _BATCH):
            points = geometry.sample(rng, _BATCH)
            if batch:  # the points near a Normal's mean may all be taken or refused
                points[:, geometry.normal] = 0.5 + (points[:, geometry.normal] - 0.5) * 1.05 ** rng.integers(batch)
            yield from geometry.clip(points)
        if walkable and self._allowed:
            allowed = list(self._allowed.values())
            yield from map(allowed.__getitem__, rng.permutation(len(allowed)))
        elif walkable:
            yield from map(np.array, self._space.conditions.every_point())

    def any_point(self, rng: np.random.Generator) -> Array:
        """The last resort, when nothing that the algorithm proposes gets through."""
        repeat = None
        for point in self._candidates(rng):
            if self.admits(point):
                return point
            if repeat is None and self.rounding.in_force and self._admits_as_it_is(point):
                repeat = point
        if repeat is not None:  # rounding is only inferred, so it never exhausts a space
            return repeat
        if self._feasible is None or (self.unique and not self.points_left):
            raise self.exhausted()
        raise ValueError(
            "found no new point for which feasible(params) is true; check the predicate, "
            "or narrow the space to where it can hold"
        )

    def any_completion(self, patterns: list[Array]) -> Array | None:
        """A point with those coordinates of a pattern that are not NaN: a new one if possible, else a repeat.

        It uses no random state of the search, so it finds at ``ask`` what it found at ``enqueue``.
        """
        repeat = None
        for candidate, fixed in zip(self._candidates(np.random.default_rng(0)), itertools.cycle(patterns)):
            point = np.where(np.isnan(fixed), candidate, fixed)
            if self.admits(point):
                return point
            if repeat is None and self.allows(self._space.decode(point)):
                repeat = point
        return repeat
