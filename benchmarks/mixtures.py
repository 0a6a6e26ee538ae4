"""Mixtures against Optuna's samplers, and what rules and pools cost: ``python -m benchmarks.mixtures``.

The peers search a cube and divide each point by its sum. Finished runs are kept, so it can be stopped and resumed.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cro_asktell as cro

from .storage import keep, source_digest

BUDGET, PARTS = 60, (4, 8, 20)
# On each problem. One of GPSampler's takes as long as fifteen of ours.
OUR_RUNS, PEER_RUNS = 9, 3
PEERS = ("TPESampler", "GPSampler")
LEAST_WIN_RATE, MOST_FOR_RULES, MOST_FOR_POOL = 0.8, 3.0, 5.0

Loss = Callable[[Any], float]


def _recipe(rng: np.random.Generator, parts: int, used: int) -> Any:
    return rng.permutation(np.append(rng.dirichlet(np.full(used, 3.0)), np.zeros(parts - used)))


def bowl(rng: np.random.Generator, parts: int) -> Loss:
    """The best recipe holds every ingredient."""
    best, weights = _recipe(rng, parts, parts), 10 ** rng.uniform(-0.5, 0.5, parts)
    return lambda x: float(weights @ (x - best) ** 2)


def face(rng: np.random.Generator, parts: int) -> Loss:
    """The best recipe leaves most ingredients out, and they do harm."""
    best, mixing = _recipe(rng, parts, 2 + parts // 8), np.eye(parts) + rng.normal(0, parts**-0.5, (parts, parts))
    harm = rng.uniform(0, 0.3, parts) * (best == 0)
    return lambda x: float(np.sum((mixing @ (x - best)) ** 2) + harm @ x)


def blend(rng: np.random.Generator, parts: int) -> Loss:
    """Scheffé's quadratic, with pairs that help or hinder each other. Its optima lie on faces."""
    pure, pairs = rng.normal(0, 1, parts), np.triu(rng.normal(-1, 4, (parts, parts)), 1)
    return lambda x: float(pure @ x + x @ pairs @ x)


def properties(rng: np.random.Generator, parts: int) -> Loss:
    """Three properties that do not blend linearly must hit their targets, at a low price."""
    effects, price = rng.normal(0, 1, (3, parts)), rng.uniform(0, 0.5, parts)
    targets = np.tanh(effects @ _recipe(rng, parts, 3) ** 0.7)
    return lambda x: float(np.linalg.norm(np.tanh(effects @ x**0.7) - targets) + price @ x)


