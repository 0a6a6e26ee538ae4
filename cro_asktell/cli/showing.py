"""The commands that print what a study holds."""

from collections.abc import Iterator

import click

from ..analysis.feasibility import is_infeasible
from ..common.messages import Message, joined
from ..record import Trial
from ..sheets.columns import REMARKS
from ..sheets.messages import counted
from ..storage import live_runs
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .messages import say, warn
from .options import (
    reading,
    study_argument,
)
from .output import Listing, as_result, emit, json_lines, listing_options, status_of, status_text


@click.command()
@study_argument
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json"]),
    default="text",
    show_default=True,
    help="Print text for people, or JSON for programs.",
)
def status(study: str, form: str) -> None:
    """Show how far the study is, and whether to go on.

    It shows the budget, the runs that are going on, the number of trials in each state, how far each earlier study is
    trusted, and the best trial.
    """
    optimizer, runs = reading(study), live_runs(study)
    if form == "json":
        emit(json_lines([status_of(optimizer, runs)]))
    else:
        emit(status_text(optimizer, runs).encode(errors="replace"))


def why_no_best(optimizer: Optimizer) -> str:
    if any(trial.state == "complete" for trial in optimizer.trials):
        return f"no trial has a result for {' or '.join(map(repr, StudyView(optimizer).goals.sought))}"
    return "no trial has a result"


def recommended(optimizer: Optimizer) -> tuple[Trial, list[str]]:
    """The recommended trial, and whatever speaks against acting on it."""
    trial, remarks = optimizer.recommend(), []
    if trial is None:
        raise ValueError(f"{why_no_best(optimizer)} yet")
    if broken := StudyView(optimizer).space.rules_broken_by_trial(trial.params):
        remarks.append(f"no result keeps the rules; this one breaks {broken[0]!r}")
    elif is_infeasible(StudyView(optimizer), trial):
        remarks.append("no trial meets every constraint; this one comes nearest")
    if unmeasured := [repr(name) for name, value in (trial.values or {}).items() if value is None]:
        remarks.append(f"this trial has not measured {', '.join(unmeasured)}")
    if trial.reason:
        remarks.append(f"take this result with care: {trial.reason}")
    if reasons := StudyView(optimizer).space.why_trial_outside(trial.params):
        remarks.append(Message("this point is not in the space: ", joined("; ", reasons)))
    return trial, remarks


def emit_best(optimizer: Optimizer) -> None:
    """Prints the recommended trial, with its warnings."""
    trial, remarks = recommended(optimizer)
    emit(json_lines([as_result(trial)]))
    for remark in remarks:
        warn(remark)


@click.command()
@study_argument
def best(study: str) -> None:
    """Print the trial to act on, as one JSON object."""
    emit_best(reading(study))


@click.command()
@study_argument
@listing_options("json", "csv", "xlsx")
def front(study: str, listing: Listing) -> None:
    """List the Pareto front: the trials with the best trade-offs.

    A feasible trial is on the front unless another is better in some objective and worse in none.
    """
    optimizer = reading(study)
    marked = [trial for trial in optimizer.front if trial.reason]
    listing.deliver(listing.content(optimizer, optimizer.front, as_result, ["reason"] if marked else []))
    for remark in front_warnings(optimizer):
        warn(remark)


def front_warnings(optimizer: Optimizer) -> Iterator[str]:
    for trial in optimizer.front:
        if trial.reason:
            yield f"take the result of trial {trial.id} with care: {trial.reason}"
    if not optimizer.front:
        has_gaps = any(None in (trial.values or {}).values() for trial in optimizer.trials)
        yield f"no trial has a result {'for every objective ' * has_gaps}that is feasible yet"
    why_outside = StudyView(optimizer).space.why_trial_outside
    if outside := {trial.id: found[0] for trial in optimizer.front if (found := why_outside(trial.params))}:
        first, why = next(iter(outside.items()))
        which = f"{counted(len(outside), 'trial')} of the front, such as trial {first}"
        yield Message(f"the space does not hold {which}: ", why)


@click.command()
@study_argument
@listing_options("csv", "xlsx")
def export(study: str, listing: Listing) -> None:
    """Write every trial, with its times and notes, to CSV or Excel."""
    optimizer = reading(study)
    # Programs read this column from standard output. A chemist would take its "synthesis" for their own.
    with_steps = listing.form == "csv" and listing.path is None
    notes = [name for name in REMARKS if with_steps or name != "reaction"]
    listing.deliver(listing.content(optimizer, optimizer.trials, notes=notes))
    if with_steps:
        say("Note: the column 'reaction' is the search's own step, not your chemistry; -o FILE leaves it out.")
