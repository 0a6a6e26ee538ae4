"""How the time and the size of a report grow with the study."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import click
import numpy as np
from threadpoolctl import threadpool_limits

import cro_asktell as cro

from ..harness import markdown
from ..harness.timing import Ratio, in_turns

MOST_MEGABYTES = 10
_SPACE: dict[str, cro.Float | cro.Int | cro.Choice] = {
    "rate": cro.Float(1e-5, 1, log=True),
    "depth": cro.Int(1, 12),
    "activation": cro.Choice(["relu", "tanh", "gelu"]),
    **{f"x{number}": cro.Float(0, 1) for number in range(7)},
}
_STEPS = 20


def _loss(trial: cro.Trial) -> float:
    params = trial.params
    bowl = sum((params[f"x{number}"] - 0.3) ** 2 / (1 + number) for number in range(7))
    return float(0.1 + 0.1 * (np.log10(params["rate"]) + 2.5) ** 2 + 1 / params["depth"] + bowl)


def _one_objective(study: cro.Optimizer, trial: cro.Trial) -> None:
    study.tell(trial, _loss(trial), notes={"host": f"node-{trial.id % 16}", "seed": trial.id}, cost=trial.id % 97 + 1)


def _two_objectives(study: cro.Optimizer, trial: cro.Trial) -> None:
    study.tell(trial, [_loss(trial), trial.params["depth"] + trial.params["x0"]])


def _curves(study: cro.Optimizer, trial: cro.Trial) -> None:
    """One trial in twenty stays pending halfway, for ``_study`` to stop."""
    loss, last = _loss(trial), trial.id % (_STEPS - 1) + 1 if trial.id % 20 == 10 else _STEPS
    for step in range(1, last + 1):
        study.report(trial, loss + 1 / step, step=step)
    if last == _STEPS:
        study.tell(trial, loss + 1 / last)


def _study(count: int, run: Callable[[cro.Optimizer, cro.Trial], None]) -> cro.Optimizer:
    """One trial in fifty fails. The search fits no model, since only its report is timed."""
    study = cro.Optimizer(
        _SPACE,
        seed=0,
        algorithm=cro.Catalytic(catalyst=False),
        objectives={"loss": "minimize", "size": "minimize"} if run is _two_objectives else {"loss": "minimize"},
        steps=_STEPS if run is _curves else None,
    )
    for _ in range(count):
        if (trial := study.ask()).id % 50 == 49:
            study.fail(trial, "out of memory")
        else:
            run(study, trial)
    for trial in study.pending:  # last, because after the first stop every ask would forecast the curves anew
        study.stop(trial)
    return study


def report(small: int = 1000, large: int = 10_000, rounds: int = 3) -> list[Ratio]:
    """Times ``write_report`` on three kinds of study with ten parameters, and prints the sizes of the pages."""
    ratios, sizes = [], {}
    kinds = {"one objective, with notes": _one_objective, "two objectives": _two_objectives, "curves": _curves}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        paths = [Path(folder, f"{count}.html") for count in (large, small)]
        cro.write_report(_study(20, _two_objectives), paths[0])  # imports are not part of a report
        for kind, run in kinds.items():
            studies = [_study(count, run) for count in (large, small)]
            calls = [partial(cro.write_report, study, path) for study, path in zip(studies, paths, strict=True)]
            slow, fast = map(median, in_turns(*calls, rounds=rounds))
            ratios.append(Ratio(f"A report of {large:,} trials against {small:,}: {kind}", slow, fast, 5))
            sizes[kind] = [path.stat().st_size / 1e6 for path in paths]
    rows = ([kind, *(f"{size:.2f}" for size in each), str(MOST_MEGABYTES)] for kind, each in sizes.items())
    click.echo(markdown(["Size", f"MB with {large:,} trials", f"MB with {small:,}", "Limit"], rows) + "\n")
    if too_large := [kind for kind, each in sizes.items() if max(each) >= MOST_MEGABYTES]:
        raise click.ClickException(f"These reports are above {MOST_MEGABYTES} MB: {'; '.join(too_large)}.")
    return ratios
