"""What to tell the core about a finished trial: losses, lower being better, and constraints."""

import math
from collections.abc import Sequence

from optuna.trial import TrialState

from ._curves import Curves
from ._records import Record


class Results:
    def __init__(self, signs: Sequence[float]) -> None:
        # Optuna takes reports only in a study of one objective.
        self._signs, self._sign = signs, signs[0]
        self._constraint_names: dict[str, None] = {}
        self._curves = Curves()
        self._best_feasible, self._best, self._worst = math.inf, math.inf, -math.inf
        # Those of the latest completed trial, while none is feasible.
        self._violated: dict[str, float] = {}
        self._has_guessed = False
        # Rises when the guesses for pruned trials get another footing, so that the earlier ones no longer compare.
        self.revision = 0

    def observe(self, record: Record) -> None:
        self._constraint_names.update(dict.fromkeys(record.constraints))
        footing = self._footing()
        loss = self.losses(record)[0] if record.state == TrialState.COMPLETE else math.nan
        steps = sorted(step for step, report in record.reports.items() if math.isfinite(report))
        curve = steps, [self._sign * record.reports[step] for step in steps]
        self._curves.add(curve, loss if math.isfinite(loss) else None)
        if math.isfinite(loss):
            self._best, self._worst = min(self._best, loss), max(self._worst, loss)
            if all(value <= 0 for value in record.constraints.values()):
                self._best_feasible = min(self._best_feasible, loss)
            self._violated = record.constraints if self._best_feasible == math.inf else {}
        self.revision += self._has_guessed and footing != self._footing()
        self._has_guessed |= record.state == TrialState.PRUNED and bool(steps)

    def _footing(self) -> tuple[bool, ...]:
        return self._best < math.inf, self._best_feasible < math.inf, self._curves.has_peers

    def constraints(self, record: Record) -> list[float] | None:
        """In one order for all trials. As in Optuna, a constraint that a trial did not set is met."""
        # But a trial that was pruned before it could set any must not pass for the only feasible one.
        given = record.constraints or (self._violated if record.state == TrialState.PRUNED else None)
        if not given:
            return None
        values = (given.get(name, 0.0) for name in self._constraint_names)
        return [math.inf if math.isnan(value) else value for value in values]

    def losses(self, record: Record) -> list[float]:
        """One for each objective; NaN for a point to avoid."""
        if record.state == TrialState.COMPLETE:
            return [sign * result for sign, result in zip(self._signs, record.results, strict=True)]
        if record.state == TrialState.PRUNED and record.reports and len(self._signs) == 1:
            step = max(record.reports)
            return [self._likely_loss(step, self._sign * record.reports[step])]
        return [math.nan] * len(self._signs)

    def _likely_loss(self, step: int, report: float) -> float:
        if not math.isfinite(report):
            return math.nan
        if self._best == math.inf:
            return self._curves.level(step, report)
        if self._curves.has_peers:
            guess = self._curves.likely_loss(step, report)
        else:  # nothing links reports to results, so pruned trials rank behind the completed ones
            scale = self._worst - self._best or abs(self._worst) or 1.0
            guess = self._worst + scale * self._curves.excess(step, report)
        # A guess must not take the lead from a result.
        return guess if self._best_feasible == math.inf else max(guess, math.nextafter(self._best_feasible, math.inf))
