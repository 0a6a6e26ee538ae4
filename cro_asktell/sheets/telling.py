"""Records results in a study, and tells the user what was done."""

import difflib
import shlex
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

from ..common.messages import Message, Term, option
from ..record import VALUE
from ..space.space import entries
from ..study.optimizer import Optimizer, annotate
from ..study.view import StudyView
from .annotating import record_details
from .columns import ID, Columns, header_key
from .matching.cleaning import drop_non_data
from .matching.headers import Headers, NoResultColumn, is_like_a_result, is_plainly_the_result
from .matching.notes import telling_apart
from .matching.outdated import is_outdated
from .matching.results import Result
from .matching.rows import RowReader, find_trial
from .matching.rows_without_id import RowMatch, RowMatcher
from .matching.table import Source, Table, read_table
from .receipt import Receipt

# Whether a sheet's ids are checked against its settings, taken on trust, or someone else's.
Ids: TypeAlias = Literal["check", "trust", "ignore"]


def tell_one(optimizer: Optimizer, result: Result, overwrite: bool, receipt: Receipt) -> bool:
    """Records one result, and enters it in the receipt. After an error the optimizer must not be saved.

    It returns whether the result was new to the study.
    """
    told, trial_id = result.told(), result.trial_id
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if trial_id is None:
            trial_id = optimizer.add(**told).id
            outcome: str | None = "added without an id"
        elif outcome := _outcome(optimizer, result, trial_id, overwrite, receipt):
            optimizer.tell(trial_id, **told, overwrite=overwrite)
    if outcome and result.fails:
        annotate(optimizer, trial_id, reason=result.failure)
    receipt.counts[outcome or "already recorded"] += 1
    receipt.warnings += [Message(result.place, ": ", warning.message) for warning in caught]
    record_details(optimizer, trial_id, result, overwrite, receipt)
    return outcome is not None


def _outcome(optimizer: Optimizer, result: Result, trial_id: int, overwrite: bool, receipt: Receipt) -> str | None:
    """What telling the result will count as, or ``None`` if the trial holds it already."""
    trial = find_trial(optimizer, trial_id)
    if trial.state in ("pending", "cancelled", "stopped"):
        receipt.edits += [f"trial {trial_id}: {edit}" for edit in result.edits]
        if trial.state == "cancelled" and not result.typed:
            receipt.notes.append(f"{result.place}: trial {trial_id} was cancelled, and now has this result")
        if trial.state == "stopped":
            place = "" if result.typed else f"{result.place}: "
            receipt.notes.append(
                f"{place}trial {trial_id} was stopped at step "
                f"{max(trial.curve)}, and now counts as a full evaluation with this result"
            )
        return "failed" if result.fails else "recorded"
    if not (differences := result.differences(trial)):
        return None
    fills = result.only_fills_gaps(trial)
    if fills and not overwrite:
        cause = f"trial {trial_id} is already complete ({'; '.join(differences)}). Pass "
        raise ValueError(Message(cause, option("overwrite"), " to fill in what was not measured"))
    if not overwrite:
        raise ValueError(
            Message(
                f"trial {trial_id} already has a different result ({'; '.join(differences)}). Pass ",
                option("overwrite"),
                " to correct it; a repeated measurement goes in a further row of a sheet, with no id",
            )
        )
    receipt.edits += [f"trial {trial_id}: {difference}" for difference in differences]
    return "filled in" if fills else "corrected"


def _skip_outdated(optimizer: Optimizer, result: Result, trial_id: int, receipt: Receipt) -> None:
    if optimizer.trial(trial_id).state == "cancelled":
        outcome, cause = "withdrawn", f"this result was withdrawn from trial {trial_id}"
        restore = Term(f"tell({trial_id}, ...)", f"'tell STUDY {trial_id} VALUE'")
    else:
        outcome, cause = "outdated", f"it holds what trial {trial_id} had before it was corrected"
        restore = Term(f"tell({trial_id}, ..., overwrite=True)", f"'tell STUDY {trial_id} VALUE --overwrite'")
    receipt.counts[outcome] += 1
    receipt.warnings.append(Message(f"{result.place} is skipped: {cause}. ", restore, " brings it back"))


