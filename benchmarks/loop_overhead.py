"""What ``minimize`` adds to the bare ask/tell loop: ``python -m benchmarks.loop_overhead``.

The exit status is 1 if a ratio is above the limit.
"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import cro_asktell as cro

TRIALS, ROUNDS, LIMIT = 5000, 15, 1.5
CASES: dict[str, tuple[Any, Callable[[Any], float]]] = {
    "2 numbers": ([(-5.0, 5.0)] * 2, lambda x: float(x @ x)),
    "30 numbers": ([(-5.0, 5.0)] * 30, lambda x: float(x @ x)),
    "3 named": ({"a": (-5.0, 5.0), "b": cro.Int(0, 9), "c": cro.Choice(["p", "q"])}, lambda p: p["a"] ** 2 + p["b"]),
}


def bare_loop(f: Callable[[Any], float], space: Any, **settings: Any) -> None:
    optimizer = cro.Optimizer(space, **settings)
    while optimizer.remaining:
        trial = optimizer.ask()
        optimizer.tell(trial, f(trial.params))


def microseconds(loop: Callable[..., Any], algorithm: str, case: str) -> float:
    space, f = CASES[case]
    start = time.process_time()
    loop(f, space, budget=TRIALS, seed=0, algorithm=algorithm)
    return (time.process_time() - start) / TRIALS * 1e6


def main() -> int:
    print("| Algorithm | Space | Bare loop, µs | `minimize`, µs | Ratio |\n|---|---|---|---|---|")
    ratios = []
    for algorithm in ("rccro1", "acro"):
        for case in CASES:
            rounds = [
                [microseconds(loop, algorithm, case) for loop in (bare_loop, cro.minimize)] for _ in range(ROUNDS)
            ]
            bare, ours = map(statistics.median, zip(*rounds, strict=True))
            ratios.append(ours / bare)
            print(f"| `{algorithm}` | {case} | {bare:.1f} | {ours:.1f} | {ratios[-1]:.2f} |")
    return int(max(ratios) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
