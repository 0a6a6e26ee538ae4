"""A saved sheet as rows of text under known columns: its encoding, its delimiter, and where its header is."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from ..space import Choice, Space
from . import files
from .cells import bare_text, case_matters
from .columns import ID, NOTES, STATE, Column, Columns
from .ignored import Ignored
from .wording import Problems, shortened

MOST_MEGABYTES = 50
MOST_ROWS = 100_000
MOST_COLUMNS = 20_000
MOST_TITLE_LINES = 100
# A spreadsheet can save its whole grid, of about a million rows, as blank lines.
_MOST_LINES = 1_100_000
_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|$)")
_LONGEST_HEADER = 1_000_000


@dataclass(frozen=True)
class Row:
    """``number`` is the one that a spreadsheet shows. Blank cells are left out."""

    number: int
    cells: dict[Column, str]


@dataclass
class Table:
    delimiter: str
    columns: set[Column] = field(default_factory=set)
    ignored: dict[str, Ignored] = field(default_factory=dict)
    # Headers such as T that were taken for a parameter such as t.
    recased: dict[str, str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)


def read_table(
    path: str,
    content: bytes,
    encoding: str | None,
    space: Space,
    columns: Columns,
    problems: Problems,
    *,
    with_ids: bool,
) -> Table:
    text = files.decode(path, content, encoding)
    if text is None:
        choices = [bare_text(value) for each in space.dimensions if isinstance(each, Choice) for value in each.values]
        text = files.decode_code_page(path, content, [*columns.usual, *choices])
    if max(text.count("\n"), text.count("\r")) > _MOST_LINES:
        raise ValueError(f"{path} has more than the limit of {MOST_ROWS:,} rows")
    delimiter, line, start = _find_header(path, text, columns)
    table = Table(delimiter)
    (_, header), *body = _records(path, text[start:], delimiter, line)
    layout = _layout(f"row {line}", header, columns, table, problems)
    width = len(header)
    for number, cells in body:
        # Sheets that were joined repeat their header, perhaps in another order.
        if _is_header(cells, columns, again=True):
            layout, width = _layout(f"row {number}", cells, columns, table, problems), max(width, len(cells))
        elif surplus := next((cell for cell in cells[width:] if cell.strip()), None):
            problems.found.append(
                f"row {number}: {shortened(surplus)!r} stands beyond the last header. "
                f"Give its column a header, or put quotes around a cell that holds {delimiter!r}"
            )
        else:
            known = {}
            for column, cell in zip(layout, cells, strict=False):
                if isinstance(column, Ignored):
                    column.see(cell)
                elif column is not None and cell.strip() and (with_ids or column != ID):
                    known[column] = cell
            table.rows.append(Row(number, known))
    if lacking := [repr(columns.header(column)) for column in columns.results if column not in table.columns]:
        raise ValueError(f"{path} has no column for {', '.join(lacking)}; every objective needs one")
    numbers = sorted(column.key for column in table.columns if column.kind == "constraint")
    if numbers != list(range(1, len(numbers) + 1)):
        raise ValueError(f"{path} has the constraint columns {numbers}; number them from 1, without a gap")
    return table


def _is_header(cells: list[str], columns: Columns, *, again: bool = False) -> bool:
    if again and "id" not in "".join(cells).lower():
        return False
    found = {column for cell in set(cells) if cell for column in columns.candidates(cell)}
    kinds = {column.kind for column in found}
    return "value" in kinds and (ID in found or (not again and "parameter" in kinds))


def _find_header(path: str, text: str, columns: Columns) -> tuple[str, int, int]:
    """The delimiter, the header's line number, and where it starts in the text."""
    nearest: list[str] = []
    for number, line in enumerate(islice(_LINE.finditer(text), MOST_TITLE_LINES + 1), 1):
        # A header can hold a line break, so the reader gets what follows too.
        following = text[line.start() : line.start() + _LONGEST_HEADER]
        for delimiter in (delimiter for delimiter in _DELIMITERS if delimiter in line[0]):
            try:
                cells = next(_reader(following, delimiter, strict=False))
            except csv.Error:
                continue
            _refuse_if_wide(path, number, cells)
            if _is_header(cells, columns):
                return delimiter, number, line.start()
            if not nearest and any(map(columns.candidates, set(cells))):
                nearest = cells
    if not text.strip():
        raise ValueError(f"{path} is empty")
    result = columns.header(columns.results[0])
    found = f"; its header seems to be {shortened(', '.join(nearest))}" if nearest else ""
    raise ValueError(
        f"{path} has no header with a {result!r} column beside 'id' or the parameters{found}. "
        f"'ask --format csv' writes one: {shortened(','.join(columns.usual))}"
    )


def _refuse_if_wide(path: str, number: int, cells: list[str]) -> None:
    if len(cells) > MOST_COLUMNS:
        raise ValueError(f"{path}, row {number}: it has more than the limit of {MOST_COLUMNS:,} columns")


def _reader(text: str, delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(path: str, text: str, delimiter: str, first: int) -> list[tuple[int, list[str]]]:
    """Strictly, since a quote that is never closed would swallow the results below it."""
    unpadded = re.sub(rf'" ++(?=[{delimiter}\r\n]|$)', '"', text)
    for attempt in dict.fromkeys((text, unpadded)):
        records: list[tuple[int, list[str]]] = []
        number = first - 1
        try:
            for number, cells in enumerate(_reader(attempt, delimiter, strict=True), first):
                _refuse_if_wide(path, number, cells)
                if "".join(cells).strip():
                    records.append((number, cells))
                if len(records) > MOST_ROWS + 1:
                    raise ValueError(f"{path} has more than the limit of {MOST_ROWS:,} rows")
        except csv.Error as error:
            cause = str(error)
        else:
            return records
    raise ValueError(f"{path}, row {number + 1}: a quote is not closed or is out of place, or a cell is huge ({cause})")


def _layout(
    place: str, header: list[str], columns: Columns, table: Table, problems: Problems
) -> list[Column | Ignored | None]:
    layout: list[Column | Ignored | None] = []
    seen: set[Column] = set()
    for cell in header:
        found, text = columns.candidates(cell) if cell else [], cell.strip()
        if not found:
            ignored = None if text in NOTES else table.ignored.setdefault(text, Ignored(text))
            if ignored is not None and text:
                ignored.in_place_of_a_parameter = ID in seen and seen.isdisjoint(columns.results)
            layout.append(STATE if text == "state" else ignored)
            continue
        with problems.at(f"{place}, column {shortened(text)!r}"):
            if len(found) > 1:
                names = " or ".join(repr(columns.header(column)) for column in found)
                raise ValueError(f"it could be {names}; write one of them exactly")
            if found[0] in seen:
                raise ValueError(f"there are two columns for {columns.header(found[0])!r}; rename or delete one")
        if found[0].kind in ("parameter", "value") and case_matters(text, name := columns.header(found[0])):
            table.recased[text] = name
        layout.append(None if found[0] in seen else found[0])
        seen.add(found[0])
    table.columns.update(seen)
    return layout
