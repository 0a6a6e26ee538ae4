"""What real sheets hold besides trials: a row of units, totals, and words for a result that is not in."""

import math
import re
from collections import defaultdict

from . import units
from .columns import ID, STATE, Column, Columns
from .files import fold
from .grid import Formula
from .numbers import looks_like_number, rough_value
from .results import FAILED
from .table import Row, Table
from .wording import Problems, listed_rows, shortened

# "n.d." and "trace" are not here: they may mean a result of nearly zero.
_NOT_IN = re.compile(
    r"pending|#?n/?a|n\. ?a\.?|<na>|tb[adc]|to ?do|not (?:yet|done|run|measured|available)(?: yet)?|running|waiting"
    r"|in progress|queued|[-\u2010-\u2015\u2212]+|\?+"
)
_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|summe|gesamt|somme|suma|totale|mean|average|avg|mittelwert|moyenne|median"
    r"|min|max|minimum|maximum|count|sd|st\.? ?d(?:\.? ?ev)?|standard deviation)\.?(?: ?\([^()]*\))? ?:?"
)


def is_placeholder(cell: str) -> bool:
    return len(cell) < 50 and bool(_NOT_IN.fullmatch(fold(cell).removeprefix("'")))


def clear(table: Table, columns: Columns, problems: Problems) -> None:
    """Takes them out of the table, with a note for each."""
    if table.rows and _is_units_row(table, table.rows[0]):
        _take_units(table, table.rows.pop(0), columns, problems)
    _drop_summaries(table)
    waiting: dict[str, list[int]] = defaultdict(list)
    for row in table.rows:
        for column, cell in list(row.cells.items()):
            if isinstance(cell, Formula) and column != STATE:
                problems.found.append(
                    f"row {row.number}, column {columns.header(column)!r}: the formula {shortened(cell)!r} was never "
                    "computed; open the workbook in a spreadsheet, and save it"
                )
                del row.cells[column]
            elif column.kind in ("value", "constraint") and is_placeholder(cell):
                waiting[cell.strip()].append(row.number)
                del row.cells[column]
    table.notes += [f"{listed_rows(rows)}: {word!r} is read as no result yet" for word, rows in waiting.items()]


def _is_units_row(table: Table, row: Row) -> bool:
    cells = {column: cell for column, cell in row.cells.items() if not is_placeholder(cell)}
    if any(looks_like_number(cell.rstrip("% ")) or table.is_choice(column, cell) for column, cell in cells.items()):
        return False
    if any(fold(cell) in FAILED for cell in cells.values()):
        return False
    labelled = any(fold(cell).rstrip(":") in ("unit", "units") for cell in (row.label, *cells.values()))
    return labelled or any(units.is_unit(cell) or units.unbracketed(cell) != cell.strip() for cell in cells.values())


def _take_units(table: Table, row: Row, columns: Columns, problems: Problems) -> None:
    table.notes.append(f"row {row.number} holds units, and is skipped")
    for column, cell in row.cells.items():
        if units.is_unit(cell):
            own = units.unit_of(name := columns.header(column))
            if own and column not in table.units and not units.same_unit(own, cell):
                problems.found.append(
                    f"row {row.number}, column {name!r}: its unit is {cell.strip()!r}; convert the numbers to {own}"
                )
            table.units[column] = units.unbracketed(cell)


def _is_summary_word(cell: str) -> bool:
    return 0 < len(cell) < 50 and bool(_SUMMARY.fullmatch(fold(cell)))


def _drop_summaries(table: Table) -> None:
    """A label under a column of the sheet's own may be an operator's name or a setting, so it needs more."""
    parameters = {column for column in table.columns if column.kind == "parameter"}
    unlabelled = [row.number for row in table.rows if not _is_summary_word(row.label)]
    kept: list[Row] = []
    dropped = []
    for row in table.rows:
        if ID in row.cells and looks_like_number(row.cells[ID]):
            kept.append(row)
            continue
        is_whole = bool(parameters) and parameters <= row.cells.keys()
        is_last = bool(unlabelled) and row.number > unlabelled[-1]
        if any(_is_summary_word(cell) and not table.is_choice(key, cell) for key, cell in _naming(row)):
            dropped.append(row.number)
        elif _is_summary_word(row.label) and (not is_whole or (is_last and not _has_text_choice(table, row))):
            (table.warnings if is_whole else table.notes).append(f"row {row.number} is skipped as {row.label!r}")
        elif row is table.rows[-1] and not _naming(row) and _adds_up(row, kept):
            dropped.append(row.number)
        else:
            kept.append(row)
    table.rows = kept
    if dropped:
        table.notes.append(f"{listed_rows(dropped)}: skipped as a total or another summary")


def _naming(row: Row) -> list[tuple[Column, str]]:
    return [(column, cell) for column, cell in row.cells.items() if column.kind in ("id", "parameter")]


def _has_text_choice(table: Table, row: Row) -> bool:
    return any(table.is_choice(column, cell) and not looks_like_number(cell) for column, cell in row.cells.items())


def _adds_up(row: Row, above: list[Row]) -> bool:
    def is_sum_or_mean(column: Column, cell: str) -> bool:
        numbers = [value for each in above if (value := rough_value(each.cells.get(column, ""))) is not None]
        shown, total = rough_value(cell), sum(numbers)
        if shown is None or len(numbers) < 2:
            return False
        return any(math.isclose(shown, summary, rel_tol=1e-3) for summary in (total, total / len(numbers)))

    return bool(row.cells) and all(is_sum_or_mean(*item) for item in row.cells.items())
