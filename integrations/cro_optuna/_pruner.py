"""``CROPruner``: Optuna's pruner interface to the core's early stopping, which forecasts learning curves."""

import math
import threading
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial, TrialState

import cro_asktell as cro

from ._search import SearchCache, Settings

_PICKLE_VERSION = 1
# The advice depends on the trials alone, so neither the seed nor the study's own sampler matters.
_SETTINGS = Settings(seed=0, algorithm="catalytic", budget=None, search_space={})
# As in the core, NaN prunes no more than this many trials until one has completed.
_FIRST_NAN_STOPS = 3


def _is_lost(report: float, sign: float) -> bool:
    return not sign * report < math.inf


def _may_recover(study: Study, sign: float) -> bool:
    """Whether a trial has completed after a report of NaN; or none has completed, and several were pruned for it."""

    def had_nan(state: TrialState) -> list[bool]:
        curves = (trial.intermediate_values for trial in study.get_trials(deepcopy=False, states=[state]))
        return [any(_is_lost(report, sign) for report in curve.values()) for curve in curves if curve]

    complete = had_nan(TrialState.COMPLETE)
    return any(complete) if complete else sum(had_nan(TrialState.PRUNED)) >= _FIRST_NAN_STOPS


class CROPruner(BasePruner):
    """An Optuna pruner that stops a trial early when its remaining steps are better spent on other trials.

    It forecasts the trial's final result from its parameters and its reported values. The finished trials teach it how
    much an early value says about the end. This is the same advice that ``cro_asktell.Optimizer.should_stop`` gives.
    It works with any sampler, in a study with a single objective.

    Args:
        steps: How many steps a full trial has. You may number them from 0 or from 1 in ``trial.report``. By default,
            the longest trial so far counts as full.
    """

    def __init__(self, *, steps: int | None = None) -> None:
        # The core checks its own arguments. Later, the error would come from inside the objective.
        self._start(cro.Optimizer([(0.0, 1.0)], steps=steps).steps)

    def _start(self, steps: int | None) -> None:
        self._steps, self._lock = steps, threading.RLock()
        self._searches = SearchCache(_SETTINGS, {}, steps, for_pruner=True)

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Say whether to prune the trial now. Optuna calls this from ``trial.should_prune``."""
        if len(study.directions) > 1:
            raise ValueError(f"CROPruner needs a study of one objective, and this one has {len(study.directions)}")
        if not (reports := trial.intermediate_values):
            return False
        with self._lock:
            search = self._searches.updated(study)
            advice = search.should_stop(trial)
        if advice is not None:
            return advice
        # With nothing to compare it with, only a trial that has blown up is known to be lost.
        return _is_lost(reports[max(reports)], search.signs[0]) and not _may_recover(study, search.signs[0])

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _PICKLE_VERSION, "steps": self._steps}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError("this CROPruner was pickled by a newer release; upgrade cro-asktell to load it")
        self._start(state["steps"])
