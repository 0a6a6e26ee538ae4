"""Trials as a sheet."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..optimizer import Optimizer
from ..record import Trial
from ..space.space import Space, entries
from .cells import protected, to_cell
from .columns import NOTES, Columns


@dataclass(frozen=True)
class SheetStyle:
    """``mark`` is the decimal mark. ``None`` leaves a setting to its default, or to what a sheet shows."""

    mark: str | None = None
    encoding: str | None = None


def write_sheet(optimizer: Optimizer, trials: Sequence[Trial], style: SheetStyle, *, with_notes: bool = False) -> bytes:
    columns, mark = Columns(Space(optimizer.space), optimizer.objectives), style.mark or "."
    constraint_count = max((len(trial.constraints or ()) for trial in optimizer.trials), default=0)
    constraint_headers = [f"constraint_{number + 1}" for number in range(constraint_count)]
    rows = [[*map(protected, columns.usual), *constraint_headers, *(NOTES if with_notes else ())]]
    for trial in trials:
        params = entries(trial.params)
        row = [str(trial.id), *(to_cell(params[name], mark) if name in params else "" for name in columns.headers)]
        results = [(trial.values or {}).get(column.key) for column in columns.results]
        results += [*(trial.constraints or ()), *[None] * constraint_count][:constraint_count]
        row += ["" if result is None else to_cell(result, mark) for result in results]
        if with_notes:
            row += [protected(note) if note else "" for note in (trial.state, trial.reaction, trial.reason)]
        rows.append(row)
    text = "".join(_line(row, ";" if mark == "," else ",") for row in rows)
    try:
        return text.encode(style.encoding or "utf-8")
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{style.encoding or 'utf-8'} cannot hold {text[error.start]!r}; try --encoding utf-8-sig"
        ) from None


def _line(row: list[str], delimiter: str) -> str:
    """A spreadsheet may split at any of these signs, and what follows one could be a formula."""
    quoting: Any = csv.QUOTE_ALL if any(sign in cell for cell in row for sign in ";\t\r") else csv.QUOTE_MINIMAL
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerow(row)
    return line.getvalue()
