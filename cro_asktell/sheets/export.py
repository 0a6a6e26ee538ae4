"""Writes a study's trials as a table, and rounds the proposals in a workbook to what a person can set."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from ..analysis.explanation import Explanation
from ..common.numbers import PARAMETER_DIGITS, Number
from ..record import Trial
from ..space import Params
from ..space.matching import same
from ..space.precision import round_one_at_a_time
from ..space.space import entries
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .columns import COST, DROPPED_PREFIX, ID, NOT_MEASURED, NOTE_PREFIX, TIMES, Column, Columns, explains, header_key
from .formats.cells import OutputColumn
from .formats.csv_files import write_csv

# A range has at least this many settings, so rounding moves a proposal by a quarter of a percent of it at most.
_FEWEST_SETTINGS = 200
# At most this many further decimals keep a proposal apart from an earlier trial.
_MOST_EXTRA_DECIMALS = 3


@dataclass(frozen=True)
class SheetStyle:
    """The decimal mark and the encoding of a CSV file. ``None`` leaves one to its default, or to what a file shows."""

    mark: str | None = None
    encoding: str | None = None


def _field(trial: Trial, field: str, steps: int | None) -> Any:
    """A further field of a trial, for its cell.

    A stopped trial's last report goes under ``reason``. In the results' column it would be told back as final.
    """
    if field == "reason" and trial.state == "stopped":
        return f"stopped at step {max(trial.curve)} of {steps}, with {trial.curve[max(trial.curve)]}"
    return getattr(trial, field)


def tabulate(
    optimizer: Optimizer,
    trials: Sequence[Trial],
    fields: Sequence[str] = (),
    settings: Callable[[Trial], Mapping[Any, Any]] = lambda trial: entries(trial.params),
) -> list[OutputColumn]:
    """The columns that every format writes, with a row for each trial.

    ``fields`` names further fields of a trial. They make it an export, which ends with the trials' times, costs and
    notes. ``settings`` gives the parameters to show for a trial.
    """
    columns = Columns(StudyView(optimizer).space, optimizer.objectives)
    count = max((len(trial.constraints or ()) for trial in optimizer.trials), default=0)
    constraints = [Column("constraint", number + 1) for number in range(count)]
    order = [ID, *columns.parameters, *columns.results, *constraints, *map(Column, fields)]
    table = {column: OutputColumn(column.kind, columns.header(column), {}) for column in order}
    for row, trial in enumerate(trials):
        cells = {
            ID: trial.id,
            **{Column("parameter", name): value for name, value in settings(trial).items()},
            **{Column("value", name): value for name, value in (trial.values or {}).items() if value is not None},
            **dict(zip(constraints, trial.constraints or (), strict=False)),
            **{Column(field): text for field in fields if (text := _field(trial, field, optimizer.steps))},
        }
        for column in cells.keys() & table.keys():
            table[column].cells[row] = cells[column]
    return [*table.values(), *(_details(StudyView(optimizer), columns, trials) if fields else ())]


def _details(study: StudyView, columns: Columns, trials: Sequence[Trial]) -> list[OutputColumn]:
    """The columns of times; and those of costs, dropped objectives and notes, as far as any trial has one."""

    def by_name(mappings: list[Mapping[str, Any]]) -> dict[str, dict[int, Any]]:
        cells: dict[str, dict[int, Any]] = {}
        for row, mapping in enumerate(mappings):
            for name, value in mapping.items():
                cells.setdefault(name, {})[row] = value
        return cells

    def filled(field: str) -> dict[int, Any]:
        return {row: value for row, trial in enumerate(trials) if (value := getattr(trial, field)) is not None}

    table = [OutputColumn("time", columns.header(Column(field)), filled(field)) for field in TIMES]
    if costs := filled("cost"):
        table.append(OutputColumn("cost", columns.header(COST), {row: float(cost) for row, cost in costs.items()}))
    taken = set(columns.fields)

    def add(kind: str, header: str, prefix: str, cells: dict[int, Any]) -> None:
        while header in taken or columns.candidates(header) or header_key(header).startswith("constraint"):
            header = prefix + header
        taken.add(header)
        table.append(OutputColumn(kind, header, cells))

    for name, cells in by_name([study.dropped_results(trial.id) for trial in trials]).items():
        add("dropped", DROPPED_PREFIX + name, DROPPED_PREFIX, cells)
    for name, cells in by_name([trial.notes for trial in trials]).items():
        is_plain = name and name == name.strip() and not name.startswith((NOTE_PREFIX, "'")) and not explains(name)
        add("note", name if is_plain else NOTE_PREFIX + name, NOTE_PREFIX, cells)
    return table


def _spelt_out(table: list[OutputColumn], trials: Sequence[Trial]) -> list[OutputColumn]:
    """The table for a file, where times and the gaps in results are text. A DataFrame has types for them."""
    complete = [row for row, trial in enumerate(trials) if trial.state == "complete"]
    for kind, _, cells in table:
        if kind == "value":
            cells.update({row: NOT_MEASURED for row in complete if row not in cells})
        elif kind == "time":
            cells.update({row: _in_iso_8601(time) for row, time in cells.items()})
    return table


def _in_iso_8601(time: datetime) -> str:
    """With a Z for UTC, which spreadsheets leave as text."""
    return time.isoformat().replace("+00:00", "Z")


def _explained(optimizer: Optimizer, explanations: Sequence[Explanation]) -> list[OutputColumn]:
    """The columns of ``ask --explain``, if there are explanations."""
    columns, cells = Columns(StudyView(optimizer).space, optimizer.objectives), dict[str, dict[int, Any]]()
    for name in optimizer.objectives:
        known = {row: found.rounded() for row, each in enumerate(explanations) if (found := each.predicted[name])}
        cells[f"predicted.{name}"] = {row: each.mean for row, each in known.items()}
        cells[f"spread.{name}"] = {row: each.std for row, each in known.items()}
    cells["why"] = {row: each.why for row, each in enumerate(explanations)}
    return [OutputColumn("explanation", columns.explaining(name), each) for name, each in cells.items() if explanations]


def write_sheet(
    optimizer: Optimizer,
    trials: Sequence[Trial],
    style: SheetStyle,
    fields: Sequence[str] = (),
    explanations: Sequence[Explanation] = (),
) -> bytes:
    """The trials as a CSV file."""
    table = _spelt_out(tabulate(optimizer, trials, fields), trials) + _explained(optimizer, explanations)
    return write_csv(table, len(trials), style.mark or ".", style.encoding or "utf-8")


def write_workbook(
    optimizer: Optimizer, trials: Sequence[Trial], fields: Sequence[str] = (), explanations: Sequence[Explanation] = ()
) -> bytes:
    """The trials as an .xlsx file that is ready to fill in. Pending trials have rounded settings."""
    from .formats.workbooks import write_xlsx

    proposals = RoundedProposals(optimizer)
    table = tabulate(
        optimizer, trials, fields, lambda t: proposals.params(t) if t.state == "pending" else entries(t.params)
    )
    table = _spelt_out(table, trials) + _explained(optimizer, explanations)
    return write_xlsx(table, [trial.state == "pending" for trial in trials], StudyView(optimizer).study_id)


class RoundedProposals:
    """Rounds proposals to no more digits than a person can set.

    It depends only on the study, so a workbook that comes back can be compared with what it showed when it was
    written.
    """

    def __init__(self, optimizer: Optimizer) -> None:
        self._optimizer, self._space = optimizer, StudyView(optimizer).space

    def _decimals(self, name: Any, value: Any) -> int | None:
        """The decimals to round a value to. It is ``None`` for a value that stays: one on a grid, outside the space,
        or set by hand.
        """
        axis = self._space.axis_of.get(name)
        if axis is None or axis.discrete or type(value) is not float or Number.of(value).looks_hand_set:
            return None
        if not axis.encode(value)[1]:
            return None
        if axis.log:
            spacing = min(value * axis.width / _FEWEST_SETTINGS, value / 10 ** (PARAMETER_DIGITS - 1))
        else:
            spacing = axis.width / _FEWEST_SETTINGS
        return -math.floor(math.log10(spacing) + 1e-9) if spacing > 0 else None

    def _rounded(self, name: Any, value: float, decimals: int) -> float:
        axis = self._space.axis_of[name]
        return min(max(round(value, decimals) + 0.0, axis.low), axis.high)

    def params(self, trial: Trial) -> dict[Any, Any]:
        """A trial's rounded settings. They keep the rules and repeat no other trial. A pool's candidates are not
        rounded.
        """
        if self._space.pool is not None:
            return dict(entries(trial.params))
        return self._pending[trial.id] if trial.state == "pending" else self._with_decimals(trial, 0)

    @cached_property
    def _pending(self) -> dict[int, dict[Any, Any]]:
        """The rounded settings of the pending trials, by id.

        Each avoids only the trials before it, so that later asks do not change what a workbook showed.
        """
        shown: dict[int, dict[Any, Any]] = {}
        taken: dict[bytes, Trial] = {}
        for trial in self._optimizer.trials:
            if trial.state == "pending":
                shown[trial.id] = self._distinct(trial, taken)
            if trial.state != "cancelled" and not self._optimizer.noisy:
                taken[self._key(shown.get(trial.id, trial.params))] = trial
        return shown

    def _key(self, params: Params) -> bytes:
        return self._space.encode(params)[0].round(9).tobytes()

    def _distinct(self, trial: Trial, taken: Mapping[bytes, Trial]) -> dict[Any, Any]:
        """The settings with the fewest decimals that keep them apart from those that are ``taken``."""
        for extra in range(_MOST_EXTRA_DECIMALS + 1):
            other = taken.get(self._key(params := self._with_decimals(trial, extra)))
            if other is None or same(other.params, trial.params):
                return params
        return self._with_decimals(trial, 0)

    def _with_decimals(self, trial: Trial, extra: int) -> dict[Any, Any]:
        """The settings with ``extra`` more decimals. A value that a batch shares gets none, since it must read the
        same in every row.
        """
        asked, rules = dict(entries(trial.params)), self._space.rules
        decimals = {
            name: place + (extra if extra and self._uses[name, value] < 2 else 0)
            for name, value in asked.items()
            if (place := self._decimals(name, value)) is not None
        }
        rounded = {name: self._rounded(name, asked[name], place) for name, place in decimals.items()}
        if not rules.broken_by(asked | rounded) or rules.broken_by(asked):
            return asked | rounded
        # Rounding all at once broke a rule. So round one at a time, and let those that are still free make up for it.
        # The last to be free is the largest of those with most digits, and not one that a batch shares.
        free = sorted(decimals, key=lambda name: (self._uses[name, asked[name]] < 2, decimals[name], asked[name]))

        def near(name: Any, now: float) -> Iterable[float]:
            step = 10.0 ** -decimals[name]
            values = asked[name], now, now - step / 2, now + step / 2
            return dict.fromkeys(self._rounded(name, each, decimals[name]) for each in values)

        return round_one_at_a_time(self._space, asked, free, near)

    @cached_property
    def _uses(self) -> Counter[tuple[Any, float]]:
        """How many pending trials have each value of each parameter."""
        settings = (item for trial in self._optimizer.pending for item in entries(trial.params).items())
        return Counter(item for item in settings if type(item[1]) is float)
