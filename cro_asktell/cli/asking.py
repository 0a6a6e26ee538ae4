"""The commands that hand out trials, and that give points to try first."""

import warnings
from collections.abc import Sequence
from typing import Any

import click

from ..analysis.explanation import Explanation, explain
from ..analysis.model_check import why_unsound
from ..common.messages import Message
from ..record import Trial
from ..sheets.columns import Columns
from ..sheets.messages import Problems, counted
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .messages import say, warn
from .options import (
    changing,
    fixed_values,
    reading,
    shared_names,
    study_argument,
    table_options,
)
from .output import Listing, listing_options

MOST_ASKED = 10_000


@click.command()
@study_argument
@click.option("-n", "count", type=click.IntRange(1, MOST_ASKED), default=1, metavar="N", help="How many trials.")
@click.option(
    "--same", multiple=True, metavar="NAME", help="The trials share one value of it, which the search chooses."
)
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="The search chooses the rest.")
@click.option("--explain", "explained", is_flag=True, help="Add each trial's predicted results, and why it was chosen.")
@listing_options("json", "csv", "xlsx")
def ask(
    *, study: str, count: int, same: Sequence[str], settings: Sequence[str], explained: bool, listing: Listing
) -> None:
    """Hand out trials to evaluate, as JSON Lines or as a sheet."""
    with changing(study) as optimizer:
        space = StudyView(optimizer).space.unrestricted
        fixed = fixed_values(settings, space, listing.style.mark)
        trials, remarks = ask_trials(optimizer, count, shared_names(same, space), fixed)
        explanations, doubts = explain_trials(optimizer, trials) if explained else ([], [])
        content = listing.content(optimizer, trials, explanations=explanations)
    try:
        listing.deliver(content)
    except OSError:
        warn(f"the trials could not be written out; 'cro-asktell pending {study}' lists them again")
        raise
    for remark in doubts + remarks:
        warn(remark)


def explain_trials(optimizer: Optimizer, trials: list[Trial]) -> tuple[list[Explanation], list[str]]:
    """Why these trials were chosen and what is predicted of them, and the warnings about those predictions."""
    explanations = explain(optimizer, trials)
    doubts = (why_unsound(optimizer, name) for name in optimizer.objectives if explanations[0].predicted[name])
    return explanations, [f"do not rely on the predictions: {doubt}" for doubt in doubts if doubt]


def ask_trials(
    optimizer: Optimizer, count: int, same: list[Any], fixed: dict[Any, Any]
) -> tuple[list[Trial], list[str]]:
    """Asks for trials, and returns them with the warnings about them. There is at least one trial."""
    allowed, remarks = optimizer.remaining, []
    trials = optimizer.ask_many(count, same=same, fixed=fixed or None)
    source = "space" if optimizer.pool is None else "pool"
    if not trials:
        which = "point with these settings" if fixed else "one of its points"
        raise ValueError(f"the {source} is exhausted: every {which} is finished or pending")
    if len(trials) < count:
        remarks.append(
            f"the {source} had only {counted(len(trials), 'point')} left{' with these settings' * bool(fixed or same)}"
        )
    if len(trials) > allowed:
        if (optimizer.budget is not None and optimizer.spent > optimizer.budget) or optimizer.cost_budget is None:
            remarks.append(f"this goes past the budget of {optimizer.budget}; 'cro-asktell budget' raises it")
        else:
            remarks.append(
                f"this goes past the cost budget of {optimizer.cost_budget:g}; 'cro-asktell budget --cost' raises it"
            )
    return trials, remarks


@click.command()
@study_argument
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="The search chooses the rest.")
@click.option("--csv", "sheet", metavar="FILE", help="A CSV file or an .xlsx workbook; - is standard input.")
@table_options
def enqueue(study: str, settings: Sequence[str], sheet: str | None, hints: dict[str, Any]) -> None:
    """Give points to try first. The next 'ask' or 'run' hands them out.

    Give one point with --set, or a sheet with a point in each row. The search fills in the parameters that a point
    leaves out. With both, the values of --set hold for every row.
    """
    from ..sheets.matching.pool import read_points
    from ..sheets.matching.table import Source

    if sheet is None and not settings:
        raise click.UsageError("Give --set NAME=VALUE, or --csv FILE.")
    if sheet is None and (hints["renamed"] or hints["worksheet"] or hints["encoding"]):
        raise click.UsageError("--column, --sheet and --encoding need --csv FILE.")
    source = None if sheet is None else Source.at(sheet, **hints)
    with changing(study) as optimizer:
        space = StudyView(optimizer).space.unrestricted
        fixed = fixed_values(settings, space, hints["mark"])
        if source is None:
            count, remarks = 1, _enqueue(optimizer, fixed)
        else:
            points, notes = read_points(source, space, Columns(space, optimizer.objectives), partial=True)
            count, remarks, problems = len(points), [], Problems()
            for row, point in points.items():
                with problems.at(row=row):
                    if twice := [name for name in fixed if name in point]:
                        raise ValueError(f"{twice[0]!r} is given by --set too")
                    remarks += [Message(f"row {row}: ", each) for each in _enqueue(optimizer, point | fixed)]
            problems.raise_any(f"nothing from {source.name} was enqueued")
            for note in notes:
                say("Note: ", note)
    for remark in remarks:
        warn(remark)
    say(f"Enqueued {counted(count, 'point')}.")


def _enqueue(optimizer: Optimizer, point: dict[Any, Any]) -> list[Message]:
    """Enqueues a point, and returns the warnings about it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        optimizer.enqueue(point)
    return [Message(warning.message) for warning in caught or ()]


@click.command()
@study_argument
@listing_options("json", "csv", "xlsx")
def pending(study: str, listing: Listing) -> None:
    """List again the trials that await a result."""
    optimizer = reading(study)
    listing.deliver(listing.content(optimizer, optimizer.pending))
