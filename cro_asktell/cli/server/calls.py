"""What ``serve`` does for each command. A function's keyword-only arguments are the keys that its request may have."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from ...common import checks
from ...space.space import entries
from ...storage import live_runs
from ...study.optimizer import Optimizer
from ...study.view import StudyView
from ..asking import MOST_ASKED, ask_trials, explain_trials
from ..options import MOST_BUDGET, shared_names
from ..output import as_explained_task, as_result, as_task, status_of
from ..showing import front_warnings, recommended
from .requests import Call, settings

Answer = dict[str, Any]


def _warn_of(remarks: Iterable[str]) -> None:
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)


def _remaining(optimizer: Optimizer) -> Answer:
    return {"remaining": None if math.isinf(remaining := optimizer.remaining) else remaining}


def _receipt(optimizer: Optimizer, trial_id: int) -> Answer:
    return {"id": trial_id, "state": optimizer.trial(trial_id).state, **_remaining(optimizer)}


def _for_each_objective(optimizer: Optimizer, value: Any) -> Any:
    """One "failed" stands for all objectives, as on the command line."""
    return dict.fromkeys(optimizer.objectives, value) if isinstance(value, float) and math.isnan(value) else value


def _used_point(optimizer: Optimizer, trial_id: int, params: Any) -> dict[Any, Any]:
    """The point that was really run. What is left out was as asked, unless its condition no longer holds."""
    space = StudyView(optimizer).space.unrestricted
    given = settings("params", params, space)
    point = {**entries(optimizer.trial(trial_id).params), **given}
    checked = space.accept_entries(point, optimizer.trial(trial_id).params)
    absent = {space.names[index] for index in space.conditions.inactive(space.encode(checked)[0].tolist())}
    return {name: value for name, value in point.items() if name in given or name not in absent}


def ask(
    optimizer: Optimizer, *, n: int | None = None, same: Sequence[str] = (), set: Any = None, explain: bool = False
) -> Answer:
    space = StudyView(optimizer).space.unrestricted
    if n is not None and not 1 <= n <= MOST_ASKED:
        raise ValueError(f"n must be from 1 to {MOST_ASKED:,}, got {n}")
    fixed = settings("set", {} if set is None else set, space)
    trials, remarks = ask_trials(optimizer, n or 1, shared_names(same, space, "same"), fixed)
    explanations, doubts = explain_trials(optimizer, trials) if explain else ([], [])
    _warn_of(doubts + remarks)
    tasks = list(map(as_explained_task, trials, explanations) if explain else map(as_task, trials))
    return tasks[0] if n is None else {"trials": tasks}


def enqueue(optimizer: Optimizer, *, params: Any) -> Answer:
    if not (point := settings("params", params, StudyView(optimizer).space)):
        raise ValueError("params gives no parameter a value")
    optimizer.enqueue(point)
    return _remaining(optimizer)


def add(
    optimizer: Optimizer,
    *,
    params: Any,
    value: Any,
    constraints: Any = None,
    notes: Any = None,
    cost: float | None = None,
) -> Answer:
    point, result = settings("params", params, StudyView(optimizer).space), _for_each_objective(optimizer, value)
    return _receipt(optimizer, optimizer.add(point, result, constraints=constraints, notes=notes, cost=cost).id)


def tell(
    optimizer: Optimizer,
    *,
    id: int,
    value: Any,
    params: Any = None,
    constraints: Any = None,
    notes: Any = None,
    cost: float | None = None,
    overwrite: bool = False,
) -> Answer:
    if isinstance(value, dict) and optimizer.trial(id).values:  # a correction need name only what it changes
        value = dict.fromkeys(optimizer.objectives) | value
    optimizer.tell(
        id,
        _for_each_objective(optimizer, value),
        params=None if params is None else _used_point(optimizer, id, params),
        constraints=constraints,
        notes=notes,
        cost=cost,
        overwrite=overwrite,
    )
    return _receipt(optimizer, id)


def report(optimizer: Optimizer, *, id: int, value: Any, step: int) -> Answer:
    optimizer.report(id, value, step=step)
    return {"id": id, "stop": optimizer.should_stop(id)}


def stop(optimizer: Optimizer, *, id: int, cost: float | None = None) -> Answer:
    optimizer.stop(id, cost=cost)
    return _receipt(optimizer, id)


def fail(optimizer: Optimizer, *, id: int, reason: str | None = None, cost: float | None = None) -> Answer:
    optimizer.fail(id, reason, cost=cost)
    return _receipt(optimizer, id)


def cancel(optimizer: Optimizer, *, id: int, overwrite: bool = False) -> Answer:
    optimizer.cancel(id, overwrite=overwrite)
    return _receipt(optimizer, id)


def budget(optimizer: Optimizer, *, n: int | None = None, cost: float | None = None) -> Answer:
    if n is None and cost is None:
        raise ValueError('budget needs "n" or "cost"')
    if n is not None:
        checks.finite("n", n, 1, MOST_BUDGET)
        optimizer.budget = n
    if cost is not None:
        optimizer.cost_budget = checks.positive("cost", cost)
    return _remaining(optimizer)


def pending(optimizer: Optimizer, path: str) -> Answer:
    return {"trials": list(map(as_task, optimizer.pending))}


def status(optimizer: Optimizer, path: str) -> Answer:
    return status_of(optimizer, live_runs(path))


def best(optimizer: Optimizer, path: str) -> Answer:
    trial, remarks = recommended(optimizer)
    _warn_of(remarks)
    return as_result(trial)


def front(optimizer: Optimizer, path: str) -> Answer:
    _warn_of(front_warnings(optimizer))
    return {"trials": list(map(as_result, optimizer.front))}


def export(optimizer: Optimizer, path: str) -> Answer:
    return {"trials": [as_result(trial) | {"state": trial.state} for trial in optimizer.trials]}


# Those that run under the study's lock and are saved, and those that only read it.
CHANGES: dict[str, Call] = {
    call.__name__: call for call in (ask, enqueue, add, tell, report, stop, fail, cancel, budget)
}
QUERIES: dict[str, Call] = {call.__name__: call for call in (pending, status, best, front, export)}
