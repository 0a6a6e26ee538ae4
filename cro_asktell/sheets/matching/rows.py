"""Reads the rows of a sheet as results: which trial, which values and which constraints."""

import shlex
from collections.abc import Mapping
from datetime import UTC, datetime

from ...common import checks
from ...common.messages import Message, Term, option
from ...common.numbers import Number
from ...record import Trial
from ...study.optimizer import Optimizer
from ...study.view import StudyView
from ..columns import COST, ID, NOT_MEASURED, TIMES, Column
from ..formats.parsing import NumberReader, looks_like_number
from ..messages import COLUMN_OPTION, abridged, listed_rows, shortened
from .cleaning import number_readers
from .parameters import PointReader, ids_are_plausible
from .results import Result, is_nan, is_not_measured, read_constraint, read_value
from .table import Row, Table


def find_trial(optimizer: Optimizer, trial_id: int) -> Trial:
    """The trial with this id, or an error that says which ids there are."""
    try:
        return optimizer.trial(trial_id)
    except ValueError:
        known = f"the ids run from 0 to {count - 1}" if (count := len(optimizer.trials)) else "nothing was asked yet"
        raise ValueError(f"there is no trial {trial_id}: {known}") from None


def _is_comment(row: Row) -> bool:
    """Whether a row has nothing under the study's columns, or only a text under ``id``."""
    return not row.cells or (set(row.cells) == {ID} and not looks_like_number(row.cells[ID]))


def _time(text: str) -> datetime | None:
    """The time in an ISO 8601 text, if it has a time zone."""
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else None
    except (ValueError, OverflowError):
        return None


def read_result(
    table: Table, row: Row, column: Column, numbers: Mapping[Column, NumberReader], expected: float | None = None
) -> dict[str, Number | None]:
    """A row's cell as an entry of ``Result.values``, or no entry if it was not measured or has a problem."""
    if (cell := row.cells.get(column)) is None:
        return {}
    if (meaning := table.meanings.of(cell)) is not None:
        return {} if meaning == NOT_MEASURED else {column.key: meaning if isinstance(meaning, Number) else None}
    if not is_not_measured(cell):
        with table.at(row, column):
            return {column.key: read_value(cell, numbers[column], expected, _how_to_explain(cell))}
    return {}


def _how_to_explain(cell: str) -> Message:
    """Advice for a word in place of a result."""
    word = shortened(str(cell.strip()))
    mapping = Term(f"read_as={{{word!r}: MEANING}}", f"--read-as {shlex.quote(f'{word}=MEANING')}")
    return Message(". Or pass ", mapping, ", where MEANING is a number, 'failed' or 'not measured'")


