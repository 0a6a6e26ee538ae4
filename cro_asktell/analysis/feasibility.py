"""Telling a trial that is known to be infeasible from one whose bounded result was only not measured."""

from ..record import Trial
from ..study.view import StudyView


def is_infeasible(study: StudyView, trial: Trial) -> bool:
    """Whether a complete trial breaks a rule, a constraint or a bound. ``not trial.feasible`` may also mean unknown."""
    if trial.values is None or trial.feasible:
        return False
    limits = study.goals.margins(trial.values) + (trial.constraints or ())
    return any(limit > 0 for limit in limits) or bool(study.space.rules_broken_by_trial(trial.params))


def has_measured(study: StudyView, trial: Trial) -> bool:
    """Whether a trial has every result that it is judged by."""
    return trial.values is not None and all(trial.values[name] is not None for name in study.goals.judged)