def peaks(rng: np.random.Generator, parts: int) -> Loss:
    """Four good recipes of unequal merit, from two ingredients to all."""
    tops = np.array([_recipe(rng, parts, used) for used in (2, 3, parts // 2, parts)])
    heights = rng.permutation([1.0, 0.8, 0.6, 0.5])
    return lambda x: -float(np.max(heights / (1 + np.sum((x - tops) ** 2, axis=1) / 0.3**2)))


FAMILIES = {family.__name__: family for family in (bowl, face, blend, properties, peaks)}


def _ours(loss: Loss, parts: int, seed: int) -> Any:
    space = {f"x{index}": cro.Float(0, 1) for index in range(parts)}
    rules = [" + ".join(space) + " == 1"]
    return cro.minimize(
        lambda params: loss(np.array(list(params.values()))), space, rules=rules, budget=BUDGET, seed=seed
    ).value


def _peer(sampler: str, loss: Loss, parts: int, seed: int) -> Any:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        amounts = np.array([trial.suggest_float(f"x{index}", 0, 1) for index in range(parts)]) + 1e-12
        return loss(amounts / amounts.sum())

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    with warnings.catch_warnings(action="ignore"):
        study.optimize(objective, n_trials=BUDGET)
    return study.best_value


def results(folder: Path, solver: str, family: str, parts: int) -> Any:
    loss = FAMILIES[family](np.random.default_rng([parts, list(FAMILIES).index(family)]), parts)
    stamp = source_digest(cro)[:12] if solver == "default" else version("optuna")
    seeds = range(OUR_RUNS if solver == "default" else PEER_RUNS)
    paths = [folder / f"{solver} {stamp}" / f"{family} {parts} {seed}.json" for seed in seeds]
    for seed, path in enumerate(paths):
        if not path.exists():
            keep(path, _ours(loss, parts, seed) if solver == "default" else _peer(solver, loss, parts, seed))
    return np.array([json.loads(path.read_text()) for path in paths])


def quality(folder: Path) -> bool:
    print("| Against | Win rate |", " | ".join(f"{parts} parts" for parts in PARTS), "| Loses on |")
    print("|---" * (3 + len(PARTS)) + "|")
    means = []
    for peer in PEERS:
        rates = {}
        for parts in PARTS:
            for family in FAMILIES:
                ours, theirs = (results(folder, solver, family, parts) for solver in ("default", peer))
                lead = np.round(theirs - ours[:, None], 9)  # both may have found the same corner
                rates[family, parts] = float(np.mean((lead > 0) + 0.5 * (lead == 0)))
        means.append(statistics.mean(rates.values()))
        error = statistics.stdev(rates.values()) / len(rates) ** 0.5
        by_parts = " | ".join(f"{statistics.mean(rates[each, parts] for each in FAMILIES):.2f}" for parts in PARTS)
        losses = ", ".join(f"{family} {parts}" for (family, parts), rate in rates.items() if rate < 0.4)
        print(f"| {peer} | {means[-1]:.2f} ± {error:.2f} | {by_parts} | {losses} |")
    return min(means) >= LEAST_WIN_RATE


def _milliseconds(optimizers: list[cro.Optimizer], loss: Loss) -> list[float]:
    """For a trial of each. They take turns, so that a busy machine slows all alike."""
    totals = [0.0] * len(optimizers)
    for number in range(BUDGET + 1):
        for index, optimizer in enumerate(optimizers):
            start = time.process_time()
            trial = optimizer.ask()
            optimizer.tell(trial, loss(np.array(list(trial.params.values()))))
            totals[index] += (time.process_time() - start) * (number > 0)  # the first pays for imports
    return [1000 * total / BUDGET for total in totals]


def _thirty_ingredients(dimension: Any, total: int) -> list[float]:
    rng, names = np.random.default_rng(0), [f"x{index}" for index in range(30)]
    rules = [" + ".join(names) + f" == {total}"]
    rules += [" + ".join(rng.choice(names, 6, replace=False)) + f" <= {0.25 * total}" for _ in range(5)]
    rules += [" + ".join(rng.choice(names, 6, replace=False)) + f" >= {0.1 * total}" for _ in range(3)]
    rules += [" + ".join(f"{rng.uniform(1, 9):.1f} * {name}" for name in names) + f" <= {5 * total}"]
    space, loss = dict.fromkeys(names, dimension), face(rng, 30)
    optimizers = [cro.Optimizer(space, budget=BUDGET, seed=0, rules=each) for each in ([], rules)]
    return _milliseconds(optimizers, lambda x: loss(x / total))


def _pools() -> list[float]:
    rng, space = np.random.default_rng(0), {f"x{index}": cro.Float(0, 1) for index in range(8)}
    rows = [dict(zip(space, row, strict=True)) for row in rng.dirichlet(np.ones(8), 100_000).tolist()]
    optimizers = [cro.Optimizer(space, budget=BUDGET, seed=0, pool=rows[:count]) for count in (10_000, 100_000)]
    return _milliseconds(optimizers, face(rng, 8))


def cost() -> bool:
    print("| A trial with | ms | Against | ms | Ratio | Limit |\n|---|---|---|---|---|---|")
    cases = [
        ("30 fractions, 10 rules", "no rules", _thirty_ingredients(cro.Float(0, 1), 1), MOST_FOR_RULES),
        ("30 whole percentages, 10 rules", "no rules", _thirty_ingredients(cro.Int(0, 100), 100), MOST_FOR_RULES),
        ("a pool of 100,000", "10,000", _pools(), MOST_FOR_POOL),
    ]
    for case, other, (base, ours), limit in cases:
        print(f"| {case} | {ours:.1f} | {other} | {base:.1f} | {ours / base:.2f} | {limit:g} |")
    return all(ours / base <= limit for _, _, (base, ours), limit in cases)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["quality", "cost"])
    parser.add_argument("--folder", type=Path, default=Path("build/mixtures"))
    arguments = parser.parse_args()
    with threadpool_limits(1):
        met = [arguments.only == "cost" or quality(arguments.folder), arguments.only == "quality" or cost()]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
