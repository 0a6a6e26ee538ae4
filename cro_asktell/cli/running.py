"""The command that runs a program for each trial."""

import contextlib
import math
from collections.abc import Sequence

import click

from ..driver.loop import Retries
from ..driver.progress import clock_text
from ..driver.time_limit import TimeLimit
from ..sheets.columns import labels
from ..sheets.messages import counted
from ..space import Space
from ..space.precision import Roundings
from ..study.optimizer import Optimizer, working_copy
from ..study.view import StudyView
from .formats import Formats
from .messages import say, warn
from .options import reading, study_argument
from .placeholders import Slot
from .showing import emit_best, why_no_best

MOST_WORKERS = 1_000
RETRIES, RETRY_WAIT = 6, 1.0


@click.command()
@study_argument
@click.argument("command", nargs=-1, required=True, metavar="-- PROGRAM [ARGUMENT]...")
@click.option(
    "--workers",
    type=click.IntRange(1, MOST_WORKERS),
    default=1,
    metavar="N",
    help="How many trials run in parallel; 1 by default.",
)
@click.option("--timeout", type=float, metavar="S", help="End and fail a trial that runs for more than S seconds.")
@click.option("--time-limit", type=float, metavar="S", help="Start no more trials after S seconds.")
@click.option(
    "--max-failures", type=click.IntRange(0), metavar="N", help="End the run after N failures in a row; 0 for no limit."
)
@click.option("--workdir", metavar="FOLDER", help="Each trial's own folder, as in 'runs/{id}'. The program runs there.")
@click.option(
    "--template",
    "templates",
    multiple=True,
    metavar="SOURCE=NAME",
    help="Fill in the placeholders of the input file SOURCE, and write it to the trial's folder as NAME.",
)
@click.option("--result-file", metavar="NAME", help="Read the result from this file in the trial's folder.")
@click.option(
    "--result-pattern",
    "patterns",
    multiple=True,
    metavar="REGEX",
    help="Pick results out of the output or the result file, as in 'drag = (?P<drag>\\S+)'. The last match counts.",
)
@click.option(
    "--retry-on",
    multiple=True,
    type=click.IntRange(1, 2**32 - 1),
    metavar="CODE",
    help="An exit code that is not the point's fault. The trial waits and runs again.",
)
@click.option(
    "--retries", type=click.IntRange(0), metavar="N", help=f"How often one trial may be retried; {RETRIES} by default."
)
@click.option(
    "--retry-wait",
    type=float,
    metavar="S",
    help=f"Seconds before the first retry; {RETRY_WAIT:g} by default. The wait doubles each time.",
)
def run(
    study: str,
    command: Sequence[str],
    workers: int,
    timeout: float | None,
    time_limit: float | None,
    max_failures: int | None,
    workdir: str | None,
    templates: Sequence[str],
    result_file: str | None,
    patterns: Sequence[str],
    retry_on: Sequence[int],
    retries: int | None,
    retry_wait: float | None,
) -> None:
    """Run a program for each trial, until the budget or time is spent.

    {name} in an argument or a template stands for that parameter, {name:10.4f} gives it a format, and {id} is the
    trial's id. If the run is interrupted, the same command resumes it.

    The last line that the program prints is its result. That is a number, or JSON such as {"value": 1.5}. With named
    objectives, the JSON has a key for each, and null means not measured. It may also hold "constraints", "notes", and
    a "cost" to record in place of the seconds that the program took.

    In a study with steps, the program prints {"step": 1, "value": ...} after each, and is ended if it should stop.

    --template, --result-pattern and --retry-on may be given several times.

    \b
    cro-asktell run study.json --workers 4 -- ./train --rate {rate}
    cro-asktell run study.json --workdir 'runs/{id}' --template wing.in=case.in \\
        --result-file drag.txt -- ./solver case.in
    """
    from .program import Setup, run_program
    from .result_patterns import ResultPatterns
    from .template import Template
    from .trial_files import TrialFiles

    for flag, seconds in (("--timeout", timeout), ("--time-limit", time_limit), ("--retry-wait", retry_wait)):
        if seconds is not None and not 0 < seconds < math.inf:
            raise click.BadParameter(f"{seconds} is not a positive number of seconds.", param_hint=flag)
    if not retry_on and (retries, retry_wait) != (None, None):
        raise click.UsageError("--retries and --retry-wait need --retry-on, which names the exit codes.")
    limit = None if time_limit is None else TimeLimit(time_limit)
    optimizer = reading(study)
    view = StudyView(optimizer)
    space, goals = view.space, view.goals
    with contextlib.closing(TrialFiles(space, view.study_id, workdir, templates, result_file)) as files:
        template = Template(command, space, None if workdir is None else files.names)
        picker = ResultPatterns(patterns, goals, optimizer.steps, in_file=bool(result_file)) if patterns else None
        if math.isinf(optimizer.remaining) and optimizer.cost_budget is None and limit is None:
            advice = "set one with 'cro-asktell budget', or give --time-limit"
            raise ValueError(f"{study} has no budget, so the run would never end; {advice}")
        roundings = _checked_roundings(space, [*template.slots, *files.slots])
        for word in template.left_behind:
            warn(f"the program runs in the trial's folder; if it is to read the {word} here, give the full path")
        waits = Retries(RETRIES if retries is None else retries, retry_wait or RETRY_WAIT)
        setup = Setup(template, files, roundings, picker, timeout, retry_on, waits)
        run_program(optimizer, study, setup, workers, max_failures, limit)
    _report_end(optimizer, limit)


def _checked_roundings(space: Space, slots: Sequence[Slot]) -> Roundings:
    """How the placeholders that reach the program round the parameters."""
    given = {slot.label for slot in slots}
    formats = Formats(space, [(slot.label, slot.format) for slot in slots if slot.format])
    if unused := [label for label in labels(space).values() if label not in given]:
        warn(f"the program is not given {', '.join(f'{{{label}}}' for label in unused)}")
    for warning in formats.warnings:
        warn(warning)
    return formats.roundings


def _report_end(optimizer: Optimizer, limit: TimeLimit | None) -> None:
    if optimizer.budget is not None and optimizer.spent >= optimizer.budget:
        say(f"The budget of {optimizer.budget} is spent.")
    elif not working_copy(optimizer).engine.budget.cost_left:
        say(f"The cost budget of {optimizer.cost_budget:g} is spent.")
    elif limit is not None and not limit.left and optimizer.remaining:
        say(f"The time limit of {limit.seconds:g} s is reached, after {clock_text(limit.used)}.")
    else:
        say("The space is exhausted.")
    if optimizer.pending:
        say(f"Still pending: {counted(len(optimizer.pending), 'trial')} handed out elsewhere.")
    if optimizer.best is None:
        warn(f"{why_no_best(optimizer)}; 'cro-asktell export' shows what became of each")
    else:
        emit_best(optimizer)
