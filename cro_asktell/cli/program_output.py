"""Reading a program's interim results and its final result from its output."""

import json
import math
import re
import threading
from collections import deque

from ..common.messages import for_command_line
from ..driver.evaluation import Advice, Answer, InterimResults, extra_keys, read_answer
from ..record import VALUE, Goals
from ..sheets.messages import shortened

STEP = "step"
# Fortran writes D or Q for E, and leaves the letter out to make room for a third digit, as in 1.5+103.
_FORTRAN_NUMBER = re.compile(r"([+-]?[0-9.]+)[dDqQ]([+-]?[0-9]+)|([+-]?[0-9]*\.[0-9]*)([+-][0-9]{3})")
# When more interim results than this are waiting, the oldest are read without asking for advice.
_MOST_UNREAD = 200


def read_number(text: str) -> float:
    """A number as Python, C or Fortran prints it. The ``ValueError`` says what else it is."""
    if text and not text.strip("*"):
        raise ValueError("Fortran prints stars for a number that is too wide for its field")
    fortran = _FORTRAN_NUMBER.fullmatch(text)
    try:
        return float("e".join(filter(None, fortran.groups())) if fortran else text)
    except ValueError:
        raise ValueError("it is not a number") from None


def is_interim(line: str) -> bool:
    return line.startswith("{") and f'"{STEP}"' in line


class InterimReader:
    """Finds the interim results among a program's lines, and says when the program should be stopped.

    One thread hands it the lines. Another reads them, so that slow advice never blocks the program's output.
    """

    def __init__(self, goals: Goals, steps: int, advice: Advice | None) -> None:
        self._goals, self._steps, self._course = goals, steps, InterimResults(goals.first, steps, advice)
        self._unread: deque[str] = deque()
        self._lock = threading.Lock()
        self._mistake: str | None = None
        self._warnings: tuple[str, ...] = ()
        # Whether the program was ended because we stopped it early.
        self.cut_short = False

    def hear(self, line: str) -> None:
        if is_interim(line := line.strip()):
            with self._lock:
                self._unread.append(line)
                if len(self._unread) > _MOST_UNREAD:
                    self._read(self._unread.popleft())

    @property
    def has_unread(self) -> bool:
        return bool(self._unread)

    def next_says_stop(self) -> bool:
        """Reads the next line, and returns whether to end the program: on advice, or because the line is a mistake."""
        with self._lock:
            is_new = self._read(self._unread.popleft())
        return self._mistake is not None or (is_new and self._course.should_stop())

    def _fields(self, line: str) -> tuple[object, dict[str, object]] | None:
        """A line's step and result, or ``None``. A log line in JSON may have a step too, but has no result."""
        try:
            fields = json.loads(line)
        except (ValueError, RecursionError):
            return None
        if isinstance(fields, dict) and STEP in fields:
            for name in (self._goals.first, VALUE):
                if name in fields and name != STEP:
                    extras = {key: fields[key] for key in extra_keys(self._goals) if key in fields}
                    return fields[STEP], {VALUE: fields[name], **extras}
        return None

    def _read(self, line: str) -> bool:
        """Returns whether the line has added to the curve."""
        if self._mistake is not None or (fields := self._fields(line)) is None:
            return False
        step, result = fields
        try:
            if isinstance(step, bool) or not isinstance(step, int | float) or not (step >= 1 and step % 1 == 0):
                raise ValueError("steps are whole numbers, and count from 1")
            if step > self._steps:
                self._warnings = (f"the program prints steps beyond the study's {self._steps}; they are ignored",)
                return False
            answer = read_answer(result, self._goals)
            if answer.error is not None:  # a line of a log may mean something else by "cost", so the run goes on
                ignored = "the cost in an interim result is ignored, since it is negative or no number"
                answer = answer._replace(error=None, states_cost=False, warnings=(*answer.warnings, ignored))
            self._course.note(int(step), answer)
        except (ValueError, TypeError) as error:
            why = shortened(for_command_line(error))
            self._mistake = f"the line {shortened(line)!r} is not an interim result: {why}"
        return self._mistake is None

    def answer(self, ending: Answer, last_line: str | None) -> Answer:
        """The trial's answer, in the light of all its interim results.

        ``ending`` is what the program's end says by itself. ``last_line`` is given if its exit status was 0.
        """
        while self._unread:
            self._read(self._unread.popleft())
        latest, is_whole = self._course.latest, self._course.last_step == self._steps
        if self._mistake is not None:
            ending = Answer(reason=self._mistake, fault="unclear")
        elif self.cut_short and not is_whole:  # a result that it printed on the way out is not a full evaluation's
            ending = Answer(stopped=True)
        elif ending.reason is not None and latest is not None:
            ended_well = last_line is not None and (is_whole or self._fields(last_line) is not None)
            ending = latest if ended_well or self.cut_short else ending
        return self._course.ended_by(ending._replace(warnings=ending.warnings + self._warnings))


def read_result(line: str, goals: Goals, file: str | None = None) -> Answer:
    """Reads the last line of the output or of a file, a number or JSON. Anything else gives a failure that says why."""
    if not line:
        return Answer(reason="the program printed no result" if file is None else f"{file} is empty")
    is_json = line.startswith("{" if goals.plain else ("{", "["))
    try:
        if is_json:
            return read_answer(json.loads(line), goals)
        number = read_number(line)
        return read_answer(dict.fromkeys(goals.names, number) if math.isnan(number) else number, goals)
    except (ValueError, TypeError, RecursionError) as error:
        form = ", ".join(f"{json.dumps(name, ensure_ascii=False)}: ..." for name in goals.names)
        why = (
            shortened(for_command_line(error))
            if is_json or not line.strip("*")
            else f"expected {'a number or ' * (len(goals.names) == 1)}{{{form}}}"
        )
        return Answer(reason=f"the last line of {file or 'output'}, {shortened(line)!r}, is not a result: {why}")
