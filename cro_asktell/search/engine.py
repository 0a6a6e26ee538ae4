"""The engine, which passes each event of a study to the record, the models and the algorithm."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from ..algorithms import REACTORS, Algorithm, Catalytic, make_reactor, resolve
from ..algorithms.default import MOST_MODELLED_AXES
from ..algorithms.dominance_rank import dominance_ranks
from ..algorithms.options import own_operators
from ..chemistry import Outcome, Reactor
from ..common.errors import SpaceExhausted
from ..record import ADDED, ENQUEUED, Allowance, Budget, EarlierStudy, Goals, Ledger, Record, Trial
from ..record.curve import Curve
from ..space import Array, Params, Space, same
from ..space.precision import Roundings
from ..space.space import entries
from ..surrogates import Archive, Transfer, acquisition_values, predictor, recommend_row, single_blas_thread
from . import cost_planning
from .candidate_filter import CandidateFilter
from .early_stopping import EarlyStopping
from .proposer import Proposer
from .request import Request, Values
from .warm_start import Opening

# A told point that misses a rule by less than this share, as rounding does, may still lead the search.
LEEWAY = 0.01
# A partly measured trial ranks just behind the feasible ones, and ahead of those that are known to be infeasible.
UNMEASURED_VIOLATION = 1e-100
# How many values are tried for a batch to share.
MOST_SHARED_VALUES = 12


@dataclass
class Settings:
    """The checked arguments of ``Optimizer``, other than the space with its rules and pool."""

    budget: int | None
    seed: int
    goals: Goals
    algorithm: str | Algorithm
    noisy: bool
    feasible: Callable[[Params], Any] | None
    steps: int | None
    study_id: str
    earlier: tuple[EarlierStudy, ...] = ()
    cost_budget: float | None = None


def _shared_values(trial: Trial, names: list[Any]) -> dict[Any, Any]:
    return {name: value for name, value in entries(trial.params).items() if name in names} if names else {}


def _timed(record: Record, old: Record) -> Record:
    """A trial ends now, unless this only corrects or withdraws how it ended, or another writer has timed it."""
    is_correction = old.state in ("complete", "failed") or (old.state, record.state) == ("stopped", "cancelled")
    if is_correction or record.ended_at is not old.ended_at:
        return record
    return record._replace(ended_at=datetime.now(UTC))


class Engine:
    """Keeps three things in step: the ledger of trials, the surrogates' archive, and the algorithm's reactor.

    The ledger is the permanent record, and the other two can be rebuilt from it. The engine trusts its input, which
    ``Optimizer`` has checked.
    """

    def __init__(
        self,
        space: Space,
        settings: Settings,
        records: Iterable[Record] = (),
        queue: Iterable[dict[Any, Any]] = (),
        search_state: dict[str, Any] | None = None,
    ) -> None:
        """Without ``search_state`` the search is rebuilt from the records."""
        self.space, self.settings = space, settings
        self._options = resolve(settings.algorithm)
        # Whether an ask can raise half way, and so must be ready to be undone.
        self.may_fail = settings.feasible is not None or bool(own_operators(self._options)) or bool(space.rules)
        self._has_surrogates = (
            isinstance(self._options, Catalytic)
            and self._options.catalyst
            and len(space.geometry.movable) <= MOST_MODELLED_AXES
        )
        self._transfer = Transfer(settings.earlier, space, settings.goals) if settings.earlier else None
        self._opening = Opening(
            self._transfer, space, settings.goals, settings.seed, self._options, self._has_surrogates
        )
        # Set by a loop that has a time limit. It belongs to that call, and is not saved with the study.
        self.time_allowance: Allowance | None = None
        self._build(records, queue, search_state)

    def _build(
        self, records: Iterable[Record], queue: Iterable[dict[Any, Any]], search_state: dict[str, Any] | None
    ) -> None:
        settings, options = self.settings, self._options
        remembers = REACTORS[type(options)].REMEMBERS_POINTS or self.space.restricted
        self.queue = list(queue)
        ledger = self.ledger = Ledger(settings.goals, settings.steps)
        # Coordinates are kept only for searches that look at earlier points.
        self._modelled, space = remembers or settings.noisy or settings.goals.several, self.space
        self.archive = Archive(space.geometry, settings.goals, lambda row: space.encode(ledger.records[row].params)[0])
        self._filter = CandidateFilter(space, self.archive, settings.feasible, unique=remembers and not settings.noisy)
        self._stopping = None if settings.steps is None else EarlyStopping(space, ledger, settings.steps)
        for trial_id, record in enumerate(records):
            self._put(trial_id, record)
        self.archive.transfer = self._transfer if self._has_surrogates else None
        acquisition = partial(acquisition_values, self.archive, noisy=settings.noisy) if self._has_surrogates else None
        self._proposer = Proposer(space, ledger, self.archive, self._filter, acquisition, self._opening)
        self._search: Reactor | None = None
        if search_state is not None:
            self._search = self._new_search()
            self._search.restore(search_state)

    def _new_search(self) -> Reactor:
        # The count of trials is part of the seed, so that a rebuilt search does not replay the first one's points.
        rng = np.random.default_rng([self.settings.seed, len(self.ledger.records)])
        return make_reactor(self._options, self.archive, rng, Budget(self.settings.budget), self.settings.noisy)

    @property
    def search(self) -> Reactor:
        """The algorithm's reactor, which is built from the ledger when it is first needed.

        Get it before you change the ledger. Otherwise it would learn of that change twice.
        """
        if self._search is None:
            self._search = self._new_search()
            self._update_forecasts()
            for trial_id, record in enumerate(self.ledger.records):
                self._introduce(self._search, trial_id, record)
        return self._search

    def _put(self, trial_id: int, record: Record) -> Record:
        if self.space.rules.texts or record.breaks_rule:
            record = record._replace(breaks_rule=bool(self.space.rules_broken_by_trial(record.params)))
        self.ledger.put(trial_id, record)
        reread = [] if self._stopping is None else self._stopping.note(trial_id, record)
        if self._modelled:
            self._model(trial_id, record)
            for other in reread:
                self._model(other, self.ledger.records[other])
        return record

    def _update_forecasts(self) -> None:
        """Call it before a model reads the archive: each trial that ends changes the stopped ones' forecasts."""
        if self._stopping is not None and self._modelled:
            for trial_id, (loss, deviation) in self._stopping.take_new_forecasts().items():
                self.archive.put_forecast(trial_id, loss, self.settings.goals.sign * loss, deviation)
            self.archive.stopped_share = self._stopping.stopped_share

    def _model(self, trial_id: int, record: Record) -> None:
        """Give a trial's coordinates to the archive and the filter."""
        point, in_space = self.space.encode(record.params)
        state = record.state if in_space or not self.space.is_far_outside(record.params) else "cancelled"
        if state == "stopped" and self._stopping is not None:
            state = self._stopping.state_for_models(record)
        loss, measured = self.ledger.loss(record), self.ledger.measured(record)
        self.archive.put(trial_id, point, state, loss, measured, record.limits, self._violation(record))
        if record.asked and (self.space.pool is not None or not in_space):  # what was just missed is used up too
            point, in_space = self.space.encode({**entries(record.params), **record.asked})
        elif (candidate := self.space.candidate_like(record.params)) is not None:
            point, in_space = candidate, True
        self._filter.put(trial_id, point if in_space and record.state != "cancelled" else None)
        if record.state != "pending":
            self._filter.rounding.note(trial_id, record)

    def _violation(self, record: Record) -> float:
        """Above zero for a result that the search learns from, but must not take for the one to beat."""
        is_far = record.breaks_rule and self._is_far_from_rules(record)
        return record.violation + is_far + record.unmeasured * UNMEASURED_VIOLATION

    def _is_far_from_rules(self, record: Record) -> bool:
        """Whether a rule is clearly broken. The search learns from such a point, but must not try to better it."""
        return bool(self.space.rules.broken_by(self.space.completed(record.params), LEEWAY))

    @contextmanager
    def all_or_nothing(self, *, fixing: bool = False) -> Iterator[None]:
        """Undo the asks inside if one raises, because a user's function did or because no point was found."""
        if not (self.may_fail or fixing):
            yield
            return
        undo = self._undoer()
        try:
            yield
        except BaseException:
            undo()
            raise

    def _undoer(self) -> Callable[[], None]:
        """A function that undoes the asks from now on."""
        search, count, queue = self.search, len(self.ledger.records), list(self.queue)
        go_back = search.bookmark()

        def undo() -> None:
            go_back()
            self._build(self.ledger.records[:count], queue, search.dump())

        return undo

    @property
    def budget(self) -> Budget:
        return self.ledger.spending.budget(self.settings.budget, self.settings.cost_budget)

    @property
    def points_left(self) -> float:
        return max(self._filter.points_left, len(self.queue)) if self._filter.unique else math.inf

    @property
    def remaining(self) -> float:
        return min(self.budget.remaining, self.points_left)

    def repeats_by_rounding(self, before: Params, used: Params) -> bool:
        """Whether a lab that is known to round has used a point that a search without repeats has had."""
        points = self.space.encode(before)[0], self.space.encode(used)[0]
        return (
            self._filter.rounding.in_force
            and self._filter.is_taken(used)
            and not np.array_equal(*points, equal_nan=True)
        )

    def set_budget(self, budget: int | None) -> None:
        self.search.budget, self.settings.budget = self.search.budget._replace(limit=budget), budget

    def _plan(self) -> Budget:
        """The budget for the next trial, for which the archive is given its cost model.

        Of a cost budget and a time limit, the one that ends first guides the search.
        """
        budget, self.archive.cost_model = self.budget, None
        if budget.cost_limit is None and self.time_allowance is None:
            return budget
        both = cost_planning.cost_allowance(self.ledger, budget), self.time_allowance
        if not isinstance(self._options, Catalytic):
            return budget
        affordable = partial(cost_planning.affordable_trials, self.ledger)
        tightest = min((each for each in both if each is not None), key=affordable)
        if self._has_surrogates:
            self.archive.cost_model = cost_planning.cost_model(self.ledger, self.archive, tightest, budget)
        self.search.budget = budget._replace(affordable=affordable(tightest))
        return self.search.budget

    def ask(
        self, fixed: Values | None = None, excluded: Sequence[Values] = (), roundings: Roundings | None = None
    ) -> Trial:
        """The first enqueued point that agrees with ``fixed``, or else the search's own proposal."""
        search, trial_id = self.search, len(self.ledger.records)
        request = Request(self.space, self.space.geometry, fixed or {}, excluded, roundings)
        self._update_forecasts()
        budget = self._plan()
        for place, given in enumerate(self.queue):
            if (enqueued := self._proposer.with_enqueued(request, given)) is not None:
                record = Record(
                    self._proposer.complete_enqueued(search, enqueued),
                    None,
                    "pending",
                    ENQUEUED,
                    origin=ENQUEUED,
                    asked_at=datetime.now(UTC),
                )
                del self.queue[place]
                search.expect(trial_id, ADDED)
                break
        else:
            search.budget = budget
            params, label = self._proposer.propose(search, trial_id, request)
            record = Record(params, None, "pending", label, asked_at=datetime.now(UTC))
        return self._put(trial_id, record).snapshot(trial_id)

    def report(self, trial_id: int, step: int, value: float) -> None:
        record = self.ledger.records[trial_id]
        curve = Curve({step: value}) if record.curve is None else record.curve.with_report(step, value)
        self.ledger.put(trial_id, record._replace(curve=curve))

    def drop_reports(self, trial_id: int, steps: set[int]) -> None:
        """Take back reports of a pending trial, whose curve the search has not read. Some report must remain."""
        record = self.ledger.records[trial_id]
        assert record.curve is not None
        kept = {step: value for step, value in record.curve.values.items() if step not in steps}
        self.ledger.put(trial_id, record._replace(curve=Curve(kept)))

    def advice(self, trial_id: int) -> Callable[[Curve], bool] | None:
        """Whether a curve of this trial should be stopped, for as long as no other trial ends."""
        if self._stopping is None or not self._has_surrogates:
            return None
        return self._stopping.advice(self.ledger.records[trial_id])

    def ask_many(self, count: int, fixed: dict[Any, Any], shared: list[Any]) -> list[Trial]:
        """A batch that has one value for each name in ``shared``.

        If those values leave too few points, others are tried, and the longest batch stands.
        """
        if not shared:
            return self._batch(count, fixed, shared, [])
        undo, excluded, lengths = self._undoer(), list[dict[Any, Any]](), []
        for _ in range(MOST_SHARED_VALUES):
            if len(trials := self._batch(count, fixed, shared, excluded)) == count:
                return trials
            can_vary = bool(trials) and self.ledger.records[trials[0].id].origin != ENQUEUED
            undo()
            lengths.append(len(trials))
            if not can_vary or not (values := _shared_values(trials[-1], shared)):
                break
            excluded.append(values)
        return self._batch(count, fixed, shared, excluded[: lengths.index(max(lengths))])

    def _batch(
        self, count: int, fixed: dict[Any, Any], shared: list[Any], excluded: list[dict[Any, Any]]
    ) -> list[Trial]:
        trials = list[Trial]()
        with suppress(SpaceExhausted):
            for _ in range(count):
                trials.append(self.ask(fixed, excluded))
                fixed = fixed | _shared_values(trials[-1], shared)
        return trials

    def enqueue(self, given: dict[Any, Any]) -> None:
        self._proposer.check_enqueued(Request(self.space, self.space.geometry, given))
        self.queue.append(given)

    def add(self, record: Record) -> int:
        search, trial_id = self.search, len(self.ledger.records)
        self._introduce(search, trial_id, self._put(trial_id, record))
        return trial_id

    def _introduce(self, search: Reactor, trial_id: int, record: Record) -> None:
        """Tell the search of a trial that it did not propose."""
        if record.state != "cancelled":
            search.expect(trial_id, ADDED)
        if record.state not in ("pending", "cancelled"):
            self._observe(search, trial_id, record, None)

    def _observe(self, search: Reactor, trial_id: int, record: Record, asked: Array | None) -> None:
        if asked is None and self.space.is_far_outside(record.params):
            search.abandon(trial_id)
        else:
            search.observe(self._outcome(search, trial_id, record, asked))

    def finish(self, trial_id: int, record: Record) -> None:
        """Record that a trial is complete, failed or stopped; or correct one that had ended."""
        search, old = self.search, self.ledger.records[trial_id]
        record = self._put(trial_id, _timed(record, old).replacing(old))
        if old.state not in ("pending", "cancelled"):
            self._update_forecasts()
            usable = record._replace(value=None, values=None) if self.space.is_far_outside(record.params) else record
            search.correct(self._outcome(search, trial_id, usable, None))
        else:
            asked = search.product_of(trial_id) if record.params is old.params else None
            self._observe(search, trial_id, record, asked)

    def cancel(self, trial_id: int, cancelled: Record) -> None:
        old = self.ledger.records[trial_id]
        if old.state in ("complete", "stopped"):  # only a new search has learnt nothing from it
            self._search = None
        else:
            self.search.abandon(trial_id)
        self._put(trial_id, _timed(cancelled._replace(params=old.params), old).replacing(old))

    def _outcome(self, search: Reactor, trial_id: int, record: Record, point: Array | None) -> Outcome:
        if point is None:
            point = self.space.geometry.fill(self.space.encode(record.params)[0])
        loss = self.ledger.loss(record)
        if record.state == "stopped" and self._stopping is not None:
            loss = self._stopping.forecast_losses.get(trial_id, (math.nan,))[0]
        elif self.settings.goals.several and record.values is not None:
            held = search.held_trials()
            *losses, loss = dominance_ranks(self.archive, [*held, trial_id]).tolist()
            search.rescore(dict(zip(held, losses, strict=True)))
        return Outcome(trial_id, point, loss, self._violation(record))

    def annotate(self, trial_id: int, **fields: Any) -> None:
        """Change fields of a record that neither the archive nor the reactor holds."""
        record = self.ledger.records[trial_id]
        if not all(same(getattr(record, name), value) for name, value in fields.items()):
            self.ledger.put(trial_id, record._replace(**fields))

    def forecast_values(self) -> dict[int, float]:
        """The likely final result of each trial that was stopped early, unless it had blown up."""
        losses = {} if self._stopping is None else self._stopping.forecast_losses
        return {trial_id: self.settings.goals.sign * loss for trial_id, (loss, _) in losses.items()}

    def trusts(self) -> list[float]:
        """For each earlier study, the probability that it orders this study's results."""
        if self._transfer is None:
            return []
        self._prepare_archive()
        with single_blas_thread():
            return list(map(float, self._transfer.trusts(self.archive)))

    def _prepare_archive(self) -> None:
        """For a query. A search that keeps no coordinates starts to keep them."""
        if not self._modelled:
            self._modelled = True
            for trial_id, record in enumerate(self.ledger.records):
                self._model(trial_id, record)
        self._update_forecasts()

    def prepared_archive(self) -> Archive:
        """The archive, ready for a query."""
        self._prepare_archive()
        return self.archive

    def predict(self, params: Params) -> dict[str, tuple[float, float]]:
        if (model := predictor(self.prepared_archive(), self.settings.noisy)) is None:
            raise ValueError("there is no result in this space to predict from yet; tell one first")
        point = self.space.geometry.fill(self.space.encode(params)[0])
        means, deviations = (rows[0].tolist() for rows in model.predict(point[None]))
        return dict(zip(self.settings.goals.names, zip(means, deviations, strict=True), strict=True))

    def recommend(self) -> int | None:
        best = self.ledger.best
        if best is None or not self.settings.noisy:
            return best
        self._update_forecasts()
        likely = recommend_row(self.archive, best)
        return best if self.ledger.records[likely].breaks_rule > self.ledger.records[best].breaks_rule else likely
