"""What to tell the core about a trial: its curve and its losses, lower being better, and its constraints."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from optuna.trial import TrialState

from ._levels import Levels
from ._records import Record
from ._timeline import Longest, Timeline
from ._units import Units


def _violation(record: Record) -> float:
    return sum(math.inf if math.isnan(value) else max(value, 0.0) for value in record.constraints.values())


class Results:
    def __init__(self, signs: Sequence[float], steps: int | None = None, *, for_advice: bool = False) -> None:
        """Advice is drawn from curves, so ``for_advice`` keeps that of every pruned trial."""
        self.for_advice = for_advice
        # Optuna takes reports only in a study of one objective.
        self._signs, self._sign = signs, signs[0]
        self._constraint_names: dict[str, None] = {}
        self._longest, self._units, self._levels = Longest(steps), Units(), Levels()
        self._has_result, self._best_feasible = False, math.inf
        # Those of the latest completed trial, while none is feasible.
        self._violated: dict[str, float] = {}
        # The best completed trial that has a curve: its violation and loss, its steps and its reports.
        self._guide: tuple[tuple[float, float], list[int], list[float]] | None = None
        self._has_pruned = False
        # Rises when pruned trials get a first result to stay behind.
        self.revision = 0

    @property
    def timeline(self) -> Timeline | None:
        """``None`` until the study has both a curve and a result."""
        return self._longest.timeline if self._has_result else None

    @property
    def reading(self) -> tuple[float, ...]:
        """How curves are read, as plain numbers that can be pickled. Curves read in two ways do not compare."""
        return () if self.timeline is None else (*self.timeline, *self._units.conversion)

    def observe(self, record: Record) -> None:
        self._constraint_names.update(dict.fromkeys(record.constraints))
        footing = self._footing()
        loss = self.losses(record)[0] if record.state == TrialState.COMPLETE else math.nan
        reports = record.reports if len(self._signs) == 1 and record.state != TrialState.FAIL else {}
        if reports:
            self._longest.observe(reports)
        steps = sorted(step for step, report in reports.items() if math.isfinite(report))
        finite = [self._sign * reports[step] for step in steps]
        self._units.observe(finite, loss)
        if not self._has_result:
            self._levels.add(steps, finite)
        if math.isfinite(loss):
            self._has_result = True
            if steps and (self._guide is None or (_violation(record), loss) < self._guide[0]):
                self._guide = (_violation(record), loss), steps, finite
            if not _violation(record):
                self._best_feasible = min(self._best_feasible, loss)
            self._violated = record.constraints if self._best_feasible == math.inf else {}
        self.revision += self._has_pruned and footing != self._footing()
        self._has_pruned |= record.state == TrialState.PRUNED and bool(reports)

    def _footing(self) -> tuple[bool, bool]:
        return self._has_result, self._best_feasible < math.inf

    def constraints(self, record: Record) -> list[float] | None:
        """In one order for all trials. As in Optuna, a constraint that a trial did not set is met."""
        # But a trial that was pruned before it could set any must not pass for the only feasible one.
        given = record.constraints or (self._violated if record.state == TrialState.PRUNED else None)
        if not given:
            return None
        values = (given.get(name, 0.0) for name in self._constraint_names)
        return [math.inf if math.isnan(value) else value for value in values]

    def curve(self, reports: Iterable[tuple[int, float]]) -> dict[int, float]:
        """By the core's steps. Of the reports that share one, the latest counts."""
        if (timeline := self.timeline) is None:
            return {}
        return {min(timeline.place(step), timeline.steps): self._as_loss(report) for step, report in sorted(reports)}

    def _as_loss(self, report: float) -> float:
        return self._units.conversion(self._sign * report)

    def was_cut_short(self, record: Record) -> bool:
        """Whether it is what the core calls stopped."""
        return self._ended_early(record) and not self.is_ruled_out(record)

    def is_ruled_out(self, record: Record) -> bool:
        """Pruned early, and known to be infeasible. As a stopped trial, its good curve would draw the search there."""
        return not self.for_advice and self._ended_early(record) and _violation(record) > 0

    def _ended_early(self, record: Record) -> bool:
        if record.state != TrialState.PRUNED or not record.reports or self.timeline is None:
            return False
        return self.timeline.place(max(record.reports)) < self.timeline.steps

    def losses(self, record: Record) -> list[float]:
        """One for each objective; NaN for a trial without a result."""
        if record.state == TrialState.COMPLETE:
            return [sign * result for sign, result in zip(self._signs, record.results, strict=True)]
        if record.state == TrialState.PRUNED and record.reports and len(self._signs) == 1:
            step = max(record.reports)
            if math.isfinite(record.reports[step]) and not self.was_cut_short(record):
                estimate = self._carried_to_the_end if self.is_ruled_out(record) else self._without_a_forecast
                return [estimate(step, record.reports[step])]
        return [math.nan] * len(self._signs)

    def _carried_to_the_end(self, step: int, report: float) -> float:
        """It stays as far from the best trial as it was at its last step. It cannot beat a feasible one."""
        if self._guide is None:
            return self._without_a_forecast(step, report)
        (_, loss), steps, reports = self._guide
        return loss + self._as_loss(report) - self._units.conversion(float(np.interp(step, steps, reports)))

    def _without_a_forecast(self, step: int, report: float) -> float:
        """For a trial that was pruned at the last step, or before any trial completed."""
        if not self._has_result:
            return self._levels.of(step, self._sign * report)
        # Optuna will not count it as the best, so it must not take the lead from a result.
        loss = self._as_loss(report)
        return loss if self._best_feasible == math.inf else max(loss, math.nextafter(self._best_feasible, math.inf))
