"""An ``Optimizer`` kept in step with a study's trials, for as long as the space stays the same."""

from dataclasses import dataclass, field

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
    # The outdated trials that it does not hold, and the footing of its guesses for pruned ones.
    left_out: frozenset[int] = frozenset()
    revision: int = 0

    def plan_for(self, trials_left: int) -> None:
        self.optimizer.budget = max(self.spent + max(trials_left, 0), 1)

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
        self.asked.discard(number)
        self.optimizer.tell(self.pending.pop(number)[0], results.losses(twin), constraints=results.constraints(twin))

    def withdraw(self, number: int) -> None:
        self.spent -= number in self.asked
        self.asked.discard(number)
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
            if number not in self.pending or self.pending[number][1] != point.params:
                self.withdraw(number)
                self.pending[number] = self.optimizer.add(point.params).id, point.params
        elif number in self.pending:
            trial_id, expected = self.pending.pop(number)
            self.asked.discard(number)
            used = None if point.params == expected else point.params
            self.optimizer.tell(trial_id, results.losses(record), params=used, constraints=results.constraints(record))
        else:
            self.optimizer.add(point.params, results.losses(record), constraints=results.constraints(record))
