"""What a trial of the default algorithm costs: alone, with several objectives, with steps, rules or earlier studies.

Times are CPU time on one thread unless a row says otherwise. The objectives take microseconds, or are not timed.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cro_asktell as cro

from .. import curves, fronts, mixtures
from ..comparison import problems
from ..comparison.solvers import SOLVERS
from ..harness.timing import Ratio, Stopwatch, in_turns, milliseconds


def _time_per_trial(
    solver: str, cases: list[tuple[problems.Problem, int]], clock: Callable[[], float] = time.process_time
) -> float:
    """Returns the mean over whole runs. Each case is a problem and a budget."""
    stopwatch = Stopwatch(clock)
    with stopwatch.lap():
        trials = sum(SOLVERS[solver].solve(problem, budget, 0)["evaluations"] for problem, budget in cases)
    return float(stopwatch.laps[0] / trials)


def _small(budget: int) -> list[tuple[problems.Problem, int]]:
    return [(problems.table("HPOLib", "protein_structure", 0), budget), (problems.bbob(12, 5, 0), budget)]


def _large(budget: int) -> list[tuple[problems.Problem, int]]:
    """A smooth valley (f12) keeps the surrogates busiest, and a rugged function (f15) is the other extreme."""
    return [(problems.bbob(function, 10, 0), budget) for function in (12, 15)]


@contextmanager
def _every_core_busy() -> Iterator[None]:
    burners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for burner in burners:
            burner.kill()
            burner.wait()


def default(short: int = 100, medium: int = 1000, long: int = 10_000) -> list[Ratio]:
    """Times a trial in runs of three lengths, against the peers that also fit models."""
    for solver in ("default", "GPSampler"):  # Imports are not part of a trial.
        _time_per_trial(solver, _small(15))
    with threadpool_limits(1):
        ours, gp = (_time_per_trial(solver, _small(short)) for solver in ("default", "GPSampler"))
        full, lq, bare = (_time_per_trial(name, _large(medium)) for name in ("default", "lq-CMA-ES", "no surrogates"))
        late = _time_per_trial("default", _large(long))
    with _every_core_busy():
        threaded = _time_per_trial("default", _small(short) + _large(medium // 2), time.perf_counter)
        with threadpool_limits(1):
            single = _time_per_trial("default", _small(short) + _large(medium // 2), time.perf_counter)
    return [
        Ratio(f"{short:,} trials, against GPSampler", ours, gp, 1 / 15),
        Ratio(f"{medium:,} trials, against lq-CMA-ES", full, lq, 2),
        Ratio(f"{long:,} trials, against our own at {medium:,}", late, full, 2),
        Ratio("`catalyst=False`, against the default", bare, full, 1),
        Ratio("Wall time on busy cores: default BLAS threads, against one", threaded, single, 2),
    ]


def several_objectives(short: int = 60, medium: int = 200, long: int = 2000) -> list[Ratio]:
    """Times a trial with two and with six objectives, as the mean over a whole run."""

    def per_trial(objectives: int, budget: int, search: Callable[..., Any] = fronts.default) -> float:
        return milliseconds(partial(search, fronts.bowls(objectives), budget, 0)) / budget

    gp_sampler = partial(fronts.optuna_sampler, "GPSampler")
    for search in (fronts.default, gp_sampler):  # Imports are not part of a trial.
        per_trial(2, 12, search)
    with threadpool_limits(1):
        two, gp = {budget: per_trial(2, budget) for budget in (short, medium, long)}, per_trial(2, short, gp_sampler)
        return [
            Ratio(f"Two objectives, {short} trials, against GPSampler", two[short], gp, 1 / 15),
            Ratio(f"{long:,} trials, against {medium}", two[long], two[medium], 2),
            *(Ratio(f"Six objectives against two, {n} trials", per_trial(6, n), two[n], 5) for n in (short, medium)),
        ]


def _advice_and_ask(budget: int) -> tuple[float, float]:
    """Returns the mean time of a ``report`` with its ``should_stop``, and that of an ``ask``."""
    problem = curves.network("digits", 0)
    optimizer = cro.Optimizer(problem.space, budget=budget, seed=0, steps=problem.steps)
    reporting, advising, asking = (Stopwatch().attach(optimizer, name) for name in ("report", "should_stop", "ask"))
    curves.spend_budget(optimizer, problem, budget)
    return fmean(reporting.laps) + fmean(advising.laps), fmean(asking.laps)


def _ask_and_save(steps: int, trials: int) -> tuple[float, float]:
    """Returns the median time of an ``ask`` and of a ``save``, with every trial run to its last step."""
    optimizer = cro.Optimizer([(0.0, 1.0)] * 5, budget=trials, steps=steps, seed=0)
    asking, saving = Stopwatch(), Stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        while optimizer.remaining:
            with asking.lap():
                trial = optimizer.ask()
            final = float(np.sum((trial.params - 0.3) ** 2))
            for step in range(1, steps + 1):
                optimizer.report(trial, final + 1 / step - 1 / steps, step=step)
            optimizer.tell(trial, final)
            with saving.lap():
                optimizer.save(Path(folder) / "study.json")
    return median(asking.laps), median(saving.laps)


def _report_in_a_curve(steps: int) -> float:
    """Returns the mean time of a ``report`` with its ``should_stop``, in the third trial."""
    optimizer, stopwatch = cro.Optimizer([(0.0, 1.0)], steps=steps, seed=0), Stopwatch()
    for final in (2.0, 1.0, 0.0):
        trial = optimizer.ask()
        with stopwatch.lap():
            for step in range(1, steps + 1):
                optimizer.report(trial, final + 1 / step, step=step)
                optimizer.should_stop(trial)
        optimizer.tell(trial, final + 1 / steps)
    return float(stopwatch.laps[-1] / steps)


def _trial_in_a_study(trials: int) -> float:
    """Returns the mean time of a trial with 20 steps, after so many of which four in five were stopped."""
    problem = curves.Problem(
        dict.fromkeys("abcde", (0.0, 1.0)),
        20,
        lambda params: (sum((x - 0.3) ** 2 for x in params.values()) + 1 / step for step in range(1, 21)),
    )
    optimizer = cro.Optimizer(problem.space, steps=problem.steps, seed=0)
    for number, point in enumerate(np.random.default_rng(0).random((trials, len(problem.space)))):
        trial = optimizer.add(dict(zip(problem.space, point.tolist(), strict=True)))
        for step, value in enumerate(islice(problem.curve(trial.params), 3 if number % 5 else None), 1):
            optimizer.report(trial, value, step=step)
        if number % 5:
            optimizer.stop(trial)
        else:
            optimizer.tell(trial, value)
    curves.spend_budget(optimizer, problem, 2)
    stopwatch, before = Stopwatch(), len(optimizer.trials)
    with stopwatch.lap():
        curves.spend_budget(optimizer, problem, 12)
    return float(stopwatch.laps[0] / (len(optimizer.trials) - before))


def learning_curves(budget: int = curves.BUDGET, trials: int = 50, few: int = 10, many: int = 1000) -> list[Ratio]:
    """Times the advice on stopping, and what ``many`` steps a trial in place of ``few`` add to an ask and a save.

    It also compares a curve and a study of ``many`` steps or trials with ones that are ten times as long.
    """
    _advice_and_ask(3)  # Imports are not part of a trial.
    with threadpool_limits(1):
        (long_ask, long_save), (ask, save) = _ask_and_save(many, trials), _ask_and_save(few, trials)
        return [
            Ratio("`report` and `should_stop`, against `ask`", *_advice_and_ask(budget), 0.2),
            Ratio(f"`ask` with {many:,} steps, against {few}", long_ask, ask, 2),
            # A save writes a hundred times the numbers, but need not format them again.
            Ratio(f"`save` with {many:,} steps, against {few}", long_save, save, 10),
            *(
                Ratio(f"{what.format(10 * many)}, against {many:,}", measure(10 * many), measure(many), 2)
                for what, measure in (
                    ("A report in a curve of {:,} steps", _report_in_a_curve),
                    ("A trial with steps after {:,} trials", _trial_in_a_study),
                )
            ),
        ]


def _trials_in_turns(optimizers: list[cro.Optimizer], loss: mixtures.Loss, budget: int) -> tuple[float, float]:
    """Returns the mean time of a trial for each of two optimizers. The first trial pays for imports and is left out."""

    def run_trial(optimizer: cro.Optimizer) -> None:
        trial = optimizer.ask()
        optimizer.tell(trial, loss(np.array(list(trial.params.values()))))

    first, second = in_turns(*(partial(run_trial, optimizer) for optimizer in optimizers), rounds=budget + 1)
    return fmean(first[1:]), fmean(second[1:])


def _thirty_ingredients(dimension: Any, total: int, budget: int) -> tuple[float, float]:
    rng, names = np.random.default_rng(0), [f"x{index}" for index in range(30)]
    rules = [" + ".join(names) + f" == {total}"]
    rules += [" + ".join(rng.choice(names, 6, replace=False)) + f" <= {0.25 * total}" for _ in range(5)]
    rules += [" + ".join(rng.choice(names, 6, replace=False)) + f" >= {0.1 * total}" for _ in range(3)]
    rules += [" + ".join(f"{rng.uniform(1, 9):.1f} * {name}" for name in names) + f" <= {5 * total}"]
    space, loss = dict.fromkeys(names, dimension), mixtures.face(rng, 30)
    optimizers = [cro.Optimizer(space, budget=budget, seed=0, rules=each) for each in (rules, [])]
    return _trials_in_turns(optimizers, lambda x: loss(x / total), budget)


def _pools(size: int, budget: int) -> tuple[float, float]:
    rng, space = np.random.default_rng(0), {f"x{index}": cro.Float(0, 1) for index in range(8)}
    rows = [dict(zip(space, row, strict=True)) for row in rng.dirichlet(np.ones(8), size).tolist()]
    optimizers = [cro.Optimizer(space, budget=budget, seed=0, pool=rows[:count]) for count in (size, size // 10)]
    return _trials_in_turns(optimizers, mixtures.face(rng, 8), budget)


def rules_and_pools(budget: int = 60, pool: int = 100_000) -> list[Ratio]:
    """Times a trial of a mixture with ten rules against one with none, and a large pool against a tenth of it."""
    with threadpool_limits(1):
        return [
            Ratio("30 fractions, 10 rules against none", *_thirty_ingredients(cro.Float(0, 1), 1, budget), 3),
            Ratio("30 whole percentages, 10 rules against none", *_thirty_ingredients(cro.Int(0, 100), 100, budget), 3),
            Ratio(f"A pool of {pool:,}, against {pool // 10:,}", *_pools(pool, budget), 5),
        ]


def _bowl(centre: float, x: Any) -> float:
    return float(np.sum((x - centre) ** 2) + 0.1 * np.sum(np.sin(9 * x)))


def earlier_studies(
    budget: int = 50, studies: int = 10, results: int = 200, large: int = 10_000, rounds: int = 3
) -> list[Ratio]:
    """Times a trial as the mean over a whole run, which includes reading and modelling the earlier studies."""
    space, rng = [(0.0, 1.0)] * 6, np.random.default_rng(0)

    def finished(count: int) -> cro.Optimizer:
        optimizer, centre = cro.Optimizer(space, seed=0), rng.uniform(0.25, 0.35)
        for point in rng.random((count, len(space))):
            optimizer.add(point, _bowl(centre, point))
        return optimizer

    def run(earlier: list[cro.Optimizer]) -> None:
        cro.minimize(partial(_bowl, 0.3), space, budget=budget, seed=0, learn_from=earlier, progress=False)

    cases = [[finished(results) for _ in range(studies)], [], [finished(large)], [finished(large // 10)]]
    run(cases[-1])  # Imports are not part of a trial.
    with threadpool_limits(1):
        laps = in_turns(*(partial(run, case) for case in cases), rounds=rounds)
    several, none, big, small = (median(each) / budget for each in laps)
    return [
        Ratio(f"{studies} earlier studies of {results} results, against none", several, none, 5),
        Ratio(f"An earlier study of {large:,} results, against {large // 10:,}", big, small, 2),
    ]
