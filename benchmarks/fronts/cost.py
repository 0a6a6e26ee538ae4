"""The time for a trial with several objectives, as ratios within one run: ``python -m benchmarks.fronts.cost``.

The exit status is 1 if a ratio is above its limit.
"""

import sys
import time
import warnings

from threadpoolctl import threadpool_limits

from ..cost import print_ratios
from .problems import Problem, bowls
from .solvers import SOLVERS


def milliseconds(solver: str, problem: Problem, budget: int) -> float:
    """The mean over a whole run. The objectives take microseconds."""
    start = time.process_time()
    SOLVERS[solver](problem, budget, 0)
    return 1000 * (time.process_time() - start) / budget


def main() -> int:
    warnings.simplefilter("ignore")
    two = bowls(2)
    for solver in ("default", "GPSampler"):  # imports are not part of a trial
        milliseconds(solver, two, 12)
    with threadpool_limits(1):
        ours = {budget: milliseconds("default", two, budget) for budget in (60, 200, 2000)}
        rows = [
            ("Two objectives, 60 trials, against GPSampler", ours[60], milliseconds("GPSampler", two, 60), 1 / 15),
            ("2,000 trials, against 200", ours[2000], ours[200], 2),
            ("Six objectives, against two, 60 trials", milliseconds("default", bowls(6), 60), ours[60], 5),
            ("Six objectives, against two, 200 trials", milliseconds("default", bowls(6), 200), ours[200], 5),
        ]
    return print_ratios(rows)


if __name__ == "__main__":
    sys.exit(main())
