"""Picking named results out of a log with regular expressions."""

import json
import math
import re
from collections import deque
from collections.abc import Sequence

from ..common.messages import for_command_line
from ..driver.evaluation import COST, Answer, ended_early, read_answer
from ..record import VALUE, Goals
from ..sheets.messages import shortened, suggestion
from .program_output import STEP, InterimReader, read_number

CONSTRAINT = "constraint"


class _Pattern:
    """One expression, with the name of what each of its groups holds."""

    def __init__(self, text: str, goals: Goals) -> None:
        try:
            self.regex = re.compile(text, re.MULTILINE)
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"--result-pattern '{text}' is not a regular expression: {error}") from None
        self.lines = 1 + text.count(r"\n") + text.count("\n")
        # A group's name cannot hold a blank or a sign, as an objective's can.
        spelled = {re.sub(r"\W|^(?=\d)", "_", name): name for name in goals.names}
        only = {VALUE: goals.first} if len(goals.names) == 1 else {}
        known = {COST: COST, STEP: STEP, **only, **spelled, **{name: name for name in goals.names}}
        self.names: dict[str | int, str] = {}
        for group in self.regex.groupindex:
            if group not in known and not group.startswith(CONSTRAINT):
                advice = suggestion(group, [*spelled, CONSTRAINT, COST])
                raise ValueError(f"--result-pattern '{text}' names {group!r}, which is not an objective; {advice}")
            self.names[group] = known.get(group, group)
        if not self.names and self.regex.groups == 1 and only:
            self.names[1] = goals.first
        if not self.names:
            example = f"(?P<{next(iter(spelled))}>\\S+)"
            raise ValueError(f"--result-pattern '{text}' must name what it picks with a group such as {example}")


class ResultPatterns:
    """The expressions of ``--result-pattern``, checked against the study.

    Attributes:
        names: All that they pick, in the order given: objectives, constraints and the cost, but not the step.
    """

    def __init__(self, texts: Sequence[str], goals: Goals, steps: int | None, *, in_file: bool) -> None:
        self.goals, self.steps = goals, steps
        self.patterns = [_Pattern(text, goals) for text in texts]
        picked = dict.fromkeys(name for pattern in self.patterns for name in pattern.names.values())
        self.has_steps = STEP in picked and STEP not in goals.names
        self.names = [name for name in picked if not (name == STEP and self.has_steps)]
        if missing := [name for name in goals.judged if name not in picked]:
            raise ValueError(f"no --result-pattern picks {', '.join(map(repr, missing))}; give one for each objective")
        if self.has_steps and steps is None:
            raise ValueError("a --result-pattern can pick the step only in a study with steps")
        if self.has_steps and in_file:
            raise ValueError("steps are read from standard output only; drop --result-file, or the group 'step'")
        stepped = [pattern.names.values() for pattern in self.patterns if STEP in pattern.names.values()]
        if self.has_steps and not all(goals.first in names for names in stepped):
            raise ValueError("a --result-pattern that picks the step must pick that step's result too")


class Matches:
    """What the patterns find in one log. The last match of each name counts, since solvers print as they converge."""

    def __init__(self, patterns: ResultPatterns, interim: InterimReader | None) -> None:
        self._patterns, self._goals, self._interim = patterns, patterns.goals, interim
        self._recent: deque[str] = deque(maxlen=max(pattern.lines for pattern in patterns.patterns))
        self._found: dict[str, str] = {}
        # The step of the result that was found last, unless that is a final one.
        self._step: int | None = None

    def hear(self, line: str) -> None:
        self._recent.append(line)
        for pattern in self._patterns.patterns:
            text = line if pattern.lines == 1 else "\n".join(list(self._recent)[-pattern.lines :])
            for match in pattern.regex.finditer(text):
                found = {name: match[group] for group, name in pattern.names.items() if match[group] is not None}
                self._note({name: each.strip() for name, each in found.items()})

    def _note(self, found: dict[str, str]) -> None:
        first, step = self._goals.first, None
        if self._interim is not None and self._patterns.has_steps and STEP in found:
            # A table's header is no step, and step 0 is the state before the first.
            if not (
                found[STEP].isdecimal() and len(found[STEP]) < 16 and (step := int(found[STEP])) and first in found
            ):
                return
            try:
                value: float | str = read_number(found[first])
            except ValueError:
                value = found[first]
            self._interim.hear(json.dumps({STEP: step, VALUE: value}))
            if step > (self._patterns.steps or 0):
                return
        if first in found:
            self._step = step
        self._found |= found

    def answer(self, source: str) -> Answer:
        """The result, or a failure that says what is wrong. ``source`` names the log."""
        goals, numbers, faults = self._goals, dict[str, float](), []
        for name in self._patterns.names:
            if name in self._found:
                try:
                    numbers[name] = read_number(self._found[name])
                except ValueError as error:
                    faults.append(f"{source} gives {shortened(self._found[name])!r} for {name}, but {error}")
            elif name in goals.judged or (name not in goals.names and name != COST):
                faults.append(f"no line of {source} matches the pattern for {name}")
        result: dict[str, object] = {name: numbers.get(name) for name in goals.names}
        if any(math.isnan(numbers.get(name, 0)) for name in goals.names):  # a bad point, whatever else is missing
            return read_answer(result, goals)
        if constraints := [each for name, each in numbers.items() if name not in goals.names and name != COST]:
            result["constraints"] = constraints
        if COST in self._patterns.names:
            result[COST] = numbers.get(COST)
        try:
            if not faults:
                caveat = ended_early(self._step, self._patterns.steps) if self._step and self._patterns.steps else None
                return read_answer(result, goals)._replace(caveat=caveat)
        except (TypeError, ValueError) as error:
            faults.append(for_command_line(error))
        others = ", ".join(f"{name} = {each}" for name, each in numbers.items())
        return Answer(reason=f"{faults[0]}, with {others}" if others else faults[0])
