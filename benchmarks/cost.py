"""The default's own time for a trial, as ratios within one run: ``python -m benchmarks.cost``.

The exit status is 1 if a ratio is above its limit.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from .comparison import problems
from .comparison.solvers import OURS, PEERS, BudgetSpent, Run

# A smooth valley keeps the catalyst busiest; a rugged function is the other extreme.
FUNCTIONS = (12, 15)


def milliseconds(solver: str, runs: list[Run], *, wall: bool = False) -> float:
    """The mean over whole runs. The objectives take microseconds."""
    clock = time.perf_counter if wall else time.process_time
    start = clock()
    for run in runs:
        try:
            (OURS | PEERS)[solver](run)
        except BudgetSpent:
            continue
    return 1000 * (clock() - start) / sum(len(run.errors) for run in runs)


def small(budget: int = 100) -> list[Run]:
    table = problems.table("HPOLib", "protein_structure", 0)
    return [Run(problem, budget, 0) for problem in (table, problems.bbob(FUNCTIONS[0], 5, 0))]


def large(budget: int) -> list[Run]:
    return [Run(problems.bbob(function, 10, 0), budget, 0) for function in FUNCTIONS]


@contextmanager
def every_core_busy() -> Iterator[None]:
    burners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for burner in burners:
            burner.kill()
            burner.wait()


def print_ratios(rows: list[tuple[str, float, float, float]]) -> int:
    """Each row has a name, two times and a limit. Returns the exit status."""
    print("| Time for a trial | ms | Against, ms | Ratio | Limit |\n|---|---|---|---|---|")
    for name, first, second, limit in rows:
        print(f"| {name} | {first:.2f} | {second:.2f} | {first / second:.3f} | {limit:.3g} |")
    return int(any(first / second > limit for _, first, second, limit in rows))


def main() -> int:
    warnings.simplefilter("ignore")
    for solver in ("default", "GPSampler"):  # imports are not part of a trial
        milliseconds(solver, small(15))
    with threadpool_limits(1):
        ours = {budget: milliseconds("default", large(budget)) for budget in (1000, 10_000)}
        rows = [
            (
                "100 trials, against GPSampler",
                milliseconds("default", small()),
                milliseconds("GPSampler", small()),
                1 / 15,
            ),
            ("1,000 trials, against lq-CMA-ES", ours[1000], milliseconds("lq-CMA-ES", large(1000)), 2),
            ("10,000 trials, against 1,000", ours[10_000], ours[1000], 2),
            ("no catalyst, against the default", milliseconds("no catalyst", large(1000)), ours[1000], 1),
        ]
    with every_core_busy():
        threaded = milliseconds("default", small() + large(500), wall=True)
        with threadpool_limits(1):
            single = milliseconds("default", small() + large(500), wall=True)
    rows.append(("busy cores: default BLAS threads, against one", threaded, single, 2))
    return print_ratios(rows)


if __name__ == "__main__":
    sys.exit(main())
