"""The command that runs a program for each trial."""

import math
from collections.abc import Sequence

import click

from ..driver.progress import clock_text
from ..sheets.messages import counted
from ..study.optimizer import working_copy
from ..study.view import StudyView
from .messages import say, warn
from .options import (
    reading,
    study_argument,
)
from .showing import emit_best, why_no_best

MOST_WORKERS = 1_000


@click.command()
@study_argument
@click.argument("command", nargs=-1, required=True, metavar="-- PROGRAM [ARGUMENT]...")
@click.option("--workers", type=click.IntRange(1, MOST_WORKERS), default=1, metavar="N", help="Programs at a time.")
@click.option("--timeout", type=float, metavar="S", help="Seconds after which a trial fails.")
@click.option("--time-limit", type=float, metavar="S", help="Seconds after which no more trials start.")
@click.option("--max-failures", type=click.IntRange(0), metavar="N", help="In a row, that end the run; 0 for no limit.")
def run(
    study: str,
    command: Sequence[str],
    workers: int,
    timeout: float | None,
    time_limit: float | None,
    max_failures: int | None,
) -> None:
    """Run a program for each trial until the budget or the time is spent.

    {name} in an argument stands for that parameter, and {id} for the trial's id. The last line that the program
    prints is its result: a number, or JSON such as {"value": ..., "constraints": [...]}, with a key for each
    objective (null if it was not measured). The JSON may also hold "notes", and a "cost" in place of the seconds
    that the program took. If the run is stopped, the same command carries on.

    In a study with steps, the program prints {"step": 1, "value": ...} after each, and is ended if it should stop.

    \b
    cro-asktell run study.json --workers 4 -- ./train --rate {rate}
    """
    from ..driver.time_limit import TimeLimit
    from .program import run_program
    from .template import Template

    for flag, seconds in (("--timeout", timeout), ("--time-limit", time_limit)):
        if seconds is not None and not 0 < seconds < math.inf:
            raise click.BadParameter(f"{seconds} is not a positive number of seconds.", param_hint=flag)
    limit = None if time_limit is None else TimeLimit(time_limit)
    optimizer = reading(study)
    template = Template(command, StudyView(optimizer).space.unrestricted)
    if math.isinf(optimizer.remaining) and optimizer.cost_budget is None and limit is None:
        advice = "set one with 'cro-asktell budget', or give --time-limit"
        raise ValueError(f"{study} has no budget, so the run would never end; {advice}")
    if template.unused:
        warn(f"the program is not given {', '.join(f'{{{label}}}' for label in template.unused)}")
    run_program(optimizer, study, template, workers, timeout, max_failures, limit)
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
