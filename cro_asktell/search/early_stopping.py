"""Early stopping (pruning): whether to stop a running trial, and where the stopped ones would have ended.

This file feeds the record's curves to a forecast and a stopping rule from ``surrogates/``: those of a race if the
complete curves look like running means over folds or test cases, and otherwise those for learning curves.
"""

import bisect
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..record import Ledger, Record, State
from ..record.curve import Curve
from ..space import Array, Space
from ..surrogates import single_blas_thread
from ..surrogates.learning_curves import (
    FIRST_CURVES,
    MOST_CURVES,
    CurveForecast,
    EndedTrial,
    StoppingRule,
    at_rungs,
    rungs,
)
from ..surrogates.racing import LEADERS, Race, RunningMeans

# Stopped trials are forecast in blocks of so many ids, from the results up to the end of the next block. Older
# forecasts then stay as they are, and a trial costs the same however long the study is.
BLOCK = 64
# A run of NaN may be this many times as long as the longest that a complete trial had.
NAN_LEEWAY = 2
# Only a trial that runs on can show that NaN is harmless. So until one is complete, NaN stops no more than this many.
FIRST_NAN_STOPS = 3


def _is_lost(loss: float) -> bool:
    return not loss < math.inf


def _has_blown_up(curve: Curve, sign: float, harmless: float) -> bool:
    """Whether the curve has been NaN, or infinitely bad, for more than its last ``harmless`` steps."""
    for step, value in curve.back_from(curve.last_step):
        if curve.last_step - step > harmless:
            return True
        if not _is_lost(sign * value):
            return False
    return curve.last_step > harmless


def _longest_lost_run(curve: Curve, sign: float) -> int:
    """The most steps for which the curve stayed NaN, or infinitely bad."""
    longest, last_number = 0, 0
    for step, value in curve.values.items():
        if _is_lost(sign * value):
            longest = max(longest, step - last_number)
        else:
            last_number = step
    return longest


@dataclass(frozen=True)
class StopAdvice:
    """Says whether to stop one trial, given its curve. It can be pickled, so a worker needs no way to the study."""

    rule: StoppingRule | Race | None
    point: Array
    steps: int
    sign: float
    harmless_nan_steps: float

    def __call__(self, curve: Curve) -> bool:
        if curve.last_step >= self.steps:
            return False
        if not math.isfinite(curve.last_value):
            return _has_blown_up(curve, self.sign, self.harmless_nan_steps)
        with single_blas_thread():
            return self.rule is not None and self.rule.advises_a_stop(self.point, curve)


class _Evidence(NamedTuple):
    """The complete trials that a forecast learns from, and the best feasible loss, which is NaN if there is none."""

    ids: tuple[int, ...]
    best_loss: float


