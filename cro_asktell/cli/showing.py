"""The commands that print what a study holds."""

import click

from ..analysis.feasibility import is_infeasible
from ..common.messages import joined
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
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", show_default=True)
def status(study: str, form: str) -> None:
    """Show the budget, live runs, the counts of trials, trust in earlier studies, whether to go on, and the best."""
    optimizer, runs = reading(study), live_runs(study)
    if form == "json":
        emit(json_lines([status_of(optimizer, runs)]))
    else:
        emit(status_text(optimizer, runs).encode(errors="replace"))


def why_no_best(optimizer: Optimizer) -> str:
    if any(trial.state == "complete" for trial in optimizer.trials):
        return f"no trial has a result for {' or '.join(map(repr, StudyView(optimizer).goals.sought))}"
    return "no trial has a result"


def emit_best(optimizer: Optimizer) -> None:
    """Prints the recommended trial, and warns of whatever speaks against acting on it."""
    trial = optimizer.recommend()
    if trial is None:
        raise ValueError(f"{why_no_best(optimizer)} yet")
    emit(json_lines([as_result(trial)]))
    if broken := StudyView(optimizer).space.rules_broken_by_trial(trial.params):
        warn(f"no result keeps the rules; this one breaks {broken[0]!r}")
    elif is_infeasible(StudyView(optimizer), trial):
        warn("no trial meets every constraint; this one comes nearest")
    if unmeasured := [repr(name) for name, value in (trial.values or {}).items() if value is None]:
        warn(f"this trial has not measured {', '.join(unmeasured)}")
    if trial.reason:
        warn(f"take this result with care: {trial.reason}")
    if reasons := StudyView(optimizer).space.why_trial_outside(trial.params):
        warn("this point is not in the space: ", joined("; ", reasons))


@click.command()
@study_argument
def best(study: str) -> None:
    """Print the trial to act on, as one JSON object."""
    emit_best(reading(study))


@click.command()
@study_argument
@listing_options("json", "csv", "xlsx")
def front(study: str, listing: Listing) -> None:
    """List the feasible trials that no other beats in every objective."""
    optimizer = reading(study)
    marked = [trial for trial in optimizer.front if trial.reason]
    listing.deliver(listing.content(optimizer, optimizer.front, as_result, ["reason"] if marked else []))
    for trial in marked:
        warn(f"take the result of trial {trial.id} with care: {trial.reason}")
    if not optimizer.front:
        has_gaps = any(None in (trial.values or {}).values() for trial in optimizer.trials)
        warn(f"no trial has a result {'for every objective ' * has_gaps}that is feasible yet")
    why_outside = StudyView(optimizer).space.why_trial_outside
    if outside := {trial.id: found[0] for trial in optimizer.front if (found := why_outside(trial.params))}:
        first, why = next(iter(outside.items()))
        warn(f"the space does not hold {counted(len(outside), 'trial')} of the front, such as trial {first}: ", why)


@click.command()
@study_argument
@listing_options("csv", "xlsx")
def export(study: str, listing: Listing) -> None:
    """Write every trial, with its times and notes, as CSV or as a workbook."""
    optimizer = reading(study)
    # Programs read this column from standard output. A chemist would take its "synthesis" for their own.
    with_steps = listing.form == "csv" and listing.path is None
    notes = [name for name in REMARKS if with_steps or name != "reaction"]
    listing.deliver(listing.content(optimizer, optimizer.trials, notes=notes))
    if with_steps:
        say("Note: the column 'reaction' is the search's own step, not your chemistry; -o FILE leaves it out.")
