"""Running what is missing, and keeping each finished run, so that the benchmark can be stopped and resumed."""

import contextlib
import json
import warnings
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cro_asktell

from ..storage import keep, source_digest
from .solvers import OURS, PEERS, BudgetSpent, Run, package_of
from .suites import Suite, suites

# The best error is kept after each of this many equal parts of the budget.
CHECKPOINTS = 20


@cache
def _stamp(solver: str) -> str:
    """Changes with the solver's code."""
    if solver in OURS:
        return source_digest(cro_asktell)[:12]
    try:
        return version(package_of(solver))
    except PackageNotFoundError:
        return "not installed"


def _path(folder: Path, suite_name: str, solver: str, family: str, run: int) -> Path:
    return folder / suite_name / f"{solver} {_stamp(solver)}" / f"{family} {run}.json"


def _runs(suite: Suite, solver: str) -> range:
    return range(suite.fewer_runs.get(solver, suite.runs))


def missing(folder: Path, name: str, suite: Suite, solver: str) -> list[tuple[Path, str, str, str, int]]:
    jobs = [(folder, name, solver, family, run) for family in suite.families for run in _runs(suite, solver)]
    return [job for job in jobs if "curve" not in _read(_path(*job))]


def _read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.exists() else {}


def perform(folder: Path, suite_name: str, solver: str, family: str, number: int) -> None:
    suite = suites()[suite_name]
    run = Run(suite.families[family](number), suite.budget, seed=1000 + number)
    result: dict[str, Any]
    try:
        recommended = None
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1), contextlib.suppress(BudgetSpent):
            recommended = (OURS | PEERS)[solver](run)
        start = min(map(run.problem.judge, run.problem.earlier), default=np.inf)
        best = np.minimum.accumulate([start, *run.errors])
        curve = [best[min(suite.budget * part // CHECKPOINTS, len(best) - 1)] for part in range(1, CHECKPOINTS + 1)]
        result = {"curve": [run.problem.judge(recommended)] * CHECKPOINTS if run.problem.noise else curve}
    except Exception as error:
        if solver in OURS:
            raise
        result = {"crash": repr(error)[:200]}
    keep(_path(folder, suite_name, solver, family, number), result)


def curves(folder: Path, name: str, suite: Suite, solver: str) -> Any:
    """An array by family, run and checkpoint; or why there is none. One crash leaves a solver out of the suite."""
    results = [
        [_read(_path(folder, name, solver, family, run)) for run in _runs(suite, solver)] for family in suite.families
    ]
    for result in (result for family in results for result in family):
        if "curve" not in result:
            return f"crashed: {result['crash']}" if result else "not run"
    return np.array([[result["curve"] for result in family] for family in results])
