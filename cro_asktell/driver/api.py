"""The public functions ``minimize``, ``maximize`` and ``optimize``, and the ``Result`` that they return.

Users' pickles name ``Result`` by this module, so it must stay importable from here.
"""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass
from typing import Any, ParamSpec, TypeVar

from .. import storage
from ..algorithms import Algorithm
from ..common import checks
from ..common.errors import CheckpointError
from ..common.messages import Message, prefixed
from ..record import ENQUEUED, VALUE, Goals, ObjectivesLike, Trial
from ..space import Params, SpaceLike, entries, same
from ..study.notebook import result_table
from ..study.optimizer import Optimizer, PathLike, Predicate, working_copy
from ..study.view import StudyView
from .evaluation import NEEDS_STEPS, Evaluation, SteppedEvaluation
from .loop import STREAK_LATER, Callback, FailureStreak, Loop
from .progress import Progress
from .recording import InMemoryStudy, SharedStudy
from .time_limit import TimeLimit
from .workers import ProcessWorkers, Workers, core_count, on_executor

_P = ParamSpec("_P")
_C = TypeVar("_C")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a run found, with its trials and the optimizer that can carry on.

    ``params``, ``value``, ``values`` and ``reason`` are those of ``optimizer.recommend()``; ``None`` if no trial has a
    result. ``value`` is also ``None`` if that objective was not measured. ``reason`` is ``None`` unless the result
    should be taken with care, because its evaluation ended before the last step.
    """

    params: Params
    value: float | None
    trials: Sequence[Trial]
    optimizer: Optimizer
    values: dict[str, float | None] | None = None
    front: Sequence[Trial] = ()
    reason: str | None = None

    def __repr__(self) -> str:
        reason = "" if self.reason is None else f", reason={self.reason!r}"
        return f"Result(params={self.params!r}, value={self.value!r}{reason}, optimizer={self.optimizer!r})"

    def _repr_html_(self) -> str:
        return result_table(StudyView(self.optimizer).goals, self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "front" not in state:  # pickled before results had names
            values = None if self.value is None else {VALUE: self.value}
            vars(self).update(values=values, front=self.optimizer.front)


@dataclass
class Call:
    """The arguments that ``minimize``, ``maximize`` and ``optimize`` share, so that they are declared only once."""

    f: Callable[[Params], Any]
    space: SpaceLike
    _: KW_ONLY
    budget: int | None = None
    time_limit: float | None = None
    seed: int | None = None
    algorithm: str | Algorithm = "catalytic"
    noisy: bool = False
    feasible: Predicate | None = None
    rules: Iterable[str] | None = None
    pool: Iterable[Params] | None = None
    steps: int | None = None
    learn_from: Iterable[Any] | None = None
    start: Iterable[Params] | None = None
    workers: int | None = None
    executor: Executor | None = None
    checkpoint: PathLike | None = None
    progress: bool | None = None
    callback: Callback | None = None
    catch: type[BaseException] | Iterable[type[BaseException]] = ()


@dataclass(kw_only=True)
class CallWithObjectives(Call):
    """The arguments of ``optimize``."""

    objectives: ObjectivesLike


def _with_arguments_of(kind: Callable[_P, _C]) -> Callable[[Callable[[_C], Result]], Callable[_P, Result]]:
    """A decorator that turns a function of one ``Call`` into a function with that call's fields as its signature."""

    def decorate(body: Callable[[_C], Result]) -> Callable[_P, Result]:
        @functools.wraps(body, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
        def function(*arguments: _P.args, **keywords: _P.kwargs) -> Result:
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise TypeError(f"{body.__name__}() {error}") from None
            return body(kind(*arguments, **keywords))

        signature = vars(function)["__signature__"] = inspect.signature(kind).replace(return_annotation=Result)
        return function

    return decorate


@_with_arguments_of(Call)
def minimize(call: Call) -> Result:
    """Find the parameters for which ``f(params)`` is lowest.

    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [(-5, 5), (-5, 5)], budget=40, seed=0)
    >>> result.params.round(2).tolist()
    [1.0, -2.0]

    Args:
        f: Returns a number, or ``{"value": ...}`` with any of ``"constraints"``, ``"notes"`` and ``"cost"``, which
            are as for ``Optimizer.tell``. Without ``"cost"``, a trial's cost is the seconds that ``f`` took.
        space, budget, seed, algorithm, noisy, feasible, rules, pool: As for ``Optimizer``. Without a budget or a
            time limit, the space must be finite or ``callback`` must end the run.
        time_limit: Seconds of wall time for this call. No trial starts after them, and those that run are finished.
            The search learns how long settings take, and plans by it.
        steps: How many steps, such as epochs, a full evaluation has. ``f`` may then be a generator that yields a
            result after each, and is closed if the trial should stop.
        learn_from: Earlier studies, as for ``Optimizer``. A checkpoint keeps what it needs of them, so they are not
            read on resuming.
        start: Points to try first, in this order, each as for ``Optimizer.enqueue``: the search fills in the
            parameters that one leaves out. They use budget, and are not run again on resuming.
        workers: How many evaluations run at once: in local processes, or on ``executor`` if one is given.
            -1 means one for each core.
        executor: Any ``concurrent.futures`` executor. It is left running.
        checkpoint: A study file that is kept up to date. The same call then resumes the run.
        progress: Whether to show a bar. By default, at a terminal and in a notebook.
        callback: ``callback(optimizer, trial)`` follows each result. If it returns ``True``, the run ends
            once the evaluations in flight are in.
        catch: The exceptions from ``f`` that fail a trial. Any other ends the run, once the evaluations in
            flight are in and the checkpoint is written.
    """
    return _optimize(call, direction="minimize")


@_with_arguments_of(Call)
def maximize(call: Call) -> Result:
    """Find the parameters for which ``f(params)`` is highest. The arguments are those of ``minimize``."""
    return _optimize(call, direction="maximize")


@_with_arguments_of(CallWithObjectives)
def optimize(call: CallWithObjectives) -> Result:
    """``minimize`` for any ``objectives``, which are as for ``Optimizer``. ``f`` returns what ``tell`` takes.

    >>> def f(x):
    ...     return {"yield": x[0], "cost": x[0] ** 2}
    >>> result = optimize(f, [(0, 1)], objectives={"yield": "maximize", "cost": "minimize"}, budget=10, seed=0)
    >>> len(result.front)
    10
    """
    Goals(call.objectives)  # None would mean one unnamed result
    return _optimize(call, objectives=call.objectives)


def _optimize(call: Call, **goal: Any) -> Result:
    f, checkpoint, callback = call.f, call.checkpoint, call.callback
    if not callable(f):
        raise TypeError(f"f must be a function of the parameters, got {checks.describe(f)}")
    limit = None if call.time_limit is None else TimeLimit(checks.positive("time_limit", call.time_limit))
    checks.optional_function("callback", callback)
    if call.progress is not None:
        checks.flag("progress", call.progress)
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be the path of a file, got {checks.describe(checkpoint)}")
    caught, workers = _exception_types(call.catch), _workers(call.workers, call.executor)
    if call.steps is None and inspect.isgeneratorfunction(f):
        raise TypeError(NEEDS_STEPS)
    names = ("budget", "seed", "algorithm", "noisy", "feasible", "rules", "pool", "steps")
    resuming = checkpoint is not None and storage.holds_anything(storage.real_path(checkpoint))
    learn_from = None if resuming else call.learn_from
    optimizer = Optimizer(call.space, **{name: getattr(call, name) for name in names}, learn_from=learn_from, **goal)
    start = _enqueue_start(optimizer, call.start)
    goals, steps = StudyView(optimizer).goals, optimizer.steps
    evaluation = Evaluation(f, caught, goals) if steps is None else SteppedEvaluation(f, caught, goals, steps)
    if not resuming:
        _require_an_end(optimizer, call)
    study = InMemoryStudy(optimizer) if checkpoint is None else _open(optimizer, checkpoint, call.feasible)
    _require_an_end(study.optimizer, call)
    if resuming:
        _warn_of_late_arguments(study.optimizer, call, start)
    progress = Progress(study.optimizer, call.progress, limit)
    try:
        Loop(study, workers, evaluation.evaluate, progress, FailureStreak(STREAK_LATER), callback, limit).run()
    except BaseException as error:
        vars(error)["result_so_far"] = _ResultSoFar(study.optimizer)
        if checkpoint is None and study.optimizer.best is not None:
            error.add_note("this exception's result_so_far() has the trials that were finished")
        raise
    return _result(study.optimizer)


def _enqueue_start(optimizer: Optimizer, start: Any) -> list[dict[Any, Any]]:
    """Checks and enqueues the points to try first, and returns them as the study keeps them."""
    if start is None:
        return []
    if isinstance(start, str | bytes | Mapping) or not isinstance(start, Iterable):
        raise TypeError(Message("start must be a list of points, got ", checks.describe(start)))
    for position, params in enumerate(start):
        with prefixed(f"start[{position}]: "):
            optimizer.enqueue(params)
    points = list(working_copy(optimizer).engine.queue)
    if optimizer.budget is not None and len(points) > optimizer.budget:
        message = f"start has {len(points)} points, and the budget allows only the first {optimizer.budget}"
        warnings.warn(message, stacklevel=5)
    return points


def _warn_of_late_arguments(resumed: Optimizer, call: Call, start: list[dict[Any, Any]]) -> None:
    """``learn_from`` and ``start`` count only when a study begins, so a caller who adds them later is told."""
    engine = working_copy(resumed).engine
    if call.learn_from and not engine.settings.earlier:
        advice = "give another checkpoint, and this one among the earlier studies"
        warnings.warn(f"{call.checkpoint} was begun without learn_from, which is ignored; {advice}", stacklevel=5)
    known = [*engine.queue, *(entries(each.params) for each in engine.ledger.records if each.origin == ENQUEUED)]

    def agrees(point: dict[Any, Any], other: Mapping[Any, Any]) -> bool:
        """A pool's candidate may have more digits than the point that named it."""
        values, pool = {name: other[name] for name in point if name in other}, engine.space.pool
        return same(values, point) or (pool is not None and bool((pool.having(point) & pool.having(values)).any()))

    for position, point in enumerate(start):
        if not any(agrees(point, other) for other in known):
            advice = "enqueue() adds a point to a study that has begun"
            warnings.warn(
                f"{call.checkpoint} does not hold start[{position}], which is ignored; {advice}", stacklevel=5
            )


def _result(optimizer: Optimizer) -> Result:
    best = optimizer.recommend()
    return Result(
        best and best.params,
        best.value if best else None,
        optimizer.trials,
        optimizer,
        best.values if best else None,
        optimizer.front,
        best.reason if best else None,
    )


@dataclass(frozen=True)
class _ResultSoFar:
    """The ``result_so_far()`` that is attached to an exception which ends a run."""

    optimizer: Optimizer

    def __call__(self) -> Result:
        return _result(self.optimizer)

    def __reduce__(self) -> tuple[Any, ...]:
        """It stays behind when its exception is pickled, which a predicate or a choice might otherwise prevent."""
        return type(None), ()


def _require_an_end(optimizer: Optimizer, call: Call) -> None:
    endings = optimizer.cost_budget, call.time_limit, call.callback
    if optimizer.remaining == float("inf") and all(ending is None for ending in endings):
        raise ValueError(
            "this run would never end; give a budget, a time_limit, or a callback that returns True to stop"
        )


def _settings(optimizer: Optimizer) -> list[tuple[str, Any]]:
    """What must agree between a call and its checkpoint. The objectives' order counts, as ``f`` may return a list."""
    goals = StudyView(optimizer).goals
    objectives = None if goals.plain else list(goals.objectives.items())
    others = [(name, getattr(optimizer, name)) for name in ("direction", "noisy", "rules", "pool", "steps")]
    return [("objectives", objectives), *others]


def _open(fresh: Optimizer, checkpoint: PathLike, feasible: Predicate | None) -> SharedStudy:
    """Resumes the study in ``checkpoint``, or starts that file with ``fresh`` if there is none yet."""
    path = storage.real_path(checkpoint)
    with storage.locked(path):
        if not storage.holds_anything(path):
            fresh.save(path)
            return SharedStudy(fresh, path, adopt_unowned=True, always_save=False)
        saved = Optimizer.load(path, space=fresh.space, feasible=feasible, algorithm=fresh.algorithm)
        for (name, theirs), (_, ours) in zip(_settings(saved), _settings(fresh), strict=True):
            if theirs != ours:
                setting = "another pool" if name == "pool" else f"{name}={theirs!r}, not {ours!r}"
                advice = "repeat the first call's settings, or give another checkpoint"
                if name in ("objectives", "direction"):
                    advice += (
                        ". To change its objectives and keep its trials, first run "
                        "Optimizer.load(checkpoint).with_space(space, objectives=...).save(checkpoint)"
                    )
                raise CheckpointError(f"{checkpoint} was run with {setting}; {advice}")
        if fresh.budget not in (None, saved.budget):
            saved.budget = fresh.budget
            saved.save(path)
        return SharedStudy(saved, path, adopt_unowned=True, always_save=False)


def _exception_types(catch: Any) -> tuple[type[BaseException], ...]:
    kinds = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in kinds):
        raise TypeError(f"catch must be an exception class or a tuple of them, got {checks.describe(catch)}")
    return kinds


def _workers(workers: int | None, executor: Executor | None) -> Workers:
    if workers == -1:
        workers = core_count()
    count = None if workers is None else checks.integer("workers", workers, 1)
    if executor is None:
        return ProcessWorkers(count) if count and count > 1 else Workers()
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, got {checks.describe(executor)}")
    return on_executor(executor, count)
