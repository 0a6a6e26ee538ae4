"""The public calls ``tell_table`` and ``to_frame``.

They import the rest of the sheets on first use, so that importing the package stays quick.
"""

from __future__ import annotations

import copy
import os
import sys
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from ..common import checks
from ..common.messages import Message, joined
from ..study.optimizer import Optimizer, working_copy
from ..study.view import StudyView

if TYPE_CHECKING:
    import pandas

    from .receipt import Receipt


def tell_table(
    optimizer: Optimizer,
    table: str | os.PathLike[str] | pandas.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    read_as: Mapping[str, float | str | None] | None = None,
    overwrite: bool = False,
    ids: Literal["check", "trust", "ignore"] = "check",
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
) -> Receipt:
    """Record the results in a CSV file, an Excel workbook or a DataFrame. If any row is refused, none is recorded.

    A row with an ``id`` finishes that trial, and a row without one is added as an earlier result. Other columns become
    the trials' notes. You can tell a table again as it fills up, and nothing is counted twice.

    Args:
        optimizer: The study that gets the results.
        table: The path of a CSV or .xlsx file, or a pandas DataFrame.
        columns: A dict for headers that differ from the study's names. It maps a header to the name of a parameter, of
            an objective or ``"id"``. Map a header to ``None`` to ignore its column.
        read_as: A dict for words that stand in place of a result, such as ``"n.d."`` or ``"<5"``. It maps each to a
            number, to ``"failed"``, or to ``"not measured"`` (or ``None``).
        overwrite: Allows the table to correct results that were told before, or to fill in missing ones.
        ids: ``"check"`` makes sure that each row's settings fit the trial with its id. ``"trust"`` skips that check.
            ``"ignore"`` is for an ``id`` column that holds your own numbering.
        sheet: The name of the worksheet, if several have the study's columns.
        decimal: ``"point"`` or ``"comma"``, if the file leaves its decimal mark in doubt.
        encoding: The text encoding, such as ``"cp1250"``, if the file leaves it in doubt.

    Returns:
        A receipt, which you can print to see what was recorded. It has ``counts``, ``edits``, ``notes`` and
            ``warnings``.
    """
    from .formats.parsing import MARKS
    from .matching.results import Meanings
    from .matching.table import Source
    from .telling import tell_sheet

    StudyView(optimizer)  # refuses anything but an optimizer
    checks.flag("overwrite", overwrite)
    checks.one_of("ids", ids, ("check", "trust", "ignore"))
    if not isinstance(columns, Mapping | None):
        raise TypeError(f'columns must look like {{"Yield (%)": "value"}}, got {checks.describe(columns)}')
    if not isinstance(read_as, Mapping | None):
        raise TypeError(f'read_as must look like {{"n.d.": 0}}, got {checks.describe(read_as)}')
    try:
        "id".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not a text encoding; try utf-8, utf-16 or cp1252") from None
    settings: dict[str, Any] = {
        "mark": None if decimal is None else MARKS[checks.one_of("decimal", decimal, tuple(MARKS))],
        "encoding": encoding,
        "worksheet": None if sheet is None else str(sheet),
        "renamed": {str(header): "" if name is None else str(name) for header, name in (columns or {}).items()},
    }
    settings["meanings"] = Meanings(read_as, settings["mark"])
    if isinstance(table, str | os.PathLike):
        source = Source.at(os.path.expanduser(table), **settings)
    elif "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        source = Source("the DataFrame", table, **settings)
    else:
        raise TypeError(f"table must be a path or a pandas DataFrame, got {checks.describe(table)}")
    with working_copy(optimizer).lock:
        try:
            # A rehearsal, since a row may be refused after others were recorded.
            receipt = tell_sheet(copy.copy(optimizer), source, overwrite, ids)
        except ValueError as error:
            raise ValueError(Message(error)) from None  # the sheets' own kinds of error are not public
        # Before anything changes, since the caller may have made warnings errors.
        if receipt.warnings:
            warnings.warn(joined("\n", receipt.lines("warnings")), UserWarning, stacklevel=2)
        tell_sheet(optimizer, source, overwrite, ids)
    return receipt


def to_frame(optimizer: Optimizer) -> pandas.DataFrame:
    """Return every trial as a row of a pandas DataFrame, indexed by ``id``. It needs the ``pandas`` extra.

    The columns are the parameters, the results, any constraints, ``state``, ``reason``, ``asked_at`` and ``ended_at``.
    If the study has costs, results of dropped objectives or notes, they follow. The cost's column is called
    ``trial.cost``. A result that was not measured is NaN.
    """
    from .export import tabulate
    from .formats.dataframes import write_frame

    StudyView(optimizer)  # refuses anything but an optimizer
    with working_copy(optimizer).lock:
        trials = optimizer.trials
        return write_frame(tabulate(optimizer, trials, ("state", "reason")), len(trials)).set_index("id")
