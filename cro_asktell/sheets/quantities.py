"""Cells such as ``85%`` and ``60 °C`` as plain numbers, where their column shows what is meant."""

import re
from collections.abc import Callable, Iterable

from ..space import Space
from ..space.axes import Axis
from . import units
from .cells import is_number
from .columns import Column, Columns
from .files import tidy
from .grid import Stored
from .numbers import Habits, NumberReader, looks_like_number, rough_value
from .table import Table

_NUMBER_FIRST = re.compile(r"[+-]?[0-9][0-9.,]*+(.*)")
# What is appended to the number in front of a percent sign.
_AS_SHOWN, _AS_FRACTION = "", "e-2"
# Fractions stay below the first. Numbers that reach between the other two are on the scale of percentages.
_LARGEST_FRACTION, _CLEARLY_PERCENT, _LARGEST_PERCENT = 2, 5, 200


def number_readers(
    table: Table, space: Space, columns: Columns, mark: str | None, known: Callable[[Column], Iterable[float]]
) -> dict[Column, NumberReader]:
    """Rewrites the table's cells first. ``known`` gives the numbers that the study has for a result's column."""
    habits = {}
    for column in sorted(table.columns, key=columns.header):
        is_text = column in table.choices and not any(map(looks_like_number, table.choices[column]))
        if column.kind != "id" and not is_text:
            _drop_units(table, column, columns.header(column))
            axis = space.axis_of[column.key] if column.kind == "parameter" else None
            _drop_percent_signs(table, column, columns.header(column), axis, known)
        habits[column] = Habits.of(() if is_text else {row.cells.get(column, "") for row in table.rows})
    # A column's own cells say most: values may have been typed in another style than the parameters have.
    marks = frozenset().union(*(each.marks for each in habits.values()))
    groups = any(each.groups_thousands for each in habits.values())
    usual = "," if table.delimiter == ";" else "."
    return {column: NumberReader(mark, Habits(own.marks or marks, groups), usual) for column, own in habits.items()}


def _with_unit(table: Table, column: Column, unit: str) -> dict[int, str]:
    """By the row's position, the number without the unit. A currency may stand in front."""
    found = {}
    for position, row in enumerate(table.rows):
        cell = row.cells.get(column, "")
        text = cell.strip() if cell.isascii() else tidy(cell)
        number = text.replace(unit, "", 1) if unit in units.CURRENCIES else text.removesuffix(unit)
        if number != text and looks_like_number(number) and not table.is_choice(column, cell):
            found[position] = (Stored if isinstance(cell, Stored) else str)(number.strip())
    return found


def _shared_unit(cells: set[str]) -> str | None:
    """A bare 30 beside "2 h" may be minutes, so every cell must have it. Money is not mixed like that."""
    if len(signs := {sign for sign in units.CURRENCIES for cell in cells if sign in cell}) == 1:
        return signs.pop()
    endings = {found[1] for cell in cells if (found := _NUMBER_FIRST.match(cell.strip()))}
    return tidy(endings.pop()) if len(endings) == 1 and len(cells) > 1 else None


def _drop_units(table: Table, column: Column, name: str) -> None:
    cells = {row.cells[column] for row in table.rows if column in row.cells}
    unit = table.units.get(column) or units.unit_of(name) or _shared_unit(cells)
    if unit and unit != "%" and units.is_unit(unit) and (found := _with_unit(table, column, unit)):
        for position, number in found.items():
            table.rows[position].cells[column] = number
        table.notes.append(f"under {name!r}, numbers are read without their {unit!r}")


def _drop_percent_signs(
    table: Table, column: Column, name: str, axis: Axis | None, known: Callable[[Column], Iterable[float]]
) -> None:
    if not (found := _with_unit(table, column, "%")):
        return
    stated = units.is_percent(f"{name} {table.units.get(column, '')}")
    shown = [value for text in found.values() if (value := rough_value(text)) is not None]
    if axis is not None:
        ending = _for_parameter(axis, shown, stated)
    else:
        plain = [value for row in table.rows if (value := rough_value(row.cells.get(column, ""))) is not None]
        ending = _AS_SHOWN if stated else _for_result(shown, plain, list(known(column)))
    if ending is None or (ending and any("e" in text.lower() for text in found.values())):
        return  # each cell is then refused as ambiguous
    for position, text in found.items():
        table.rows[position].cells[column] = type(text)(text + ending)
    example = max(shown, default=0.0)
    table.notes.append(f"under {name!r}, {example:g}% is read as {example / 100 if ending else example:g}, and so on")


def _for_parameter(axis: Axis, shown: list[float], stated: bool) -> str | None:
    ends = getattr(axis, "values", None) or [axis.decode(axis.lower), axis.decode(axis.upper)]
    size = max((abs(end) for end in ends if is_number(end)), default=0)
    if size > _LARGEST_FRACTION:
        return _AS_SHOWN if stated or size <= _LARGEST_PERCENT else None
    as_shown, as_fraction = (
        not any(axis.is_remote(round(value * scale, 12)) for value in shown) for scale in (1, 0.01)
    )
    if as_shown and (stated or not as_fraction or not any(shown)):
        return _AS_SHOWN
    return _AS_FRACTION if as_fraction and not as_shown else None


def _for_result(shown: list[float], plain: list[float], known: list[float]) -> str | None:
    in_sheet, in_study = (max(map(abs, numbers), default=0) for numbers in (plain, known))
    size = max(in_sheet, in_study)
    if _CLEARLY_PERCENT < size <= _LARGEST_PERCENT:
        return _AS_SHOWN
    # A whole column of percentages agrees with itself, but must not join a study of fractions.
    is_whole_column = len(shown) > 1 and not in_sheet
    return _AS_SHOWN if is_whole_column and (not in_study or 1 < in_study <= _LARGEST_PERCENT) else None
