"""What a study measures, what it seeks, and what it can accept."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ..common import checks
from ..common.messages import Message, Term, literal, prefixed
from ..space import Array

Direction: TypeAlias = Literal["minimize", "maximize"]
DIRECTIONS = ("minimize", "maximize")
# The name of the result in a study that names none.
VALUE = "value"
# A trial's results by the objectives' names. ``None`` means that one was not measured.
Values: TypeAlias = dict[str, float | None]


@dataclass(frozen=True)
class Objective:
    """What you want of one named result. Without a direction or a target, the result is only measured.

    Args:
        direction: ``"minimize"`` or ``"maximize"``.
        target: A value to come as close to as possible. Give it in place of ``direction``.
        low: A trial whose result is below this is infeasible.
        high: A trial whose result is above this is infeasible.
    """

    direction: Direction | None = None
    _: KW_ONLY
    target: float | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        with prefixed(Term("Objective: ", "")):
            self._check()

    def _check(self) -> None:
        if self.direction is not None:
            checks.one_of("direction", self.direction, DIRECTIONS)
        for name in ("target", "low", "high"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.finite(name, value))
        if self.direction is not None and self.target is not None:
            raise ValueError("direction and target exclude each other; drop one")
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        if low > high:
            raise ValueError(f"low ({low}) is above high ({high}); swap them")
        if self.target is not None and not low <= self.target <= high:
            raise ValueError(f"the target {self.target} lies outside what is acceptable, {low} to {high}")


ObjectivesLike: TypeAlias = Mapping[str, str | Objective]


def loss_of(objective: Objective, value: Any) -> Any:
    """A result, or an array of results, turned so that lower is better."""
    if objective.target is not None:
        return abs(value - objective.target)
    return -value if objective.direction == "maximize" else value


def aim_of(name: str, objective: Objective) -> str:
    """One objective in words, such as ``maximize yield (at least 50)``."""
    aim = (
        f"{objective.direction or 'measure'} {name}"
        if objective.target is None
        else f"bring {name} to {objective.target:g}"
    )
    bounds = [
        f"{word} {bound:g}"
        for word, bound in (("at least", objective.low), ("at most", objective.high))
        if bound is not None
    ]
    return f"{aim} ({' and '.join(bounds)})" if bounds else aim


def _objective(name: Any, goal: Any) -> Objective:
    if not isinstance(name, str) or not name.strip():
        raise TypeError(Message("an objective's name must be a text that is not blank, got ", checks.describe(name)))
    if name == "constraints":
        raise ValueError("an objective cannot be named 'constraints', which is where a result lists those")
    if isinstance(goal, Objective):
        return goal
    if not isinstance(goal, str) or goal not in DIRECTIONS:
        close = difflib.get_close_matches(str(goal).lower(), DIRECTIONS, n=1, cutoff=0.5)
        expected = f"the goal of {name!r} must be 'minimize', 'maximize' or an Objective, got "
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise (ValueError if isinstance(goal, str) else TypeError)(Message(expected, checks.describe(goal), hint))
    return Objective("minimize" if goal == "minimize" else "maximize")


class Goals:
    """All of a study's objectives, and how its results are read and judged.

    An objective is *sought* if it has a direction or a target. The others are only measured, and may have bounds.
    """

    def __init__(self, given: ObjectivesLike) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(f'objectives must look like {{"cost": "minimize"}}, got {checks.describe(given)}')
        self.objectives = {name: _objective(name, goal) for name, goal in given.items()}
        self.names = list(self.objectives)
        self.sought = {
            name: each for name, each in self.objectives.items() if each.direction or each.target is not None
        }
        if not self.sought:
            raise ValueError("the objectives seek nothing; give at least one of them a direction or a target")
        # The objectives without whose results a trial cannot be judged.
        bounded = [name for name, each in self.objectives.items() if (each.low, each.high) != (None, None)]
        self.judged = list(dict.fromkeys([*self.sought, *bounded]))
        self.bound_count = len(self.margins(dict.fromkeys(self.names)))
        self.first = next(iter(self.sought))
        self.direction: Direction = self.sought[self.first].direction or "minimize"
        self.several = len(self.sought) > 1
        # Several objectives, or a target, need a model of each result. Otherwise one model of the loss will do.
        self.needs_front = self.several or any(each.target is not None for each in self.sought.values())
        # One unnamed number, as without ``objectives``.
        self.plain = self.objectives == {VALUE: Objective(self.direction)}

    @property
    def sign(self) -> float:
        """Turns a result of the first sought objective into one where lower is better, and back."""
        return 1.0 if self.direction == "minimize" else -1.0

    def checked_steps(self, steps: Any) -> int | None:
        if steps is None:
            return None
        if len(self.names) > 1 or self.needs_front:
            raise ValueError(
                Message(
                    "steps need one objective that is minimized or maximized: a curve that is cut short "
                    "cannot be placed on a front, beside a target or within bounds. Give a bound on another result "
                    "as constraints; or start a study without ",
                    Term("steps", "--steps"),
                    ", and run each trial to its end",
                )
            )
        return checks.integer("steps", steps, 1)

    def read(self, told: Any, what: str = VALUE) -> Values:
        """The results by name, from a mapping, a sequence in the declared order, or the one number.

        ``what`` names them in an error, and may be a ``Message``. Before one objective's name it is always written out.
        """
        is_list = (isinstance(told, Sequence) and not isinstance(told, str | bytes)) or getattr(told, "ndim", 0) == 1
        if isinstance(told, Mapping) or (hasattr(told, "keys") and all(isinstance(key, str) for key in told.keys())):  # noqa: SIM118
            self.check_names(list(told.keys()), what)
            told = [told[name] for name in self.names]
        elif len(self.names) == 1 and not (is_list and (len(told) == 1 or not self.plain)):
            return {self.names[0]: checks.number(what, told)}
        elif not is_list or len(told) != len(self.names):
            raise (ValueError if is_list else TypeError)(
                Message(
                    what,
                    f" must hold {len(self.names)} numbers, for {', '.join(map(repr, self.names))}, by name or in "
                    f"that order; got {f'{len(told)}: ' if is_list else ''}",
                    checks.describe(told),
                )
            )
        values = {
            name: None if each is None and len(self.names) > 1 else checks.number(f"{what} for {name!r}", each)
            for name, each in zip(self.names, told, strict=True)
        }
        if all(each is None for each in values.values()):
            hint = "; give at least one number, or else fail or cancel the trial"
            raise ValueError(Message(what, " has no objective that was measured", hint))
        return values

    def check_names(self, given: list[Any], what: str) -> None:
        for name in given:
            if name not in self.objectives:
                close = difflib.get_close_matches(str(name), self.names, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"the study has {', '.join(map(repr, self.names))}"
                raise ValueError(Message(what, f" names {name!r}, which is not an objective; {hint}"))
        if missing := [name for name in self.names if name not in given]:
            advice = "; give a number for every objective, or ", literal(None), " for one that was not measured"
            raise ValueError(Message(what, f" lacks {', '.join(map(repr, missing))}", *advice))

    def failure(self, values: Mapping[str, float | None]) -> str | None:
        """Why these values fail the trial, if one is NaN or infinite on the bad side. The text keeps the others."""
        for name, value in values.items():
            if value is None:
                continue
            if not (loss_of(self.sought[name], value) < math.inf if name in self.sought else value == value):
                others = ", ".join(
                    f"{other} = {each}"
                    for other, each in values.items()
                    if other != name and each is not None and each == each
                )
                which = "the value" if len(values) == 1 else name
                return f"{which} was {value}, with {others}" if others else f"{which} was {value}"
        return None

    def margins(self, values: Values) -> tuple[float, ...]:
        """The objectives' bounds as constraints. Each is divided by its own size, so that units do not matter."""
        margins = []
        for name, each in self.objectives.items():
            width = each.high - each.low if each.low is not None and each.high is not None else 0.0
            value = values[name]
            for side, bound in ((-1, each.low), (1, each.high)):
                if bound is not None:
                    margins.append(math.nan if value is None else side * (value - bound) / (width or abs(bound) or 1.0))
        return tuple(margins)

    def losses(self, measured: Array) -> Array:
        """From rows of every objective's result, a column for each one that is sought."""
        columns = [loss_of(each, measured[..., self.names.index(name)]) for name, each in self.sought.items()]
        return np.stack(columns, -1)