def _tell_unless_outdated(optimizer: Optimizer, result: Result, overwrite: bool, receipt: Receipt) -> bool:
    assert result.trial_id is not None
    history = StudyView(optimizer).former_results(result.trial_id)
    if history and is_outdated(result, optimizer.trial(result.trial_id), history):
        _skip_outdated(optimizer, result, result.trial_id, receipt)
        return False
    return tell_one(optimizer, result, overwrite, receipt)


def _tell_with_id(optimizer: Optimizer, result: Result, first: Result, overwrite: bool, receipt: Receipt) -> bool:
    """Records a row that names its trial, as ``tell_one`` does. ``first`` is the sheet's first row with this id."""
    assert result.trial_id is not None
    if first is result:
        return _tell_unless_outdated(optimizer, result, overwrite, receipt)
    if repr(first.told()) != repr(result.told()):
        raise ValueError(
            f"trial {result.trial_id} has another result in {first.place}; "
            "for a repeated measurement, leave the id empty"
        )
    receipt.counts["listed twice"] += 1
    record_details(optimizer, result.trial_id, result, overwrite, receipt)
    return False


def _tell_without_id(optimizer: Optimizer, match: RowMatch, overwrite: bool, receipt: Receipt) -> bool:
    """Records a row that was matched by its settings, as ``tell_one`` does."""
    result, kind, trial, warning = match
    if warning:
        receipt.warnings.append(Message(result.place, ": ", warning))
    if trial is None:
        return tell_one(optimizer, result, overwrite, receipt)
    result = replace(result, trial_id=trial.id, params=None)
    if kind == "outdated":
        _skip_outdated(optimizer, result, trial.id, receipt)
        return False
    if kind != "known":
        receipt.notes.append(f"{result.place} has no id, and is taken for trial {trial.id}, whose settings it has")
    if kind in ("result", "correction"):
        return _tell_unless_outdated(optimizer, result, overwrite, receipt)
    if kind == "waiting":
        receipt.warnings.append(result.why_waiting)
    receipt.counts["already recorded" if kind == "known" else "without a value"] += 1
    record_details(optimizer, trial.id, result, overwrite, receipt)
    return False


def _may_lack(optimizer: Optimizer, table: Table, objective: str, all_complete: bool) -> bool:
    """Whether a sheet may lack an objective's column: it is older than that, or names only trials that are complete.

    Otherwise the column is more likely there under another header, or was left out by mistake.
    """
    spare = [column.header for column in table.extra.values() if column.has_numbers]
    dropped = StudyView(optimizer).dropped_objectives()
    keys = [header_key(header) for header in spare if header not in dropped]
    if any(map(is_like_a_result, keys)) or difflib.get_close_matches(header_key(objective), keys, cutoff=0.75):
        return False
    results = [trial.values[objective] for trial in optimizer.trials if trial.values]
    return all_complete or (None in results if results else ID in table.present or not spare)


def _check_missing_columns(
    optimizer: Optimizer, table: Table, headers: Headers, name: str, results: list[Result]
) -> list[str]:
    """A warning that the objectives without a column count as not measured, or a refusal if that is in doubt."""
    missing = [each for each in table.columns.results if each not in table.present and not headers.is_left_out(each)]
    if not missing:
        return []
    complete = {trial.id for trial in optimizer.trials if trial.state == "complete"}
    all_complete = bool(results) and all(result.trial_id in complete for result in results)
    names = [table.columns.header(column) for column in missing]
    cause = f"{name} has no column for {', '.join(map(repr, names))}"
    advice = headers.advice(missing[0], [each.header for each in table.extra.values()])
    if not all(_may_lack(optimizer, table, column.key, all_complete) for column in missing):
        flags = " ".join(f"--column {shlex.quote(f'{each}=')}" for each in names)
        leave_out = Term(f"columns={dict.fromkeys(names)!r}", flags)
        raise ValueError(Message(f"{cause}. ", advice, ". If it was not measured, pass ", leave_out))
    return [] if all_complete else [Message(f"{cause}, which counts as not measured. ", advice)]


