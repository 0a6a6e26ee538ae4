"""``to_optimizer``: any study of Optuna as a study of the core, in the user's own names and values."""

import json
import math
import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any, TypeAlias

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

import cro_asktell as cro

from ._distributions import range_of, value_of
from ._inference import ConditionInference
from ._results import ResultTranslator
from ._trials import TrialRecord, key_of, objective_names, record_of

Dimension: TypeAlias = cro.Float | cro.Int | cro.Choice


def to_optimizer(study: Study) -> cro.Optimizer:
    """Convert an Optuna study into a new ``cro_asktell.Optimizer``, for importances, plots and reports.

    Each trial keeps its number as its id, and has your own parameter names and values. Its cost is its duration in
    seconds. Its user attributes become its notes, as text where JSON cannot hold them.

    - The objectives have the names from ``set_metric_names``. Without those, a single objective is ``"value"``, and
      several are ``"values_0"``, ``"values_1"`` and so on.
    - The study's ``best_trial`` and ``best_trials`` are the optimizer's ``best`` and ``front``.
    - Each parameter gets one range that holds all the ranges that the trials asked for. It keeps a log scale or a step
      that they share. Parameters are conditional where the trials show that.
    - A pruned trial becomes a stopped trial, or a failed one if it reported nothing. Steps that count from 0 are raised
      by 1. If the reports are of another metric than the objective, they are scaled to match it.
    - A running trial becomes a pending trial. A trial that ended with no parameters and no result is cancelled.

    Args:
        study: A study of any sampler. At least one of its trials must have parameters.
    """
    if not isinstance(study, Study):
        raise TypeError(f"expected an optuna.Study, got {type(study).__name__}")
    trials = study.get_trials(deepcopy=False)
    records = list(map(record_of, trials))
    # Another thread may be adding to a running trial's parameters.
    points = [trial.params.copy() for trial in trials]
    if not any(points):
        raise ValueError(f"the study {study.study_name!r} has no trial with parameters yet; run it first")
    space = _space(trials, points, records)
    directions = [direction.name.lower() for direction in study.directions]
    signs = [-1.0 if direction == "maximize" else 1.0 for direction in directions]
    results = ResultTranslator(signs)
    for record in records:
        if record.state.is_finished():
            results.observe(record)
    records = [replace(record, reports=results.interim_results(record.reports)) for record in records]
    shift, steps = _steps(records) if len(signs) == 1 else (0, None)
    objectives = dict(zip(objective_names(study), directions, strict=True))
    optimizer = cro.Optimizer(space, objectives=objectives, steps=steps, seed=0)
    for trial, point, record in zip(trials, points, records, strict=True):
        params = {key_of(name): _listed(space[key_of(name)], value) for name, value in point.items()}
        with warnings.catch_warnings(action="ignore"):  # a parameter may be missing, which the user cannot mend
            twin = optimizer.add(params, notes={str(name): _as_note(each) for name, each in trial.user_attrs.items()})
        reports = record.reports if steps else {}
        for step, report in sorted(reports.items()):
            optimizer.report(twin, signs[0] * results.as_loss(report), step=step + shift)
        # A trial that was added to the study began and ended at the same instant.
        cost = max(trial.duration.total_seconds(), 0.0) or None if trial.duration else None
        if trial.state == TrialState.COMPLETE:
            optimizer.tell(twin, trial.values, constraints=results.constraints(record), cost=cost)
        elif not params:
            optimizer.cancel(twin)
        elif trial.state == TrialState.PRUNED and reports:
            optimizer.stop(twin, cost=cost)
        elif trial.state.is_finished():
            optimizer.fail(twin, "pruned without a report" if trial.state == TrialState.PRUNED else None, cost=cost)
    return optimizer


def _steps(records: list[TrialRecord]) -> tuple[int, int | None]:
    """What to add to Optuna's steps so that they count from 1, and the length of a full trial."""
    curves = [record for record in records if record.reports]
    shift = int(any(0 in record.reports for record in curves))
    # A trial that was pruned has not run all its steps, even if none has run more.
    ends = (max(record.reports) + shift + (record.state == TrialState.PRUNED) for record in curves)
    return shift, max(ends, default=None)


def _as_note(value: Any) -> Any:
    """A user attribute as JSON holds it, or else as text."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=lambda each: each.tolist()))
    except (TypeError, ValueError, AttributeError):
        return repr(value)


def _space(trials: list[FrozenTrial], points: list[dict[str, Any]], records: list[TrialRecord]) -> dict[str, Dimension]:
    asked: defaultdict[str, dict[Any, BaseDistribution]] = defaultdict(dict)
    used: defaultdict[str, list[Any]] = defaultdict(list)
    conditions = ConditionInference()
    for trial, point, record in zip(trials, points, records, strict=True):
        for name, value in point.items():
            asked[key_of(name)][range_of(trial.distributions[name])] = trial.distributions[name]
            used[key_of(name)].append(value)
        if record.state.is_finished():
            conditions.observe(record)
    space = {name: _dimension(list(asked[name].values()), used[name]) for name in asked}
    for name, condition in conditions.by_name.items():
        when = {}
        for parent, numbers in condition.items():
            dimension, (first, *others) = space[parent], asked[parent].values()
            # The numbers of choices are positions, which mean nothing if the list has changed.
            if not others if isinstance(dimension, cro.Choice) else dimension.step:
                when[parent] = [_listed(dimension, value_of(number, first)) for number in sorted(numbers)]
        space[name] = replace(space[name], when=when)
    return space


def _dimension(distributions: list[BaseDistribution], used: list[Any]) -> Dimension:
    """The dimension that holds all these ranges, and the values that were enqueued outside them."""
    ranges = [each for each in distributions if isinstance(each, FloatDistribution | IntDistribution)]
    if len(ranges) < len(distributions):
        listed = [
            value for each in distributions if isinstance(each, CategoricalDistribution) for value in each.choices
        ]
        return cro.Choice(list({_identity(value): value for value in [*listed, *used]}.values()))
    numbers: list[Any] = [
        each for each in (*used, *(end for r in ranges for end in (r.low, r.high))) if math.isfinite(each)
    ]
    low, high = min(numbers), max(numbers)
    log = low > 0 and all(each.log for each in ranges)
    steps: list[Any] = [each.step for each in ranges]
    if all(isinstance(each, IntDistribution) for each in ranges):
        return cro.Int(low, high, log=log, step=math.gcd(*map(int, [*steps, *(each - low for each in numbers)])))
    step = min(steps) if None not in steps else None
    if step and any(abs(math.remainder(each - low, step)) > 1e-8 * step for each in numbers):
        step = None
    return cro.Float(low, high, log=log, step=step)


def _identity(value: Any) -> str:
    """What tells choices apart. A database gives a new object for each trial, and a tuple back as a list."""
    return repr(list(value) if isinstance(value, tuple) else value)


def _listed(dimension: Dimension, value: Any) -> Any:
    """The dimension's own object for a choice."""
    if not isinstance(dimension, cro.Choice) or isinstance(value, str | int | float):
        return value
    return next(each for each in dimension.values if _identity(each) == _identity(value))
