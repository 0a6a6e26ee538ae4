"""An ``Optimizer`` kept in step with a study's trials, for as long as the space stays the same."""

from dataclasses import dataclass, field
from itertools import islice

from optuna.trial import TrialState

import cro_asktell as cro

from ._layout import Layout
from ._records import Record
from ._results import Results


@dataclass
class Mirror:
    layout: Layout
    optimizer: cro.Optimizer
    # Leave out trials that only approximate a point, which frees those points to be evaluated.
    exact_only: bool = False
    # Optuna's trial number -> the id and params of the core's pending trial.
    pending: dict[int, tuple[int, dict[str, float]]] = field(default_factory=dict)
    # The pending trials that this optimizer proposed. They belong to reactions, so they are never re-entered.
    asked: set[int] = field(default_factory=set)
    # The core's budget counts only what it proposed itself.
    spent: int = 0
    # The outdated trials that it does not hold, and how it was told of pruned trials and of curves.
    left_out: frozenset[int] = frozenset()
    revision: int = 0
    reading: tuple[float, ...] = ()
    # For pending trials that wanted advice: how many of their reports the core has, and the latest step among them.
    reported: dict[int, tuple[int, int]] = field(default_factory=dict)

    def plan_for(self, trials_left: int) -> None:
        optimizer, trials = self.optimizer, self.spent + max(trials_left, 0)
        # Optuna's budget counts a pruned trial in full. The default search would plan to spend the steps it saved.
        by_steps = optimizer.algorithm == "catalytic" or isinstance(optimizer.algorithm, cro.Catalytic)
        share = optimizer.spent / self.spent if by_steps and optimizer.steps and self.spent else 1
        optimizer.budget = max(round(trials * share), 1)

    def ask(self, number: int, fixed: dict[str, float]) -> dict[str, float]:
        if part := self.layout.part(fixed):
            self.optimizer.enqueue(part)
        trial = self.optimizer.ask()
        self.pending[number] = trial.id, trial.params
        self.asked.add(number)
        self.spent += 1
        return self.layout.from_core(trial.params)

    def answer(self, number: int, twin: Record, results: Results) -> None:
        """The point just asked would repeat ``twin``, so its result is known."""
        self._finish(number, twin, results)

    def withdraw(self, number: int) -> None:
        self.spent -= number in self.asked
        self.asked.discard(number)
        self.reported.pop(number, None)
        if number in self.pending:
            self.optimizer.cancel(self.pending.pop(number)[0])

    def enter(self, record: Record, results: Results) -> None:
        number, running = record.number, record.state == TrialState.RUNNING
        if running and number in self.asked:
            return
        # Trial 0 takes the centre of whatever it is asked for, so its place is known before it has one.
        placed = record.values or (running and (record.proposal or number == 0))
        point = self.layout.point(record) if placed else None
        if point is None or number in self.left_out or (self.exact_only and not point.exact):
            self.withdraw(number)
        elif running:
            self._place(number, point.params)
        elif number not in self.pending and not record.reports:
            self.optimizer.add(point.params, results.losses(record), constraints=results.constraints(record))
        else:
            # Only a result can be told with other params than were asked.
            if number not in self.pending or results.was_cut_short(record):
                self._place(number, point.params)
            self._finish(number, record, results, None if point.params == self.pending[number][1] else point.params)

    def should_stop(self, record: Record, reports: dict[int, float], results: Results) -> bool | None:
        """For a running trial. ``None`` if it lies outside the space, or has run for longer than a full trial."""
        number, timeline = record.number, results.timeline
        self.enter(record, results)
        if number not in self.pending or timeline is None:
            return None
        trial_id, (count, latest) = self.pending[number][0], self.reported.get(number, (0, 0))
        # Optuna only ever adds reports, so those of a long curve need not be read again.
        news = dict(islice(reversed(reports.items()), max(len(reports) - count, 0)))
        if min(news, default=latest) < latest:
            news = reports
        for step, loss in results.curve(news.items()).items():
            self.optimizer.report(trial_id, loss, step=step)
        latest = max(latest, max(news, default=0))
        self.reported[number] = len(reports), latest
        return None if timeline.place(latest) > timeline.steps else self.optimizer.should_stop(trial_id)

    def _place(self, number: int, params: dict[str, float]) -> None:
        if number not in self.pending or self.pending[number][1] != params:
            self.withdraw(number)
            self.pending[number] = self.optimizer.add(params).id, params

    def _finish(self, number: int, record: Record, results: Results, used: dict[str, float] | None = None) -> None:
        trial_id = self.pending.pop(number)[0]
        self.asked.discard(number)
        known = self.optimizer.trial(trial_id).curve if self.reported.pop(number, None) else {}
        # Beside an estimated result, a curve would teach the model how curves end.
        reports = {} if results.is_ruled_out(record) else record.reports
        for step, loss in results.curve(reports.items()).items():
            if known.get(step) != loss:
                self.optimizer.report(trial_id, loss, step=step)
        if results.was_cut_short(record):
            self.optimizer.stop(trial_id)
        else:
            self.optimizer.tell(trial_id, results.losses(record), params=used, constraints=results.constraints(record))