class RowReader:
    """Reads a cleaned table's rows. It records nothing, and adds the mistakes that it finds to the table's problems."""

    def __init__(self, optimizer: Optimizer, table: Table, mark: str | None, overwrite: bool) -> None:
        self._study = study = StudyView(optimizer)
        self._optimizer, self._space, self._goals = optimizer, study.space.unrestricted, study.goals
        self._table, self._columns, self._problems = table, table.columns, table.problems
        self._numbers = number_readers(table, self._space, mark, self._known_numbers)
        self._dropped = study.dropped_objectives()
        self._points = PointReader(optimizer, table, self._numbers, overwrite)
        # How many rows lack a result: those of stopped trials, those whose trial has the rest already, and all others.
        self.stopped = self.known = self.unfilled = 0
        # The rows that have an id but no result to record. Their notes are recorded all the same.
        self.waiting: list[Result] = []
        self._ids: list[int] = []
        # The rows that have no id and no result, but notes; and those without an id that need a column that is missing.
        self._unkept: list[int] = []
        self._short_rows: list[int] = []
        self._missing_headers: dict[str, None] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def _known_numbers(self, column: Column) -> list[float]:
        """The limits and results that the study has for an objective, which show its scale."""
        if column.kind != "value":
            return []
        objective = self._goals.objectives[column.key]
        told = [trial.values[column.key] for trial in self._optimizer.trials if trial.values]
        return [each for each in (objective.low, objective.high, objective.target, *told) if each is not None]

    def results(self) -> list[Result]:
        """The results of the rows that are filled in and have no problem. Call it once."""
        table = self._table
        lacking = [header for name, header in self._columns.headers.items() if not self._table.has_parameter(name)]
        strangers = [each.header for each in table.extra.values() if each.in_place_of_a_parameter]
        if strangers and lacking:
            self.warnings.append(
                f"the sheet has no column for {shortened(', '.join(lacking))}, "
                f"and these columns are only kept as notes: {shortened(', '.join(strangers))}"
            )
        self.notes += table.notes
        self.warnings += [*filter(None, (each.warning() for each in table.extra.values())), *table.warnings]
        results = [result for row in table.rows if not _is_comment(row) and (result := self._result(row)) is not None]
        if self._short_rows:
            needed = shortened(", ".join(map(repr, self._missing_headers)))
            cause = Message(f"a row with no id needs the column {needed}; ", COLUMN_OPTION, " maps another header")
            self._problems.add(cause, listed_rows(self._short_rows))
        if names := dict.fromkeys(name for result in (*results, *self.waiting) for name in result.notes):
            self.notes.append(
                f"kept as notes, which the search does not read: {shortened(', '.join(map(repr, names)))}"
            )
        if self._unkept:
            self.notes.append(f"{listed_rows(self._unkept)}: with no id and no result, there is no trial for the notes")
        if comments := [row.number for row in table.rows if _is_comment(row)]:
            self.notes.append(f"{listed_rows(comments)}: skipped, with no trial's id, setting or result")
        self.notes += self._points.notes
        return results

    def knows_no_id(self) -> bool:
        """Whether the study has none of the ids that ``results`` met. One unknown id alone is more likely a typo."""
        return len(self._ids) > 1 and min(self._ids) >= len(self._optimizer.trials)

    def doubt_about_ids(self) -> str | None:
        """Why the ids that ``results`` met seem to be another study's or the lab's own, if they do."""
        if self._ids and self._table.study_id not in (None, self._study.study_id):
            return "another study wrote the workbook"
        if not self._points.evidence:
            return None
        strangers = [each.header for each in self._table.extra.values() if each.in_place_of_a_parameter]
        if len(strangers) > 1 and not any(map(self._table.has_parameter, self._space.names)):
            return f"it has none of the parameters, but {shortened(', '.join(strangers))}"
        weights = [weight for weight, _ in self._points.evidence]
        if ids_are_plausible(weights):
            return None
        result = self._points.evidence[weights.index(min(weights))][1]
        return f"{result.place} is unlike trial {result.trial_id} ({shortened('; '.join(result.edits))})"

    def _result(self, row: Row) -> Result | None:
        """The row's result, or ``None`` if the row has a problem or still waits for a value."""
        found, before = self._problems.found, len(self._problems.found)
        result, trial = Result(f"row {row.number}", None, self._goals, row=row.number), None
        if ID in row.cells:
            with self._table.at(row, ID):
                result.trial_id = self._id(row.cells[ID])
                self._ids.append(result.trial_id)
                trial = find_trial(self._optimizer, result.trial_id)
        # An export that is older than the dropping of an objective has gaps in its column, which are no notes.
        result.notes = {
            name: text for name, text in row.notes.items() if not (name in self._dropped and is_not_measured(text))
        }
        self._read_values(row, result, trial)
        self._read_state(row, result, trial)
        self._read_details(row, result)
        if self._waits(result, trial) and len(found) == before:
            self._leave_waiting(row, result, trial)
            return None
        self._points.read(row, result, trial)
        if not result.fails or len(found) > before:
            self._read_constraints(row, result, trial)
        if ID not in row.cells and len(found) == before and not self._has_parameters(result):
            return None
        return result if len(found) == before else None

    def _waits(self, result: Result, trial: Trial | None) -> bool:
        """A trial's row waits until no result is empty, unless it fills a gap. An earlier row never needs them all."""
        if trial is None or not result.values:
            return not result.values
        return bool(result.empty) and None not in result.values.values() and not result.only_fills_gaps(trial)

    def _read_values(self, row: Row, result: Result, trial: Trial | None) -> None:
        recorded = (trial.values if trial else None) or {}
        for column in self._columns.results:
            name, cell = column.key, row.cells.get(column)
            if cell is None:
                result.empty += [self._columns.header(column)] if column in self._table.present else []
            elif self._table.meanings.of(cell) is not None:
                result.notes[f"{name} as written"] = str(cell.strip())
            result.says_nan |= is_nan(cell or "")
            result.values |= read_result(self._table, row, column, self._numbers, recorded.get(name))

    def _read_details(self, row: Row, result: Result) -> None:
        """Reads the columns that an export adds. In a user's own sheet they may mean anything, and are notes."""
        fields, result.state = dict(row.fields), row.state
        if result.state is not None:
            del fields["state"]
            fields.pop("id", None)  # another study's numbering is of no use here
            for name in TIMES:
                if time := _time(fields.get(name, "")):
                    result.times[name] = time
                    del fields[name]
        if result.state not in (None, "pending") or result.fails:
            result.reason = fields.pop("reason", None)
        result.notes = fields | result.notes
        if COST in row.cells:
            with self._table.at(row, COST):
                result.cost = self._numbers[COST].read(row.cells[COST])
                checks.finite("a cost", result.cost.value, 0)

    def _read_state(self, row: Row, result: Result, trial: Trial | None) -> None:
        """The ``state`` column changes no trial. It only marks an earlier failure, as in another study's export."""
        state = row.state
        if state == "failed" and ID not in row.cells and not result.values:
            result.values[self._goals.first] = None
        if trial is None or any(former.state == state for former in self._study.former_results(trial.id)):
            return
        if state in ("failed", "cancelled") and state != trial.state:
            call = Term("fail() or cancel()", "the command 'fail' or 'cancel'")
        elif state == "stopped" and trial.state == "pending" and self._optimizer.steps:
            call = Term("stop()", "the command 'stop'")
        else:
            return
        self.warnings.append(Message(f"{result.place}: the state {state!r} is ignored; use ", call))

    def _leave_waiting(self, row: Row, result: Result, trial: Trial | None) -> None:
        """Counts a row that lacks results, and warns of what in it goes unrecorded."""
        if trial is None:
            self.unfilled += 1
            self._unkept += [row.number] if result.notes else []
            return
        self.waiting.append(result)
        if result.values and trial.state == "complete" and not result.changed_values(trial):
            self.known += 1
            self._point_out_edits(row, result, trial)
            return
        if trial.state == "stopped":
            self.stopped += 1
        else:
            self.unfilled += 1
        if result.values:
            self.warnings.append(result.why_waiting)
        else:
            self._point_out_edits(row, result, trial)

    def _point_out_edits(self, row: Row, result: Result, trial: Trial) -> None:
        """A row without a value records nothing, so its mistakes are only warned of, and do not hold up the others."""
        found, before = self._problems.found, len(self._problems.found)
        self._points.read(row, result, trial)
        changes = [*result.edits, *(problem.without_row for problem in found[before:])]
        del found[before:]
        if trial.state == "pending" and any(column.kind == "constraint" for column in row.cells):
            changes.append("its constraints")
        if changes and trial.state == "stopped":
            opening = f"{result.place}: trial {trial.id} was stopped, and keeps its settings. This is not recorded: "
            self.warnings.append(Message(opening, abridged(changes)))
        elif changes:
            lacks = "lacks a result" if result.values else "has no value"
            opening = f"{result.place} {lacks}, so this is not recorded for trial {trial.id}: "
            self.warnings.append(Message(opening, abridged(changes), ". Tell the row again with its value"))

    def _id(self, cell: str) -> int:
        number = self._numbers[ID].read(cell) if looks_like_number(cell) else None
        if number is None or not number.value.is_integer():
            raise ValueError(
                Message(
                    f"{shortened(cell.strip())!r} is not a trial's id; leave it empty for an earlier result, or pass ",
                    option("ids", "ignore"),
                )
            )
        return int(number.shown)

    def _read_constraints(self, row: Row, result: Result, trial: Trial | None) -> None:
        count = max((column.key for column in self._table.present if column.kind == "constraint"), default=0)
        columns = [Column("constraint", number + 1) for number in range(count)]
        if trial is not None and trial.state == "complete":  # it may date from when fewer were measured
            while len(columns) > len(trial.constraints or ()) and columns[-1] not in row.cells:
                columns.pop()
        if columns and not any(column in row.cells for column in columns):
            if trial is None or trial.state != "complete":
                self.warnings.append(f"{result.place} has a value but no constraints, so it counts as feasible")
            return
        for column in columns:
            with self._table.at(row, column):
                if column not in row.cells:
                    raise ValueError("it is missing; give every constraint, or leave the value empty until you can")
                result.constraints.append(read_constraint(row.cells[column], self._numbers[column]))

    def _has_parameters(self, result: Result) -> bool:
        """Whether a row without an id has its parameters; if not, the sheet is refused. A sum under the table, or a
        misspelt header, must not be learnt as a point.
        """
        space, params = self._space, result.params or {}
        inactive = {space.names[index] for index in space.conditions.inactive(space.encode(params)[0].tolist())}
        missing = [name for name in space.names if name not in params and name not in inactive]
        if not params:
            self._problems.add("it has a value, but neither an id nor parameters", row=result.row)
        elif lacking := [name for name in missing if not self._table.has_parameter(name)]:
            self._short_rows.append(result.row or 0)
            self._missing_headers |= dict.fromkeys(self._columns.headers[name] for name in lacking)
        elif missing and not space.named:
            headers = shortened(", ".join(repr(self._columns.headers[name]) for name in missing))
            self._problems.add(f"a row with no id needs a setting under {headers}", row=result.row)
        else:
            return True
        return False
