"""The commands that record what became of trials."""

import math
from collections.abc import Sequence
from typing import Any

import click

from ..common import checks
from ..record import in_words
from ..sheets.formats.parsing import NumberReader
from ..sheets.messages import counted
from ..study.view import StudyView
from .messages import say
from .options import (
    assignments_option,
    changing,
    meanings_option,
    refuse_unknown_options,
    storable,
    study_argument,
    table_options,
    trial_number,
    trials_argument,
)
from .output import emit


# Unknown options are let through as arguments, so that a negative value needs no "--" in front.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, metavar="STUDY [ID VALUE...]")
@click.option("--csv", "sheet", metavar="FILE", help="A CSV file or an .xlsx workbook; - is standard input.")
@click.option(
    "--constraint",
    "constraints",
    multiple=True,
    metavar="X",
    help="A measured constraint, which is met if X <= 0. Repeat it for each constraint.",
)
@assignments_option("--note", "notes", "NAME=TEXT", str.partition, "Keep this text with the trial.")
@click.option("--cost", metavar="C", help="What the evaluation cost, in the unit of the cost budget.")
@meanings_option
@click.option("--overwrite", is_flag=True, help="Correct results that were told before, or fill in their gaps.")
@click.option(
    "--ids",
    type=click.Choice(["check", "trust", "ignore"]),
    default="check",
    help="Check a sheet's ids against its settings (the default), trust them, or ignore them as your own numbering.",
)
@table_options
def tell(
    words: Sequence[str],
    sheet: str | None,
    constraints: Sequence[str],
    notes: dict[str, str],
    cost: str | None,
    meanings: dict[str, str],
    overwrite: bool,
    ids: Any,
    hints: dict[str, Any],
) -> None:
    """Record one result, or a sheet of them.

    For one result, give the trial's ID and its VALUE. With named objectives, give NAME=VALUE for each, or
    NAME=not-measured. A VALUE of "failed" or "nan" fails the trial.

    For a sheet, give --csv. If any row is refused, none is recorded. You can tell a sheet again as you fill it in. Its
    other columns become notes.
    """
    from ..sheets import telling
    from ..sheets.matching import results, rows
    from ..sheets.matching.table import Source
    from ..sheets.receipt import Receipt

    refuse_unknown_options(words)
    if len(words) < 3 if sheet is None else len(words) != 1:
        raise click.UsageError("Give STUDY ID VALUE, or STUDY --csv FILE.")
    if sheet is not None:
        if constraints:
            raise click.UsageError("A sheet gives its constraints in the columns constraint_1, constraint_2, ...")
        if notes:
            raise click.UsageError("A sheet gives its notes in columns of their own; --note is for STUDY ID VALUE.")
        if cost is not None:
            raise click.UsageError("A sheet gives its costs in the column trial.cost; --cost is for STUDY ID VALUE.")
        source = Source.at(sheet, meanings=results.Meanings(meanings, hints["mark"]), **hints)
        with changing(words[0]) as optimizer:
            receipt = telling.tell_sheet(optimizer, source, overwrite, ids)
        summary = receipt.summary()
    else:
        if hints["renamed"] or hints["worksheet"]:
            raise click.UsageError("--column and --sheet need --csv FILE.")
        if meanings:
            raise click.UsageError("--read-as needs --csv FILE.")
        trial_id, numbers, receipt = trial_number(words[1]), NumberReader(hints["mark"]), Receipt()
        measured = [results.read_constraint(text, numbers) for text in constraints]
        with changing(words[0]) as optimizer:
            if (goals := StudyView(optimizer).goals).plain and len(words) > 3:
                raise click.UsageError("Give STUDY ID VALUE, or STUDY --csv FILE.")
            kept = rows.find_trial(optimizer, trial_id).values
            values = results.read_words(words[2:], goals, numbers, kept)
            result = results.Result(f"trial {trial_id}", trial_id, goals, values, measured, typed=True, notes=notes)
            result.says_nan = any(results.is_nan(word.rpartition("=")[2]) for word in words[2:])
            if cost is not None:
                result.cost = numbers.read(cost)
                checks.finite("--cost", result.cost.value, 0)
            telling.tell_one(optimizer, result, overwrite, receipt)
        (outcome,), told = receipt.counts, optimizer.trial(trial_id).values
        summary = f"Trial {trial_id} failed." if told is None else f"Trial {trial_id} {outcome}: {in_words(told)}"
    for remark in receipt.remarks():
        say(remark)
    say(summary)


# Unknown options are let through as arguments, so that a negative value needs no "--" in front.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, metavar="STUDY ID VALUE")
@click.option(
    "--step", type=click.IntRange(1), required=True, metavar="N", help="The step that has just ended, counted from 1."
)
def report(words: Sequence[str], step: int) -> None:
    """Record an interim result, and print the advice: stop or continue.

    The trial stays pending. End it with 'stop', or with 'tell' after its last step.
    """
    from ..sheets.matching.results import read_words

    refuse_unknown_options(words)
    if len(words) != 3:
        raise click.UsageError("Give STUDY ID VALUE --step N.")
    trial_id = trial_number(words[1])
    with changing(words[0]) as optimizer:
        goals = StudyView(optimizer).goals
        # Without steps the study refuses any report, and says why.
        number = read_words(words[2:], goals, NumberReader(None)).get(goals.first) if optimizer.steps else None
        optimizer.report(trial_id, math.nan if number is None else number.value, step=step)
    emit(b"stop\n" if optimizer.should_stop(trial_id) else b"continue\n")
    if step == optimizer.steps:
        say(f"That was the last step; 'tell' trial {trial_id} its result.")


@click.command()
@study_argument
@trials_argument
def stop(study: str, ids: Sequence[int]) -> None:
    """End trials early, at their last report (pruning).

    A stopped trial uses only the share of an evaluation that it ran.
    """
    with changing(study) as optimizer:
        for trial_id in ids:
            optimizer.stop(trial_id)
    say(f"Stopped {counted(len(set(ids)), 'trial')}.")


@click.command()
@study_argument
@trials_argument
@click.option("--reason", metavar="TEXT", help="Why they failed. It is kept in the study, and 'export' shows it.")
def fail(study: str, ids: Sequence[int], reason: str | None) -> None:
    """Mark trials as bad points, which the search avoids."""
    with changing(study) as optimizer:
        for trial_id in ids:
            optimizer.fail(trial_id, reason and storable(reason))
    say(f"Failed {counted(len(set(ids)), 'trial')}.")


@click.command()
@study_argument
@trials_argument
@click.option("--overwrite", is_flag=True, help="Also withdraw trials that are complete, failed or stopped.")
def cancel(study: str, ids: Sequence[int], overwrite: bool) -> None:
    """Give up on trials whose jobs were lost.

    The search learns nothing from them, and their budget is refunded.
    """
    with changing(study) as optimizer:
        for trial_id in ids:
            optimizer.cancel(trial_id, overwrite=overwrite)
    say(f"Cancelled {counted(len(set(ids)), 'trial')}.")
