"""How a pruned trial would have ended, judged by its reports. Lower is better throughout."""

import bisect
import math
from collections import defaultdict, deque
from typing import TypeAlias

import numpy as np

# Steps in rising order, and the finite report at each.
Curve: TypeAlias = tuple[list[int], list[float]]

# How many completed curves are interpolated, for a step that none of them has.
_MOST_PEERS = 100


class Curves:
    def __init__(self) -> None:
        # Step -> what completed trials reported there, and how they ended; each list sorted by itself.
        self._at_step: defaultdict[int, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
        self._peers: deque[tuple[Curve, float]] = deque(maxlen=_MOST_PEERS)
        # The shape of a typical curve. It only ever grows at its end, so what was read from it stays true.
        self._steps: list[int] = []
        self._typical: list[float] = []

    @property
    def has_peers(self) -> bool:
        return bool(self._peers)

    def add(self, curve: Curve, loss: float | None) -> None:
        """``loss`` is ``None`` for a trial that did not complete."""
        steps, reports = curve
        if not steps:
            return
        shared = bisect.bisect_right(steps, self._steps[-1]) if self._steps else 0
        anchor = max(shared - 1, 0)
        offset = self._offset(steps[anchor], reports[anchor]) if self._steps else 0.0
        self._steps += steps[shared:]
        self._typical += [report - offset for report in reports[shared:]]
        if loss is not None:
            self._peers.append((curve, loss))
            for step, report in zip(steps, reports, strict=True):
                bisect.insort(self._at_step[step][0], report)
                bisect.insort(self._at_step[step][1], loss)

    def _offset(self, step: int, report: float) -> float:
        return report - float(np.interp(step, self._steps, self._typical))

    def level(self, step: int, report: float) -> float:
        """The report, carried back to the first step, so that trials that stopped at different ones compare."""
        return self._typical[0] + self._offset(step, report)

    def excess(self, step: int, report: float) -> float:
        """The level as a positive number without a unit."""
        return math.exp(min(math.asinh(self._offset(step, report) / (abs(self._typical[0]) or 1.0)), 100))

    def likely_loss(self, step: int, report: float) -> float:
        """The trial is taken to end at the rank that it had among completed trials when it stopped.

        Its report cannot stand in for a result: it comes from less training, and may be another metric.
        """
        if step in self._at_step:
            reports, losses = self._at_step[step]
        else:
            reports = sorted(float(np.interp(step, *curve)) for curve, _ in self._peers)
            losses = sorted(loss for _, loss in self._peers)
        rank = bisect.bisect_right(reports, report)
        if rank == len(reports):
            spread = reports[-1] - reports[0]
            slope = (losses[-1] - losses[0]) / spread if spread and losses[-1] > losses[0] else 1.0
            return losses[-1] + slope * (report - reports[-1])
        if not rank:
            return losses[0]
        share = (report - reports[rank - 1]) / (reports[rank] - reports[rank - 1])
        return losses[rank - 1] + share * (losses[rank] - losses[rank - 1])
