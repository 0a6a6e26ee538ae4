"""From what the algorithm would like to the parameters of the next trial."""

import contextlib
from collections.abc import Callable

import numpy as np

from ..chemistry import Reactor, Scope
from ..common.errors import SpaceExhausted
from ..record import ADDED, Ledger
from ..space import Array, Params, Space, quoted, same
from ..surrogates import COMPLETE, Archive
from . import fallback
from .candidate_filter import CandidateFilter
from .pool_search import CandidateSet
from .request import MOST_PATTERNS, NothingAllowed, Request, Values
from .warm_start import Opening

# Once the predicate has refused this many of the algorithm's products for one trial, a random walk takes over.
MOST_REFUSALS = 300
# A point of the opening is skipped if a trial, such as the user's own, lies within this share of each range.
NEARLY_TRIED = 0.03
# The earlier points that the walk uses, its length, and its chance of going back to the best point after each step.
KNOWN_POINTS, WALK_STEPS, RETURNING = 30, 100, 0.4


class Proposer:
    """Finds a point that meets a request, keeps the rules and the predicate, and is in the pool if there is one.

    The algorithm is asked first. If the filter refuses all that it offers, ``fallback.py`` finds a point.
    """

    def __init__(
        self,
        space: Space,
        ledger: Ledger,
        archive: Archive,
        candidate_filter: CandidateFilter,
        acquisition: Callable[[Array], Array] | None,
        opening: Opening,
    ) -> None:
        """``acquisition`` scores rows of points, higher for better. It is ``None`` for a search without surrogates."""
        self._space, self._ledger, self._archive = space, ledger, archive
        self._filter, self._acquisition, self._opening = candidate_filter, acquisition, opening
        self._candidates = None if space.pool is None else CandidateSet(space.pool, space.geometry)
        self._anywhere = Scope(space.geometry)

    def propose(self, search: Reactor, trial_id: int, request: Request) -> tuple[Params, str]:
        """The parameters and their label. The search is told to expect the trial."""
        if not search.vessel.molecules and (params := self._from_opening(request)) is not None:
            search.expect(trial_id, "start")
            return params, "warm start"
        if self._filter.admits_all and not request.fixed and self._candidates is None:  # the hot path
            point, label = search.propose(trial_id, self._anywhere) or self._fall_back(search, trial_id, request)
            return request.decode(point), label
        if self._filter.all_taken:
            raise self._filter.exhausted()
        if self._candidates is not None:
            return self._from_pool(search, trial_id, request)
        if not request.fixed:
            return self._from_search(search, trial_id, request)
        patterns, errors = request.patterns(), list[ValueError]()
        request.refuse_if_any(self._space.rules.broken_by_partial(request.fixed))  # saves a search in vain
        for index in search.rng.permutation(len(patterns)):
            narrowed = request.for_pattern(patterns[index])
            try:
                narrowed.refuse_if_any(narrowed.geometry.conflict())
                return self._from_search(search, trial_id, narrowed)
            except (SpaceExhausted, NothingAllowed) as error:
                errors.append(error)
        if len(patterns) == MOST_PATTERNS:  # there may be more
            other = fallback.any_with_other_parents(self._filter, request)
            if other is not None:
                search.expect(trial_id, "start")
                return request.decode(other), "start"
        # The error that claims the least is the one that is true of all patterns.
        kinds = fallback.NoNewPointFound, SpaceExhausted, NothingAllowed
        raise next(error for kind in kinds for error in errors if isinstance(error, kind))

    def _from_opening(self, request: Request) -> Params | None:
        """The next point that earlier studies suggest and the request admits, or the pool's candidate nearest to it."""
        if not (points := self._opening.points):
            return None
        used = sum(record.origin == "search" and record.state != "cancelled" for record in self._ledger.records)
        if used >= len(points):
            return None
        if self._candidates is not None and self._space.pool is not None:
            free = self._filter.untaken(self._filter.allowed_candidates(request.fixed), request.excluded)
            return self._space.pool[self._candidates.nearest(points[used], free)] if free.any() else None
        narrowed = request.for_pattern(request.patterns()[0]) if request.fixed else request
        tried = [self._point_of(at) for at, record in enumerate(self._ledger.records) if record.state != "cancelled"]
        reach = np.where(request.geometry.fine, NEARLY_TRIED, 1e-9)
        for point in points[used:]:
            moved = narrowed.geometry.canonical(point[None])[0]
            if not any((np.abs(moved - each) <= reach).all() for each in tried) and self._filter.admits(
                narrowed, moved
            ):
                return narrowed.decode(moved)
        return None

    def _ready_acquisition(self, search: Reactor) -> Callable[[Array], Array] | None:
        """The acquisition function, once there is a population and a result to model."""
        return self._acquisition if search.vessel.molecules and len(self._archive.rows(COMPLETE)) else None

    def _from_search(self, search: Reactor, trial_id: int, request: Request) -> tuple[Params, str]:
        geometry, most, admitted = request.geometry, self._filter.refusals + MOST_REFUSALS, set[bytes]()

        def admits(point: Array) -> bool:
            """A product is checked when it is chosen and when it is handed out, and the predicate may be slow."""
            key = point.tobytes()
            if key not in admitted and self._filter.refusals < most and self._filter.admits(request, point):
                admitted.add(key)
            return key in admitted

        def repair(point: Array) -> Array:
            return np.asarray(geometry.canonical(point[None])[0])

        scope, proposal = Scope(geometry, admits, repair if geometry.confined else None), None
        if geometry.fixed is None or self._ready_acquisition(search) is None or self._best_meets(request):
            proposal = search.propose(trial_id, scope)
        # Outside any reaction: the step sizes around the best point would learn the wrong thing so far from it.
        elif (completed := search.complete(geometry.fixed, scope)) is not None:
            search.expect(trial_id, ADDED)
            proposal = completed, "completion"
        point, label = proposal or self._fall_back(search, trial_id, request)
        return request.decode(point), label

    def _best_meets(self, request: Request) -> bool:
        if len(self._ledger.leaders) != 1:
            return False
        best = self._point_of(self._ledger.leaders[0])
        return bool((request.geometry.pinned(best) == best).all())

    def _point_of(self, trial_id: int) -> Array:
        return self._space.geometry.fill(self._space.encode(self._ledger.records[trial_id].params)[0])

    def _fall_back(self, search: Reactor, trial_id: int, request: Request) -> tuple[Array, str]:
        point, label = self._walk(search, request), "walk"
        if point is None:
            point, label = fallback.any_point(self._filter, request, search.rng), "start"
        search.expect(trial_id, "start")
        return point, label

    def _walk(self, search: Reactor, request: Request) -> Array | None:
        """The best new point on a random walk from earlier points that are allowed."""
        count, rng, acquisition = len(self._ledger.records), search.rng, self._ready_acquisition(search)
        if not count or not self._filter.has_conditions:
            return None

        def allows(point: Array) -> bool:
            return self._filter.allows(request.decode(point))

        ids = rng.permutation(np.arange(max(0, count - KNOWN_POINTS), count)).tolist()
        improving = bool(search.vessel.molecules) and bool(self._ledger.leaders)
        if improving:
            ids.insert(0, int(rng.choice(self._ledger.leaders)))
        points = request.geometry.canonical(np.array([self._point_of(each) for each in ids]))
        if not (known := list(filter(allows, points))):
            return None
        steps, returning = (WALK_STEPS, RETURNING) if acquisition else (WALK_STEPS // 2, float(improving))
        visited = fallback.random_walk(request.geometry, allows, known, rng, steps=steps, returning=returning)[::-1]
        if visited and acquisition:
            visited = [visited[index] for index in np.argsort(-acquisition(np.array(visited)), kind="stable")]
        return next((point for point in visited if self._filter.admits(request, point)), None)

    def _from_pool(self, search: Reactor, trial_id: int | None, request: Request) -> tuple[Params, str]:
        """Without an id the point is an enqueued one, which may be a repeat."""
        pool, candidates, geometry, rng = self._space.pool, self._candidates, self._space.geometry, search.rng
        assert pool is not None and candidates is not None
        allowed = self._filter.allowed_candidates(request.fixed)
        if not (free := self._filter.untaken(allowed, request.excluded)).any():
            if trial_id is not None:
                raise self._filter.exhausted(request.fixed)
            free = allowed
        chosen = -1

        def nearest(point: Array) -> Array:
            nonlocal chosen
            chosen = candidates.nearest(geometry.snap(point), free)
            return np.array(pool.points[chosen])

        if acquisition := self._ready_acquisition(search):
            leaders = self._ledger.leaders or self._archive.rows(COMPLETE)  # stopped trials never lead
            chosen = candidates.best(acquisition, self._point_of(rng.choice(leaders)), free, rng)
        elif trial_id is not None and (proposal := search.propose(trial_id, Scope(geometry, repair=nearest))):
            return pool[chosen], proposal[1]
        else:
            chosen = int(rng.choice(np.flatnonzero(free)))
        if trial_id is not None:
            search.expect(trial_id, ADDED)
        return pool[chosen], "pool"

    # Enqueued points, which may be given in part. They are the fixed values of their request.

    def _has_gaps(self, patterns: list[Array]) -> bool:
        absent = self._space.conditions.inactive(list(patterns[0]))
        return len(patterns) > 1 or np.isnan(patterns[0]).sum() > len(absent)

    def check_enqueued(self, request: Request) -> None:
        """Raise ``NothingAllowed`` unless ``complete_enqueued`` will find a point."""
        patterns, given = request.patterns(), request.fixed
        if self._candidates is not None:
            self._filter.allowed_candidates(given)
        elif self._filter.has_conditions:
            point = fallback.any_completion(self._filter, request) if self._has_gaps(patterns) else patterns[0]
            params = request.decode(request.geometry.fill(patterns[0] if point is None else point))
            if point is None or not self._filter.allows(params):
                request.refuse_if_any(request.geometry.with_fixed(patterns[0]).conflict())
                broken = self._space.rules.broken_by(params)
                raise NothingAllowed(f"{given} breaks {quoted(broken)}" if broken else f"feasible refuses {given}")

    def with_enqueued(self, request: Request, given: Values) -> Request | None:
        """The request with the enqueued values beside its own, if some point has both."""
        both = {**given, **request.fixed}
        if not request.fixed:
            return request.having(given)
        if not all(same(value, both[name]) for name, value in given.items()):
            return None
        if len(self._space.why_outside(both, partial=True)) > len(self._space.why_outside(given, partial=True)):
            return None
        with contextlib.suppress(NothingAllowed):
            self.check_enqueued(request.having(both))
            return request.having(both)
        return None

    def complete_enqueued(self, search: Reactor, request: Request) -> Params:
        """The enqueued values, and the search's choice for the other parameters."""
        if self._candidates is not None:
            return self._from_pool(search, None, request)[0]
        patterns, point = request.patterns(), None
        if self._has_gaps(patterns):
            pattern = patterns[search.rng.integers(len(patterns))]
            # Only a repair needs to know what is fixed, and an enqueued value may lie outside the space.
            narrowed = request.for_pattern(pattern) if self._space.rules else request.having({})
            point = search.complete(pattern, Scope(narrowed.geometry, lambda each: self._filter.admits(narrowed, each)))
            if point is None:
                point = fallback.any_completion(self._filter, request)
        return request.decode(request.geometry.fill(patterns[0] if point is None else point))
