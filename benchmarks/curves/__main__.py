"""Win rates of stopping early, and what its advice costs. It can be stopped and resumed."""

import argparse
import json
import sys
import warnings
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cro_asktell

from ..comparison.report import win_rates
from ..storage import keep, source_digest
from . import problems
from .length import long_curves_are_cheap
from .solvers import PEERS, SOLVERS, default

BUDGET, RUNS, COST_LIMIT = 15, 5, 0.2
# The families, the rivals, and whether runs pair by instance.
SUITES: dict[str, tuple[Any, list[str], bool]] = {
    "networks": (problems.networks(), ["not stopping", *PEERS], False),
    "crossing": (problems.traps("crossing"), ["not stopping"], True),
    "noise": (problems.traps("noise"), ["not stopping"], True),
}


def best_loss(folder: Path, suite: str, solver: str, family: str, run: int) -> float:
    stamp = version("optuna") if solver in PEERS else source_digest(cro_asktell)[:12]
    if not (path := folder / suite / f"{solver} {stamp}" / f"{family} {run}.json").exists():
        keep(path, SOLVERS[solver](SUITES[suite][0][family](run), BUDGET, 1000 + run))
    return float(json.loads(path.read_text()))


def cost_ratio() -> float:
    clock: Any = Counter()
    default(problems.network("digits", 0), 3, 0)  # imports are not part of a trial
    default(problems.network("digits", 0), BUDGET, 0, clock=clock)
    report, ask = (1000 * clock[name] / clock[f"{name}s"] for name in ("report", "ask"))
    print(f"report and should_stop: {report:.2f} ms; ask: {ask:.2f} ms; ratio {report / ask:.3f}, limit {COST_LIMIT}")
    return float(report / ask)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.curves", description=__doc__)
    parser.add_argument(
        "--suites", nargs="*", choices=SUITES, default=list(SUITES), metavar="SUITE", help="%(choices)s"
    )
    parser.add_argument("--folder", type=Path, default=Path("build/curves"), help="where finished runs are kept")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Curves | Against | Win rate |\n|---|---|---|")
    with threadpool_limits(1):
        for suite in options.suites:
            families, rivals, paired = SUITES[suite]
            for rival in rivals:
                ours, theirs = (
                    np.array(
                        [
                            [best_loss(options.folder, suite, solver, each, run) for run in range(RUNS)]
                            for each in families
                        ]
                    )
                    for solver in ("default", rival)
                )
                rates = win_rates(ours, theirs, paired)
                print(
                    f"| {suite} | {rival} | {rates.mean():.2f} ± {rates.std(ddof=1) / np.sqrt(len(rates)):.2f} |",
                    flush=True,
                )
        return int(cost_ratio() > COST_LIMIT) | int(not long_curves_are_cheap())


if __name__ == "__main__":
    sys.exit(main())
