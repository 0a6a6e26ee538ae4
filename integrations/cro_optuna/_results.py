"""What to tell the core about a finished trial: losses, lower being better, and constraints."""

import bisect
import math
from collections import defaultdict
from collections.abc import Sequence

from optuna.trial import TrialState

from ._records import Record


class Results:
    def __init__(self, signs: Sequence[float]) -> None:
        # Optuna takes reports only in a study of one objective.
        self._signs, self._sign = signs, signs[0]
        self._constraint_names: dict[str, None] = {}
        self._best_feasible = math.inf
        # Step -> what completed trials reported there, and how they ended; each list sorted by itself.
        self._at_step: defaultdict[int, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))

    def observe(self, record: Record) -> None:
        self._constraint_names.update(dict.fromkeys(record.constraints))
        if record.state != TrialState.COMPLETE or not math.isfinite(loss := self.losses(record)[0]):
            return
        if all(value <= 0 for value in record.constraints.values()):
            self._best_feasible = min(self._best_feasible, loss)
        for step, report in record.reports.items():
            if math.isfinite(report):
                reports, losses = self._at_step[step]
                bisect.insort(reports, self._sign * report)
                bisect.insort(losses, loss)

    def constraints(self, record: Record) -> list[float] | None:
        """In one order for all trials. As in Optuna, a constraint that a trial did not set is met."""
        if not record.constraints:
            return None
        values = (record.constraints.get(name, 0.0) for name in self._constraint_names)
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
        """A pruned trial is taken to end at the rank that it had among completed trials when it stopped.

        Its report cannot stand in for a result: it comes from less training, and may be another metric.
        """
        if step not in self._at_step or not math.isfinite(report) or self._best_feasible == math.inf:
            return math.nan
        reports, losses = self._at_step[step]
        rank = bisect.bisect_right(reports, report)
        if rank == len(reports):
            spread = reports[-1] - reports[0]
            slope = (losses[-1] - losses[0]) / spread if spread and losses[-1] > losses[0] else 1.0
            estimate = losses[-1] + slope * (report - reports[-1])
        elif rank:
            share = (report - reports[rank - 1]) / (reports[rank] - reports[rank - 1])
            estimate = losses[rank - 1] + share * (losses[rank] - losses[rank - 1])
        else:
            estimate = losses[0]
        # A guess must not take the lead from a result.
        return max(estimate, math.nextafter(self._best_feasible, math.inf))
