"""Checks the advice on whether to go on against studies that were run on: ``python -m benchmarks.outlook``.

Each study gets the advice when its budget is spent, and then has its budget doubled. Little was left to gain if that
improved the true result of the recommended trial by no more than 5% of the way from the median of the first ten results
to it, or by no more than the true noise. The advice was calibrated on other seeds, of these problems and of others.
"""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import cro_asktell as cro
from cro_asktell.analysis.outlook import outlook

from .comparison import problems
from .comparison.models import models
from .comparison.problems import Family
from .harness import markdown
from .harness.cache import Job, RunCache, folder_option

BUDGETS = (20, 40, 80)
FIRST_SEED, FIRST_RUN = 1000, 8
# What counts as little is stated here again, so that a change to the advice cannot move the mark.
LITTLE_SHARE, FIRST_RESULTS = 0.05, 10
MOST_WRONG, LEAST_SAID = 0.1, 0.5
# Half of BBOB's multimodal functions. The other half served only to calibrate, as did these tables.
MULTIMODAL = (3, 15, 17, 19, 21, 23)
CALIBRATION_TABLES = ("car", "credit_g", "kc1", "parkinsons_telemonitoring")

Check = dict[str, Any]


def groups() -> dict[str, dict[str, Family]]:
    return {
        "scikit-learn models": models(),
        "Training tables": {name: each for name, each in problems.tables().items() if name not in CALIBRATION_TABLES},
        "Multimodal functions": {f"f{f} in {n}": partial(problems.bbob, f, n) for f in MULTIMODAL for n in (2, 5)},
        "Noisy functions": {f"f{f} in {n}": partial(problems.noisy, f, n) for f in (2, 17) for n in (2, 5)},
    }


def run_on(family: Family, run: int) -> list[Check]:
    """One study's advice at each of the budgets, beside what as many evaluations again then gained."""
    problem, rng = family(run), np.random.default_rng([run, 1])
    optimizer = cro.Optimizer(problem.space, seed=FIRST_SEED + run, noisy=bool(problem.noise))

    def spend(budget: int) -> float:
        optimizer.budget = budget
        while optimizer.remaining:
            trial = optimizer.ask()
            optimizer.tell(trial, problem.measure(trial.params, rng))
        recommended = optimizer.recommend()
        assert recommended is not None
        return (problem.observed or problem.error)(recommended.params)

    checks, before = [], spend(BUDGETS[0])
    typical = float(np.median([trial.value or 0.0 for trial in optimizer.trials[:FIRST_RESULTS]]))
    for budget in BUDGETS:
        advice, after = outlook(optimizer), spend(2 * budget)
        little = max(LITTLE_SHARE * (typical - before), problem.noise)
        checks.append(
            {
                "budget": budget,
                "verdict": advice.verdict,
                "true": bool(before - after <= little),
                "within": bool(before - after <= (advice.gain or 0.0)),
            }
        )
        before = after
    return checks


def rates(checks: list[Check]) -> tuple[float, float]:
    """How often "little is left to gain" was wrong, and how often it was said where it was true."""
    said = [each["true"] for each in checks if each["verdict"] == "little to gain"]
    return said.count(False) / max(len(said), 1), said.count(True) / max(sum(each["true"] for each in checks), 1)


def _of(flags: Iterable[bool]) -> str:
    listed = list(flags)
    return f"{sum(listed)} of {len(listed)}" + (f" ({np.mean(listed):.0%})" if listed else "")


def table(rows: dict[str, list[Check]]) -> str:
    header = ["Studies", "Little was left", '"Little" was wrong', "Said where true", '"Cannot tell"']
    return markdown(
        [*header, "Gain within the plausible one"],
        (
            [
                title,
                _of(each["true"] for each in checks),
                _of(not each["true"] for each in checks if each["verdict"] == "little to gain"),
                _of(each["verdict"] == "little to gain" for each in checks if each["true"]),
                _of(each["verdict"] == "cannot tell" for each in checks),
                _of(each["within"] for each in checks if each["verdict"] == "more to gain"),
            ]
            for title, checks in rows.items()
        ),
    )


@click.command()
@click.option("--runs", type=click.IntRange(min=1), default=4, show_default=True, help="Studies of each problem.")
@click.option("--workers", type=click.IntRange(min=1), help="Processes. [default: one for each core]")
@folder_option
def main(runs: int, workers: int | None, folder: Path) -> None:
    """Run what is missing, and print how often the advice was right. The exit status is 1 if it misses a target."""
    jobs = {
        title: [
            Job(f"outlook, {title}, {name}, run {run}", partial(run_on, family, run), __file__)
            for name, family in families.items()
            for run in range(FIRST_RUN, FIRST_RUN + runs)
        ]
        for title, families in groups().items()
    }
    cache = RunCache(folder)
    cache.run([job for group in jobs.values() for job in group], workers or -1)
    rows = {title: [check for job in group for check in cache.read(job)] for title, group in jobs.items()}
    every = [check for checks in rows.values() for check in checks]
    rows |= {f"All, after {budget}": [each for each in every if each["budget"] == budget] for budget in BUDGETS}
    click.echo(table({**rows, "All": every}))
    wrong, said = rates(every)
    if wrong > MOST_WRONG or said < LEAST_SAID:
        raise click.ClickException(f"It may be wrong in {MOST_WRONG:.0%}, and must be said in {LEAST_SAID:.0%}.")


if __name__ == "__main__":
    main()
