"""Win rates by hypervolume, against the peers and the ablations. It can be stopped and resumed."""

import argparse
import json
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import cro_asktell

from ..comparison.report import win_rates
from ..storage import keep, source_digest
from . import problems
from .solvers import ABLATIONS, PEERS, SOLVERS


class Suite(NamedTuple):
    title: str
    families: dict[str, Callable[[int], problems.Problem]]
    budget: int
    # How many runs each solver makes of each problem.
    runs: dict[str, int]
    paired: bool


def suites() -> dict[str, Suite]:
    def coco(size: int, step: int) -> dict[str, Callable[[int], problems.Problem]]:
        return {f"f{function}": partial(problems.coco, function, size) for function in range(2, 56, step)}

    def runs(count: int, *peers: str) -> dict[str, int]:
        return dict.fromkeys(("default", *peers, *ABLATIONS), count)

    return {
        "tables2": Suite("Tables: error, time", problems.tables(2), 50, runs(2, "TPE", "NSGA-II"), False),
        "tables3": Suite("Tables: error, time, size", problems.tables(3), 50, runs(3, "TPE", "NSGA-II"), False),
        "coco5": Suite("COCO's pairs, 5 dimensions", coco(5, 3), 50, runs(1, "TPE", "NSGA-II"), True),
        "coco5-long": Suite("COCO's pairs, 5 dimensions", coco(5, 6), 400, runs(1, "NSGA-II"), True),
    }


def shortfall(folder: Path, suite: Suite, solver: str, family: str, run: int) -> float:
    stamp = version("optuna") if solver in PEERS else source_digest(cro_asktell)[:12]
    if not (path := folder / f"{solver} {stamp}" / f"{family} {run}.json").exists():
        problem = suite.families[family](run)
        keep(path, problem.shortfall(SOLVERS[solver](problem, suite.budget, 1000 + run)))
    return float(json.loads(path.read_text()))


def shortfalls(folder: Path, suite: Suite, solver: str) -> Any:
    runs = range(suite.runs[solver])
    return np.array([[shortfall(folder, suite, solver, family, run) for run in runs] for family in suite.families])


def main() -> None:
    every = suites()
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fronts", description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=every, default=list(every), metavar="SUITE", help="%(choices)s")
    parser.add_argument("--rivals", nargs="+", choices=[*PEERS, *ABLATIONS], metavar="RIVAL", help="%(choices)s")
    parser.add_argument("--folder", type=Path, default=Path("build/fronts"), help="where finished runs are kept")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Problems | Evaluations | Against | Win rate | Loses on |\n" + "|---" * 5 + "|")
    for name in options.suites:
        suite, folder = every[name], options.folder / name
        for rival in (rival for rival in options.rivals or [*PEERS, *ABLATIONS] if rival in suite.runs):
            with threadpool_limits(1):
                ours, theirs = (shortfalls(folder, suite, solver) for solver in ("default", rival))
            rates = win_rates(ours, theirs, suite.paired)
            lost = ", ".join(family for family, rate in zip(suite.families, rates, strict=True) if rate < 0.4)
            figure = f"{rates.mean():.2f} ± {rates.std(ddof=1) / np.sqrt(len(rates)):.2f}"
            print(f"| {suite.title} | {suite.budget} | {rival} | {figure} | {lost} |", flush=True)


if __name__ == "__main__":
    main()
