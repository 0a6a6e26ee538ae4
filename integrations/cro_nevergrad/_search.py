"""Keeps an optimizer of the core in step with the candidates that Nevergrad hands out and takes back."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import nevergrad as ng

import cro_asktell as cro

from ._arrays import Array
from ._objectives import objectives
from ._prior import NEAR, PROBES, Trust, distance, revised
from ._private import repaired
from ._translation import Params, Path, Translation, options_are_constrained

STATE_VERSION = 2
# Distinct points that the cheap constraints may refuse in one ask, before Nevergrad's solver repairs one. It leaves
# the core room for its guesses at a thin region, and for a walk inside one.
MOST_REFUSALS = 3000
REPAIR_BUDGET = 500
# A candidate counts as lost after this many rounds of tell and ask for each worker. A late tell still counts.
PATIENCE = 100
# Weights become limits on the front so far. Each renewal restarts the search, so they come ever more rarely.
FIRST_FOCUS = 10
FOCUS_GROWTH = 1.5

# A point, its losses or ``None`` for a failure, and its constraints.
Result: TypeAlias = tuple[Params, list[float] | None, Any]


class _Refused(Exception):
    """Ends an ask of the core, which undoes it."""


class Search:
    """Pickles name this class and ``_admits``; the rest of their content is plain, or public in the core."""

    def __init__(
        self, parametrization: ng.p.Parameter, algorithm: Any, budget: int | None, workers: int, opaque: list[Path]
    ) -> None:
        self._parametrization, self._algorithm = parametrization, algorithm
        self._budget, self._workers, self._opaque = budget, workers, opaque
        self._trust, self._probing = Trust.EXPLICIT.value, True
        self._conditional = not options_are_constrained(parametrization)
        # Candidates that await their result: uid -> trial id, point, and the round in which it was asked.
        self._open: dict[str, tuple[int, Params, int]] = {}
        self._round, self._heard = 0, False
        self._count = 1
        self._reference: list[float] | None = None
        self._weights: list[float] | None = None
        self._front: list[Array] = []
        self._next_focus = FIRST_FOCUS
        # The results of a dump whose core does not hold them.
        self._inherited: list[Result] | None = None
        self._initial: Params | None = self._translation.params(self._translation.initial())
        self._repeats = 0
        # Searches in a row that found no new allowed point, and the asks to let pass before the next one.
        self._searches_in_vain = self._pause = 0
        # Whether the latest proposal breaks the cheap constraints, for want of one that meets them.
        self.gave_up = False
        # These last for one proposal.
        self._refused: dict[tuple[Any, ...], Params] = {}
        self._scratch: ng.p.Parameter | None = None
        self._checking = False
        self._barred: set[tuple[Any, ...]] = set()
        self._restart([])

    @cached_property
    def _translation(self) -> Translation:
        return Translation(self._parametrization, conditional=self._conditional, opaque=self._opaque)

    def _current_setup(self) -> tuple[Any, ...]:
        """What a core cannot change once it is made."""
        goals = objectives(self._count, self._reference, self._weights, self._front)
        constrained = self._bars_roundings or not self._parametrization.can_skip_constraints()
        return not self._parametrization.function.deterministic, constrained, goals, self._trust

    @property
    def _bars_roundings(self) -> bool:
        return bool(self._translation.rounded and self._parametrization.function.deterministic)

    def _note_evaluated(self) -> None:
        """Of each trial, what the loss is given."""
        translation, trials = self._translation, self.core.trials
        for trial in trials[len(self._evaluated) :]:
            self._evaluated.append(translation.as_evaluated(trial.params, translation.candidate(trial.params)))
        self._barred = {self._evaluated[trial.id] for trial in trials if trial.state != "cancelled"}

    def _results(self) -> list[Result]:
        if self._inherited is not None:
            return self._inherited
        finished = (trial for trial in self.core.trials if trial.state in ("complete", "failed"))
        return [(t.params, list(t.values.values()) if t.values else None, t.constraints) for t in finished]

    def _follow_setup(self) -> None:
        if self._setup != self._current_setup():
            self._restart(self._results())

    def _restart(self, results: list[Result]) -> None:
        """A new core that knows these results and the open candidates."""
        self._setup = noisy, constrained, goals, trust = self._current_setup()
        self.core = cro.Optimizer(
            self._translation.space(Trust(trust)),
            budget=self._budget,
            seed=int(self._parametrization.random_state.randint(2**31 - 1)),
            objectives=goals,
            algorithm=self._algorithm,
            noisy=noisy,
            feasible=self._admits if constrained else None,
        )
        self._exhausted, self._inherited = False, None
        self._evaluated: list[tuple[Any, ...]] = []
        # The core's budget counts only what it proposed itself.
        self._spent_before = len(results) + len(self._open)
        for params, losses, constraints in results:
            self.core.add(params, losses or [math.nan] * self._count, constraints=constraints)
        for uid, (_, params, asked) in self._open.items():
            self._open[uid] = self.core.add(params).id, params, asked

    def set_losses(self, count: int, reference: Array | None = None) -> None:
        """Nevergrad shows how many there are only with the first result, or the reference point."""
        if count > self._count:
            self._count, self._weights = count, None  # the next ask brings the weights that were checked against it
        if reference is not None:
            self._reference = reference.tolist()

    def prepare(self, budget: int | None, weights: list[float] | None, front: Callable[[], list[Array]]) -> None:
        """Catch up with what has happened since the last ask."""
        self._round, self._heard = self._round + self._heard, False
        for uid, (_, _, asked) in list(self._open.items()):
            if self._round - asked <= PATIENCE * self._workers:
                break
            self.withdraw(uid)
        if weights != self._weights:
            self._weights, self._front, self._next_focus = weights, [], FIRST_FOCUS
        if weights is not None and self._count > 1 and (count := len(self.core.trials)) >= self._next_focus:
            self._front, self._next_focus = front(), math.ceil(FOCUS_GROWTH * count)
        self._review_priors()
        self._budget = self._budget if budget is None else budget
        self._follow_setup()
        if self._budget is not None and (left := max(self._budget - self._spent_before, 1)) != self.core.budget:
            self.core.budget = left

    def _review_priors(self) -> None:
        priors = self._translation.priors
        if not priors or not (self._trust or self._probing) or (best := self.core.best) is None:
            return
        waiting = (self._translation.columns(params) for _, params, _ in self._open.values())
        probed = self._probing and self._initial is None and len(self._results()) > PROBES
        # The start may be the slowest of several workers' candidates.
        probed = probed and all(distance(priors, point, Trust.ALL) > NEAR for point in waiting)
        self._probing &= not probed
        self._trust = revised(Trust(self._trust), priors, self._translation.columns(best.params), probed=probed).value

    def propose(self) -> ng.p.Parameter:
        self.gave_up = False
        try:
            if self._initial is not None and (candidate := self._start()) is not None:
                return candidate
            paused, self._pause = self._pause > 0, max(self._pause - 1, 0)
            return self._repeat() if self._exhausted or paused else self._new_candidate()
        except cro.SpaceExhausted:
            self._exhausted = True
            return self._repeat()
        finally:
            self._refused, self._scratch, self._checking, self._barred = {}, None, False, set()

    def _start(self) -> ng.p.Parameter | None:
        candidate, initial, self._initial = self._translation.initial(), self._initial, None
        if not candidate.satisfies_constraints():
            return None
        # The core may begin at the centre, which is often the initial value but for rounding.
        if (trial := self._ask()) is None:
            return candidate
        if self._translation.same(trial.params, initial):
            self._open[candidate.uid] = trial.id, trial.params, self._round
        else:
            self.core.cancel(trial)
        return candidate

    def _ask(self) -> cro.Trial | None:
        """``None`` if the core finds no new point that meets the cheap constraints."""
        if self._bars_roundings:
            self._note_evaluated()
        try:
            return self.core.ask()
        except _Refused:
            return None
        except ValueError as error:
            if self._checking or not self._refused or isinstance(error, cro.SpaceExhausted):
                raise
            return None

    def _new_candidate(self) -> ng.p.Parameter:
        if (trial := self._ask()) is not None:
            candidate = self._translation.candidate(trial.params)
            self._open[candidate.uid] = trial.id, trial.params, self._round
        else:
            candidate = repaired(self._translation.candidate(next(iter(self._refused.values()))), REPAIR_BUDGET)
            allowed = candidate.satisfies_constraints()
            self.gave_up = not allowed and self.core.best is None
            if not self.gave_up and (not allowed or self._is_tried(candidate)):
                self._pause, self._searches_in_vain = 2**self._searches_in_vain - 1, self._searches_in_vain + 1
                return candidate if allowed else self._repeat()
        self._searches_in_vain = 0
        return candidate

    def _is_tried(self, candidate: ng.p.Parameter) -> bool:
        params = self._translation.params(candidate)
        tried = (trial.params for trial in self.core.trials if trial.state != "cancelled")
        return params is not None and any(self._translation.same(each, params) for each in tried)

    def _repeat(self) -> ng.p.Parameter:
        """The known points in turn."""
        trials = self.core.trials
        for _ in trials:
            trial, self._repeats = trials[self._repeats % len(trials)], self._repeats + 1
            if trial.state != "cancelled":
                return self._translation.candidate(trial.params)
        return self._translation.initial()

    def _admits(self, params: Params) -> bool:
        """The core's predicate: the cheap constraints, and no rounding to a point that was tried."""
        if len(self._refused) >= MOST_REFUSALS:
            raise _Refused
        key = tuple(params.items() if isinstance(params, dict) else params)
        if key in self._refused:
            return False
        # Copying a parametrization costs far more than checking it.
        self._scratch = self._translation.candidate(params, self._scratch)
        self._checking = True  # so that a constraint's own error is not taken for the core's
        is_repeat = self._barred and self._translation.as_evaluated(params, self._scratch) in self._barred
        allowed = not is_repeat and bool(self._scratch.satisfies_constraints())
        self._checking = False
        if not allowed:
            self._refused[key] = params
        return allowed

    def allows(self, candidate: ng.p.Parameter) -> bool:
        """Whether it meets the cheap constraints. One that is open has passed them already."""
        return candidate.uid in self._open or bool(candidate.satisfies_constraints())

    def withdraw(self, uid: str) -> None:
        """The candidate will not be evaluated."""
        if uid in self._open:
            self.core.cancel(self._open.pop(uid)[0])
            self._exhausted, self._pause = False, 0

    def expect(self, candidate: ng.p.Parameter) -> None:
        """Open a trial for a candidate that the core did not propose."""
        if candidate.uid in self._open or not self.allows(candidate):
            return
        if (params := self._translation.params(candidate)) is None:
            return
        if self._initial is not None and self._translation.same(params, self._initial):
            self._initial = None
        self._open[candidate.uid] = self.core.add(params).id, params, self._round

    def learn(self, candidate: ng.p.Parameter, losses: Array | None, constraints: list[float] | None) -> bool:
        """``losses`` is ``None`` for a failure. Returns whether the candidate is one that the search could ask."""
        self._follow_setup()
        self.expect(candidate)
        if candidate.uid not in self._open:
            return False
        trial_id, _, _ = self._open.pop(candidate.uid)
        self._heard = True
        if losses is None:
            self.core.fail(trial_id)
        elif len(losses) == self._count:
            self.core.tell(trial_id, losses.tolist(), constraints=constraints)
        else:  # a Portfolio's scalar for several losses, which says nothing of any of them
            self.core.cancel(trial_id)
        return True

    def likely_best(self) -> ng.p.Parameter | None:
        """The core's recommendation, as a new candidate."""
        if (trial := self.core.recommend()) is None:
            return None
        candidate = self._translation.candidate(trial.params)
        candidate.loss = trial.value
        candidate.freeze()
        return candidate

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_translation"}
        return {**state, "version": STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"_evaluated": [], "_barred": set(), "_searches_in_vain": 0, "_pause": 0, **state}
        if (version := state.pop("version")) > STATE_VERSION:
            raise cro.CheckpointError("this optimizer was dumped by a newer cro-asktell; upgrade to load it")
        vars(self).update(_from_version_1(state) if version == 1 else state)


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Its core knew several losses only as one number. The losses themselves were kept beside it."""
    state |= {"_reference": None, "_weights": None, "_front": [], "_next_focus": FIRST_FOCUS, "_spent_before": 0}
    state |= {"_setup": (*state["_setup"], None, Trust.NONE.value), "_count": 1, "_inherited": None}
    state |= {"_opaque": [], "_trust": Trust.NONE.value, "_probing": False, "_checking": False}
    if kept := state.pop("_tradeoffs"):
        losses = [each.tolist() for each in kept["losses"]]
        failures = [(trial.params, None, None) for trial in state["core"].trials if trial.state == "failed"]
        state["_count"] = len(losses[0])
        state["_inherited"] = [*zip(kept["points"], losses, kept["constraints"], strict=True), *failures]
    return state
