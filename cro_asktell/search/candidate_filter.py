"""Which points may be handed out, and how many of them are left."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..common.errors import SpaceExhausted
from ..common.messages import Message, Term, assignments
from ..space import Array, Mask, Params, Space, keys_of
from ..space.precision import broken_when_rounded
from ..surrogates import Archive
from .request import NothingAllowed, Request, Values
from .rounding import LabRounding

# A space up to this size is listed, so that "no point is left" is known and not guessed.
MOST_LISTED = 100_000
# With noise, a pool's candidate is run at most this often while others are untried.
MOST_EARLY_RUNS = 5


class CandidateFilter:
    """The test that every proposed point must pass.

    A point is *allowed* if it keeps the rules and the user's predicate. It is *taken* if a trial has it already, in a
    search whose points are ``unique``. It is *admitted* if it is allowed and not taken.
    """

    def __init__(
        self, space: Space, archive: Archive, feasible: Callable[[Params], Any] | None, *, unique: bool
    ) -> None:
        self._space, self.feasible, self.unique = space, feasible, unique
        self.has_conditions = feasible is not None or bool(space.rules)
        self.admits_all = not (self.has_conditions or unique)
        self.rounding = LabRounding(space, archive)
        # How many points the predicate has refused so far.
        self.refusals = 0
        # How many trials have each point, by its key; and the key of each trial.
        self.taken: Counter[int] = Counter()
        self._keys: dict[int, int] = {}

    def _hash(self, point: Array) -> int:
        return keys_of(point[None])[0] if self._space.restricted else hash(point.tobytes())

    def put(self, trial_id: int, point: Array | None) -> None:
        """Note which point a trial takes up, if any."""
        if (key := self._keys.pop(trial_id, None)) is not None:
            self.taken[key] -= 1
            if not self.taken[key]:
                del self.taken[key]
        if point is not None:
            self._keys[trial_id] = key = self._hash(point)
            self.taken[key] += 1

    def admits(self, request: Request, point: Array) -> bool:
        if self.unique and self._space.restricted and self._hash(point) in self.taken:
            return False  # many products are repaired to one corner, and decoding them all would be slow
        if self.unique and self.rounding.leads_to_a_repeat(request.geometry, point):
            return False
        params = request.decode(point)
        if self.unique and self.rounding.is_twin(params):
            return False
        if request.excludes(params) or self.is_taken(params):
            return False
        if request.roundings:
            return not broken_when_rounded(self._space, params) and self._is_feasible(params)
        return self.allows(params)

    def is_taken(self, params: Params) -> bool:
        return self.unique and self._hash(self._space.encode(params)[0]) in self.taken

    def allows(self, params: Params) -> bool:
        return not self._space.rules.broken_by(params) and self._is_feasible(params)

    def _is_feasible(self, params: Params) -> bool:
        if self.feasible is None:
            return True
        verdict = self.feasible(params)
        if verdict is None:
            raise TypeError("feasible returned None; it must return True for a point that may be evaluated, or False")
        self.refusals += not verdict
        return bool(verdict)

    # What is left

    @cached_property
    def allowed_points(self) -> dict[int, Array]:
        """Every allowed point of a small space, by key. It is empty if they cannot be listed, or all are refused."""
        space, geometry, points = self._space, self._space.geometry, None
        if self.has_conditions and space.size <= MOST_LISTED and (geometry.region is None or space.conditions.needs):
            points = np.array(list(space.conditions.every_point()))
            points = points if geometry.region is None else points[geometry.region.contains(points)]
        elif geometry.region is not None and geometry.discrete.all():
            listing = geometry.listing(in_part=False)
            points = listing.points if listing.complete and len(listing.points) <= MOST_LISTED else None
        if points is None:
            return {}
        if self.feasible is not None:
            points = points[[self._is_feasible(space.decode(point)) for point in points]]
        encoded = np.where(geometry.active(points), points, math.nan)
        return dict(zip(keys_of(encoded) if space.restricted else map(self._hash, encoded), points, strict=True))

    @cached_property
    def _allowed_rows(self) -> Mask:
        pool, region = self._space.pool, self._space.geometry.region
        assert pool is not None
        allowed = np.ones(len(pool), dtype=bool) if region is None else region.contains(pool.points)
        if self.feasible is not None:
            allowed[allowed] = [self._is_feasible(pool[row]) for row in np.flatnonzero(allowed).tolist()]
        return allowed

    def allowed_candidates(self, given: Values) -> Mask:
        """The rows of the pool that are allowed and have these values. There is at least one."""
        assert self._space.pool is not None
        if not (allowed := self._allowed_rows & self._space.pool.having(given)).any():
            raise NothingAllowed(
                Message("the pool has no allowed candidate with ", assignments(given))
                if given
                else "no candidate of the pool is allowed"
            )
        return allowed

    def untaken(self, candidates: Mask, excluded: Sequence[Values] = ()) -> Mask:
        """Those of the pool's ``candidates`` that may come next."""
        assert self._space.pool is not None
        free, row_of = candidates.copy(), self._space.pool.row_of
        for values in excluded:
            free &= ~self._space.pool.having(values)
        if self.unique:
            free[[row_of[key] for key in (*self.taken, *self.rounding.twins) if key in row_of]] = False
        else:
            runs = np.zeros(len(free), dtype=int)
            for key in self.taken.keys() & row_of.keys():
                runs[row_of[key]] = self.taken[key]
            if not runs[free].all():
                free &= runs < MOST_EARLY_RUNS
        return free

    @property
    def points_left(self) -> float:
        if self._space.pool is not None:
            # Where none is allowed, ``ask`` gives the reason.
            allowed = self._allowed_rows
            return int(np.count_nonzero(self.untaken(allowed))) if allowed.any() else len(allowed)
        if self.allowed_points:
            return len(self.allowed_points) - len(self.allowed_points.keys() & self.taken.keys())
        return self._space.size - len(self.taken)

    @property
    def all_taken(self) -> bool:
        """Whether the whole space is taken. It needs no predicate, which ``points_left`` may try everywhere."""
        return self.unique and len(self.taken) >= self._space.size

    def exhausted(self, given: Values | None = None) -> SpaceExhausted:
        if given:
            return SpaceExhausted(Message("every allowed point with ", assignments(given), " is finished or pending"))
        source = "space" if self._space.pool is None else "pool"
        cause = f"every point that the {source} allows is finished or pending ({len(self.taken)} points)"
        hint = Term("; widen it with with_space(), or use noisy=True to measure points again", "")
        return SpaceExhausted(Message(cause, hint))
