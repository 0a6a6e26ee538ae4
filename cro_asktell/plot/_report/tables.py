"""The report's tables of trials: their columns, the rows that fit into the file, and the columns that fit on paper."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ...record import MeasuredCost, Trial
from ...record.objectives import loss_of
from ...space import entries
from .._study import Snapshot
from .._text import width_of
from .wording import digits_for, is_number, parameter, shown

_MOST_NOTES = 12
# In letters of the printed table: a page upright and on its side, a column's margins, and the widest that never wraps.
_PORTRAIT, _LANDSCAPE, _MARGINS, _WRAPPED = 120, 200, 3, 20
# The markup around a cell, with the exact number by which a result is sorted.
_CELL_BYTES, _RESULT_BYTES = 9, 45
_ABSENT = object()


class Column(NamedTuple):
    """``kind`` is the column's class in the style sheet. ``exact`` holds a result's numbers with all their digits."""

    title: str
    kind: str
    cells: list[str]
    exact: list[Any] | None = None


class Table(NamedTuple):
    """``rows`` are positions in ``trials`` and in the columns. ``unprinted`` are positions of columns."""

    trials: Sequence[Trial]
    columns: list[Column]
    rows: list[int]
    unprinted: list[int]
    is_landscape: bool


def _column(title: str, values: list[Any], digits: int | None = None) -> Column:
    digits = digits or digits_for(values)
    cells = ["" if each is _ABSENT else shown(each, digits) for each in values]
    if all(each is _ABSENT or is_number(each) for each in values):
        return Column(title, "number", cells)
    return Column(title, "long" if max(map(width_of, set(cells))) > _WRAPPED else "short", cells)


def _columns(mappings: list[Mapping[Any, Any]], names: Sequence[Any], title: Callable[[Any], str]) -> list[Column]:
    return [_column(title(name), [each.get(name, _ABSENT) for each in mappings]) for name in names]


def _results(study: Snapshot, trials: Sequence[Trial]) -> list[Column]:
    columns = []
    for name in study.goals.names:
        exact = [(trial.values or {}).get(name) for trial in trials]
        columns.append(
            _column(shown(name), [_ABSENT if each is None else each for each in exact])._replace(exact=exact)
        )
    return columns


def _settings(ranked: Sequence[Any], trials: Sequence[Trial]) -> list[Column]:
    """The parameters that the space no longer has come last."""
    settings = [entries(trial.params) for trial in trials]
    return _columns(settings, list(dict.fromkeys([*ranked, *(name for each in settings for name in each)])), parameter)


def _notes(trials: Sequence[Trial]) -> list[Column]:
    """The commonest notes have a column each, and the others share one."""
    names = [name for name, _ in Counter(name for trial in trials for name in trial.notes).most_common(_MOST_NOTES)]
    notes: list[Mapping[Any, Any]] = [{k: v for k, v in trial.notes.items() if v is not None} for trial in trials]
    others = ["; ".join(f"{name}: {shown(v)}" for name, v in each.items() if name not in names) for each in notes]
    return [*_columns(notes, names, shown), _column("other notes", others)]


def _state(study: Snapshot, trial: Trial) -> str:
    if trial.state == "stopped" and trial.curve:
        return f"stopped at step {max(trial.curve)}"
    return "infeasible" if study.infeasible[trial.id] else trial.state


def _time(moment: datetime | None) -> str:
    return "" if moment is None else f"{moment:%Y-%m-%d %H:%M:%S}"


def _extras(trials: Sequence[Trial]) -> list[Column]:
    limits = [dict(enumerate(trial.constraints or (), 1)) for trial in trials]
    costs = [trial.cost for trial in trials if trial.cost is not None]
    unit = "seconds" if all(isinstance(cost, MeasuredCost) for cost in costs) else "cost of the trial"
    return [
        *_columns(list(limits), range(1, max(map(len, limits)) + 1), "constraint {}".format),
        _column("reason", [trial.reason or "" for trial in trials]),
        *_notes(trials),
        _column(unit, [_ABSENT if trial.cost is None else trial.cost for trial in trials], 3),
        Column("asked (UTC)", "short", [_time(trial.asked_at) for trial in trials]),
        # A trial that was added has ended elsewhere, at a time that the study does not know.
        Column("ended (UTC)", "short", [_time(trial.asked_at and trial.ended_at) for trial in trials]),
    ]


def front_table(study: Snapshot, ranked: Sequence[Any], most_bytes: int) -> Table:
    trials = [study.trials[trial_id] for trial_id in study.front]
    return _table(study, trials, [*_results(study, trials), *_settings(ranked, trials)], most_bytes)


def trial_table(study: Snapshot, ranked: Sequence[Any], most_bytes: int) -> Table:
    """Every trial, with the parameters in the order of ``ranked``."""
    trials = study.trials
    states = Column("state", "short", [_state(study, trial) for trial in trials])
    reports = [trial.curve[max(trial.curve)] if trial.curve and not trial.values else _ABSENT for trial in trials]
    outcomes = [*_results(study, trials), states, _column("last report", reports)]
    return _table(study, trials, [*outcomes, *_settings(ranked, trials), *_extras(trials)], most_bytes)


def _table(study: Snapshot, trials: Sequence[Trial], columns: list[Column], most_bytes: int) -> Table:
    columns = [_column("trial", [trial.id for trial in trials]), *(each for each in columns if any(each.cells))]
    widths = np.cumsum([_printed_width(column) for column in columns])
    unprinted = np.flatnonzero(widths > _LANDSCAPE).tolist()
    return Table(trials, columns, _rows(study, trials, columns, most_bytes), unprinted, bool(widths[-1] > _PORTRAIT))


def _printed_width(column: Column) -> int:
    widest = max(map(width_of, {*column.cells, *column.title.split()}))
    return _MARGINS + min(widest, _WRAPPED)


def _rows(study: Snapshot, trials: Sequence[Trial], columns: list[Column], most_bytes: int) -> list[int]:
    """All the rows if they fit. Otherwise the recommended trial, the front, and then the best of the others."""
    sizes = np.full(len(trials), _CELL_BYTES * (len(columns) + 2))
    for column in columns:
        sizes += [len(escape(cell).encode()) + _RESULT_BYTES * bool(column.exact) for cell in column.cells]
    ids = np.array([trial.id for trial in trials])
    is_other = ids != (-1 if study.recommended is None else study.recommended.id)
    losses = loss_of(study.objective, study.values[ids])
    order = np.lexsort((losses, ~study.feasible[ids], ~np.isin(ids, study.front), is_other))
    return sorted(order[np.cumsum(sizes[order]) <= most_bytes].tolist())