def read_results_table(optimizer: Optimizer, source: Source, *, with_ids: bool) -> tuple[Table, Headers]:
    """Reads a table that has results, and gives it with the headers by which it was read.

    A result that the study did not name may stand under a header such as Yield, if nothing else could be it.
    """
    space = StudyView(optimizer).space
    columns = Columns(space, optimizer.objectives)

    def read(renamed: Mapping[str, str]) -> tuple[Table, Headers]:
        headers = Headers(columns, renamed, shared=source.shared)
        return read_table(source, space, headers, with_ids=with_ids), headers

    try:
        return read(source.renamed)
    except NoResultColumn as error:
        # An earlier sheet may have a parameter that the space has lost since.
        claimed = {*source.renamed, *(str(name) for trial in optimizer.trials for name in entries(trial.params))}
        likely = [header for header in error.spare if is_plainly_the_result(header, optimizer.direction, claimed)]
        if list(optimizer.objectives) != [VALUE] or len(likely) != 1:
            raise
        table, headers = read({**source.renamed, likely[0]: VALUE})
        if any(column.has_amounts for column in table.extra.values()):
            raise
        table.notes.insert(0, f"the column {likely[0].strip()!r} is read as {VALUE!r}")
        return table, headers


def tell_sheet(optimizer: Optimizer, source: Source, overwrite: bool, ids: Ids) -> Receipt:
    """Records a table's results, or raises one error that lists all its problems.

    Some rows may have been recorded by then, so the caller must drop the optimizer after an error.
    """
    table, headers = read_results_table(optimizer, source, with_ids=ids != "ignore")
    drop_non_data(table)
    reader = RowReader(optimizer, table, source.mark, overwrite)
    results, refusal = reader.results(), f"nothing from {source.name} was recorded"
    reader.warnings += _check_missing_columns(optimizer, table, headers, source.name, results)
    advice = Message("For your own numbering or another study's sheet, pass ", option("ids", "ignore"))
    if reader.knows_no_id():
        raise ValueError(Message(f"{refusal}: the study has no trial with any of its ids. ", advice))
    if ids == "check" and (doubt := reader.doubt_about_ids()):
        advice = Message(advice, "; if the trials were run like this, ", option("ids", "trust"))
        raise ValueError(Message(f"{refusal}: its ids do not seem to be this study's, since {doubt}. ", advice))
    problems, receipt = table.problems, Receipt(notes=reader.notes, warnings=reader.warnings)
    first_rows: dict[int, Result] = {}
    is_new: dict[int | None, bool] = {}
    for result in reader.waiting:
        assert result.trial_id is not None
        record_details(optimizer, result.trial_id, result, overwrite, receipt)
    for result in results:
        if result.trial_id is not None:
            with problems.at("column 'value'" if result.goals.plain and not result.edits else "", row=result.row):
                first = first_rows.setdefault(result.trial_id, result)
                is_new[result.row] = _tell_with_id(optimizer, result, first, overwrite, receipt)
    if without_id := [result for result in results if result.trial_id is None]:
        for match in RowMatcher(optimizer, first_rows, overwrite).match(without_id):
            with problems.at(row=match.result.row):
                is_new[match.result.row] = _tell_without_id(optimizer, match, overwrite, receipt)
    problems.raise_any(refusal)
    if any(result.notes for result in results):
        new_rows = {row or 0 for row in is_new if is_new[row]}
        receipt.warnings += telling_apart(_settings_and_notes(optimizer, table, results), new_rows)
    for outcome, count in (("already recorded", reader.known), ("stopped", reader.stopped)):
        if count:
            receipt.counts[outcome] += count
    receipt.counts["without a value"] += reader.unfilled
    return receipt


def _settings_and_notes(
    optimizer: Optimizer, table: Table, results: list[Result]
) -> Iterator[tuple[int, str, dict[str, str]]]:
    """The rows for ``telling_apart``, without the notes that number them or quote a result."""
    for result in results:
        params = result.params if result.trial_id is None else optimizer.trial(result.trial_id).params
        settings = repr(sorted(entries(params or {}).items(), key=lambda item: str(item[0])))
        notes = {name: text for name, text in result.notes.items() if name in table.extra or name == "state"}
        yield result.row or 0, settings, notes
