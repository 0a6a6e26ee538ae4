"""Cells as text, whether they came from a text file, a workbook or a DataFrame, and the limits on them."""

from dataclasses import dataclass, field
from typing import TypeAlias

MOST_MEGABYTES = 50
MOST_ROWS = 100_000
MOST_COLUMNS = 20_000
MOST_TITLE_LINES = 100
# A spreadsheet can save its whole grid, of about a million rows, as blank lines.
MOST_LINES = 1_100_000

# The number that a spreadsheet shows beside the row, and its cells.
Line: TypeAlias = tuple[int, list[str]]


class Stored(str):
    """A cell that held a number, not text, so its point is a decimal point. It may end in a percent sign."""

    def strip(self, chars: str | None = None, /) -> str:
        return self if chars is None else super().strip(chars)


class Text(str):
    """A cell that held text where it could have held a number."""


class Formula(str):
    """A formula that no spreadsheet has computed yet."""


@dataclass
class Grid:
    """``lines`` begin with the header, and none is blank."""

    lines: list[Line]
    # ``None`` where the cells have types.
    delimiter: str | None = None
    # The lower cells of merged ranges, by row number and position: the top one's row number, and its text.
    merged: dict[tuple[int, int], tuple[int, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def stored(number: object) -> Stored:
    return Stored(str(number).removesuffix(".0"))


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def refuse_if_wide(name: str, number: int, cells: list[str]) -> None:
    if len(cells) > MOST_COLUMNS:
        raise ValueError(f"{name}, row {number}: it has more than the limit of {MOST_COLUMNS:,} columns")


def too_long(name: str) -> ValueError:
    return ValueError(f"{name} has more than the limit of {MOST_ROWS:,} rows")


def title_notes(header_row: int) -> list[str]:
    return [f"the header is in row {header_row}, and what stands above it is skipped"]