class EarlyStopping:
    """Holds the curves of the trials that have ended, and renews the forecasts that another one changes.

    It has no state beyond what the record holds, so it is rebuilt and not saved.
    """

    def __init__(self, space: Space, ledger: Ledger, steps: int) -> None:
        self._space, self._ledger, self._steps, self._rungs = space, ledger, steps, rungs(steps)
        self._sign = ledger.goals.sign
        # The trials with a finite result: by id, in the order of their losses, and the ids of those with a curve.
        self._complete: dict[int, EndedTrial] = {}
        self._ranking: list[tuple[float, int]] = []
        self._with_curves: list[int] = []
        # The stopped trials that can be forecast, by block and id; and all whose last report is no finite number.
        self._stopped: defaultdict[int, dict[int, EndedTrial]] = defaultdict(dict)
        self._stopped_on_nan: set[int] = set()
        # Each complete curve's longest run of NaN, and how many curves have each length.
        self._nan_runs: dict[int, int] = {}
        self._nan_run_counts = Counter[int]()
        self._forecasts: dict[int, tuple[float, float]] = {}
        self._untaken: set[int] = set()
        # The blocks whose forecasts are out of date. For the others, the id below which they have read the results.
        self._stale: set[int] = set()
        self._horizons: dict[int, float] = {}

    def _point(self, record: Record) -> Array:
        return self._space.geometry.fill(self._space.encode(record.params)[0])

    def _curve(self, trial_id: int) -> Curve:
        curve = self._ledger.records[trial_id].curve
        assert curve is not None
        return curve

    @property
    def _harmless_nan_steps(self) -> int:
        return NAN_LEEWAY * max(+self._nan_run_counts, default=0)

    def state_for_models(self, record: Record) -> State:
        """A stopped trial has failed if it had blown up, and says nothing if it never got to report a number."""
        assert record.curve is not None
        if _has_blown_up(record.curve, self._sign, self._harmless_nan_steps):
            return "failed"
        return "cancelled" if record.curve.last_finite is None else "stopped"

    def note(self, trial_id: int, record: Record) -> list[int]:
        """Take note of a trial's new state. Returns the other trials whose ``state_for_models`` may have changed."""
        harmless = self._harmless_nan_steps
        self._forget(trial_id)
        if record.state == "complete":
            self._note_complete(trial_id, record)
        elif record.state == "stopped":
            self._note_stopped(trial_id, record)
        others = [] if harmless == self._harmless_nan_steps else sorted(self._stopped_on_nan - {trial_id})
        for other in others:
            self.note(other, self._ledger.records[other])
        return others

    def _forget(self, trial_id: int) -> None:
        self._stopped_on_nan.discard(trial_id)
        self._forecasts.pop(trial_id, None)
        self._untaken.discard(trial_id)
        if self._stopped[trial_id // BLOCK].pop(trial_id, None) is not None:
            self._stale.add(trial_id // BLOCK)
        if trial_id in self._nan_runs:
            self._nan_run_counts[self._nan_runs.pop(trial_id)] -= 1
        if (trial := self._complete.pop(trial_id, None)) is not None:
            self._ranking.remove((trial.loss, trial_id))
            if len(trial.losses):
                self._with_curves.remove(trial_id)
            self._outdate(trial_id)

    def _note_complete(self, trial_id: int, record: Record) -> None:
        loss, curve, losses = self._ledger.loss(record), record.curve, np.empty(0)
        if curve is not None:
            self._nan_runs[trial_id] = _longest_lost_run(curve, self._sign)
            self._nan_run_counts[self._nan_runs[trial_id]] += 1
        if not math.isfinite(loss):
            return
        if curve is not None and (last := curve.last_finite) is not None:
            whole = curve if last[0] == self._steps else curve.with_report(self._steps, self._sign * loss)
            losses = at_rungs(whole, self._sign, self._rungs)
        self._complete[trial_id] = EndedTrial(self._point(record), losses, loss)
        bisect.insort(self._ranking, (loss, trial_id))
        if len(losses):
            bisect.insort(self._with_curves, trial_id)
        self._outdate(trial_id)

    def _note_stopped(self, trial_id: int, record: Record) -> None:
        assert record.curve is not None
        if _is_lost(self._sign * record.curve.last_value):
            self._stopped_on_nan.add(trial_id)
        if self.state_for_models(record) == "stopped":
            losses = at_rungs(record.curve, self._sign, self._rungs)
            self._stopped[trial_id // BLOCK][trial_id] = EndedTrial(self._point(record), losses, math.nan)
            self._stale.add(trial_id // BLOCK)

    def _outdate(self, complete_id: int) -> None:
        self._stale.update(block for block, horizon in self._horizons.items() if complete_id < horizon)
        for name in ("_latest", "_latest_model"):
            vars(self).pop(name, None)

    def _evidence(self, horizon: float) -> _Evidence:
        """Of the trials with an id below ``horizon``: the best ones with a curve, in that order, and the latest."""
        records = self._ledger.records

        def ranked(start: int = 0) -> Iterator[tuple[int, int]]:
            places = itertools.chain(range(start, len(self._ranking)), range(start))
            return ((place, each) for place in places if (each := self._ranking[place][1]) < horizon)

        best = next((place for place, each in ranked() if not any(records[each].faults)), None)
        # Those that are ahead of the best are infeasible, and come last.
        leaders = itertools.islice((each for _, each in ranked(best or 0) if len(self._complete[each].losses)), LEADERS)
        end = bisect.bisect_left(self._with_curves, horizon)
        ids = dict.fromkeys([*leaders, *self._with_curves[max(end - MOST_CURVES, 0) : end]])
        return _Evidence(tuple(ids), math.nan if best is None else self._ranking[best][0])

    @cached_property
    def _latest(self) -> _Evidence:
        return self._evidence(math.inf)

    @cached_property
    def _latest_model(self) -> CurveForecast | Race:
        return self._fit(self._latest)

    def _fit(self, evidence: _Evidence) -> CurveForecast | Race:
        trials = [self._complete[trial_id] for trial_id in evidence.ids]
        leaders = (
            RunningMeans.of(self._curve(trial_id), self._sign, self._steps, trial.loss)
            for trial_id, trial in zip(evidence.ids, trials, strict=True)
        )
        race = Race.detect(leaders, evidence.best_loss, self._sign)
        return race or CurveForecast(self._space.geometry, self._steps, trials, evidence.best_loss)

    def _forecast_block(self, block: int) -> None:
        """A block is always forecast whole, since the last bits of a forecast depend on those that it is made with."""
        horizon: float = (block + 2) * BLOCK
        evidence = self._evidence(horizon)
        if not evidence.ids or math.isnan(evidence.best_loss):
            horizon, evidence = math.inf, self._latest
        self._horizons[block], trials = horizon, dict(sorted(self._stopped[block].items()))
        if not trials:
            return
        if isinstance(model := self._latest_model if evidence == self._latest else self._fit(evidence), Race):
            losses, stds = model.forecast(list(map(self._curve, trials)))
        else:
            losses, stds = model.forecast(list(trials.values()))
        self._forecasts.update(zip(trials, zip(losses.tolist(), stds.tolist(), strict=True), strict=True))
        self._untaken.update(trials)

    @property
    def forecast_losses(self) -> dict[int, tuple[float, float]]:
        """For each stopped trial, its likely final loss and the standard deviation of that."""
        for block in sorted(self._stale):
            with single_blas_thread():
                self._forecast_block(block)
        self._stale.clear()
        return self._forecasts

    def take_new_forecasts(self) -> dict[int, tuple[float, float]]:
        """Those of ``forecast_losses`` that were made since the last call."""
        forecasts = self.forecast_losses
        untaken, self._untaken = sorted(self._untaken), set()
        return {trial_id: forecasts[trial_id] for trial_id in untaken}

    @property
    def stopped_share(self) -> float:
        """The share of the results that are forecasts."""
        stopped = len(self.forecast_losses)
        return stopped / (stopped + len(self._complete)) if stopped else 0.0

    def _stops_in_a_row(self) -> Iterator[int]:
        """The steps of each trial that was stopped since the last one that is complete, the latest first."""
        records = itertools.takewhile(lambda record: record.state != "complete", reversed(self._ledger.records))
        return (record.curve.last_step for record in records if record.state == "stopped" and record.curve)

    def _rule(self) -> StoppingRule | Race | None:
        if len(self._latest.ids) < FIRST_CURVES or math.isnan(self._latest.best_loss):
            return None
        if isinstance(model := self._latest_model, Race):
            return model
        return StoppingRule(model, self._curve(self._latest.ids[0]), self._stops_in_a_row(), self._sign)

    def advice(self, record: Record) -> Callable[[Curve], bool]:
        is_unproven = len(self._stopped_on_nan) >= FIRST_NAN_STOPS and not self._nan_runs
        harmless = math.inf if is_unproven else self._harmless_nan_steps
        return StopAdvice(self._rule(), self._point(record), self._steps, self._sign, harmless)
