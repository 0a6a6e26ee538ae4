"""What a hundred times as many steps add to an ask and to a save."""

import tempfile
import time
from pathlib import Path

import numpy as np

import cro_asktell as cro

TRIALS, SHORT, LONG = 50, 10, 1000
# An ask should hardly notice. A save writes a hundred times the numbers, but need not format them again.
ASK_LIMIT, SAVE_LIMIT = 2.0, 10.0


def milliseconds(steps: int) -> tuple[float, float]:
    """The median CPU time of an ask and of a save, with every trial run to its end."""
    optimizer = cro.Optimizer([(0.0, 1.0)] * 5, budget=TRIALS, steps=steps, seed=0)
    times = []
    with tempfile.TemporaryDirectory() as folder:
        while optimizer.remaining:
            start = time.process_time()
            trial = optimizer.ask()
            asking, final = time.process_time() - start, float(np.sum((trial.params - 0.3) ** 2))
            for step in range(1, steps + 1):
                optimizer.report(trial, final + 1 / step - 1 / steps, step=step)
            optimizer.tell(trial, final)
            start = time.process_time()
            optimizer.save(Path(folder) / "study.json")
            times.append((asking, time.process_time() - start))
    ask, save = 1000 * np.median(times, axis=0)
    return ask, save


def long_curves_are_cheap() -> bool:
    limits, cheap = {"ask": ASK_LIMIT, "save": SAVE_LIMIT}, True
    for (call, limit), short, long in zip(limits.items(), milliseconds(SHORT), milliseconds(LONG), strict=True):
        print(f"{call}: {short:.1f} ms at {SHORT} steps, {long:.1f} at {LONG}; ratio {long / short:.1f}, limit {limit}")
        cheap &= long / short <= limit
    return bool(cheap)
