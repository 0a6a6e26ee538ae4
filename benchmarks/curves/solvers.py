"""Each solver gets so many full runs' worth of steps, and returns the best loss at a last step within them."""

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import cro_asktell as cro

from ..comparison.solvers import suggest
from .problems import Problem


def default(problem: Problem, budget: int, seed: int, stopping: bool = True, clock: Any = None) -> float:
    """``clock`` gathers the seconds and the counts of the calls."""
    optimizer = cro.Optimizer(problem.space, budget=budget, seed=seed, steps=problem.steps if stopping else None)
    clock = Counter() if clock is None else clock
    while optimizer.remaining:
        left, start = round((budget - optimizer.spent) * problem.steps), time.process_time()
        trial = optimizer.ask()
        clock.update({"ask": time.process_time() - start, "asks": 1})
        if left < problem.steps:  # it could not end within the budget
            break
        for step, value in enumerate(problem.curve(trial.params), 1):
            if stopping:
                start = time.process_time()
                optimizer.report(trial, value, step=step)
                stop = optimizer.should_stop(trial)
                clock.update({"report": time.process_time() - start, "reports": 1})
                if stop:
                    optimizer.stop(trial)
                    break
        else:
            optimizer.tell(trial, value)
    return math.inf if optimizer.best is None or optimizer.best.value is None else optimizer.best.value


def pruned_tpe(pruner: str, problem: Problem, budget: int, seed: int) -> float:
    """Both pruners wait for the third step."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    pruners = {
        "median": optuna.pruners.MedianPruner(n_warmup_steps=3),
        "hyperband": optuna.pruners.HyperbandPruner(min_resource=3, max_resource=problem.steps),
    }
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(study_name=f"run {seed}", sampler=sampler, pruner=pruners[pruner])
    left, best = budget * problem.steps, math.inf
    while left >= problem.steps:
        trial = study.ask()
        for step, value in enumerate(problem.curve(suggest(trial, problem.space)), 1):
            trial.report(value, step)
            left -= 1
            if step < problem.steps and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, value)
            best = min(best, value)
    return best


PEERS: dict[str, Callable[[Problem, int, int], float]] = {
    "TPE, median pruner": partial(pruned_tpe, "median"),
    "TPE, Hyperband": partial(pruned_tpe, "hyperband"),
}
SOLVERS: dict[str, Callable[[Problem, int, int], float]] = {
    "default": default,
    "not stopping": partial(default, stopping=False),
    **PEERS,
}
