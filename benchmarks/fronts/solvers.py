"""Each solver returns the losses of the points that it evaluated."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias
from unittest.mock import patch

import cro_asktell as cro

from ..comparison.solvers import suggest
from .problems import Problem

Results: TypeAlias = list[Sequence[float]]
Solver: TypeAlias = Callable[[Problem, int, int], Results]
_FRONT = "cro_asktell.algorithms.front"


def default(problem: Problem, budget: int, seed: int, algorithm: Any = "catalytic") -> Results:
    objectives = {f"f{index}": "minimize" for index in range(len(problem.reference))}
    result = cro.optimize(
        problem.losses,
        problem.space,
        objectives=objectives,
        budget=budget,
        seed=seed,
        algorithm=algorithm,
        progress=False,
    )
    return [list(trial.values.values()) for trial in result.trials if trial.values]


def optuna_sampler(name: str, problem: Problem, budget: int, seed: int) -> Results:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = getattr(optuna.samplers, name)(seed=seed)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * len(problem.reference))
    study.optimize(lambda trial: problem.losses(suggest(trial, problem.space)), n_trials=budget)
    return [trial.values for trial in study.trials]


def _one_molecule(problem: Problem, budget: int, seed: int) -> Results:
    with patch.multiple(f"{_FRONT}.reactor", FEWEST_MOLECULES=1, MOST_MOLECULES=1):
        return default(problem, budget, seed)


def _collisions_only(problem: Problem, budget: int, seed: int) -> Results:
    from cro_asktell.algorithms.front.products import Products

    every = Products.of

    def collisions(*arguments: Any) -> Iterator[Any]:
        return (group for group in every(*arguments) if group[0].kind not in ("decomposition", "synthesis"))

    with patch.object(Products, "of", collisions):
        return default(problem, budget, seed)


ABLATIONS: dict[str, Solver] = {
    "no catalyst": partial(default, algorithm=cro.Catalytic(catalyst=False)),
    "one molecule": _one_molecule,
    "no decomposition or synthesis": _collisions_only,
}
PEERS: dict[str, Solver] = {
    "TPE": partial(optuna_sampler, "TPESampler"),
    "NSGA-II": partial(optuna_sampler, "NSGAIISampler"),
    "GPSampler": partial(optuna_sampler, "GPSampler"),
}
SOLVERS: dict[str, Solver] = {"default": default, **ABLATIONS, **PEERS}
