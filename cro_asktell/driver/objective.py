"""Calling the user's function where it runs, and reading what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from .. import checks
from ..space import Params


class Answer(NamedTuple):
    """What came of one evaluation. A ``reason`` fails the trial."""

    value: float | None = None
    constraints: tuple[float, ...] | None = None
    reason: str | None = None
    # Whose fault a failure is. What is "unclear" may be the set-up's, and a "kill" is worth another attempt.
    fault: Literal["point", "unclear", "kill"] = "point"


# Takes a trial's id and its parameters.
Evaluate: TypeAlias = Callable[[int, Params], Answer]


def read_answer(result: Any) -> Answer:
    """From a number, or from ``{"value": ..., "constraints": [...]}``."""
    if isinstance(result, float) or not isinstance(result, Mapping):
        return Answer(checks.number("the objective's result", result))
    if "value" not in result or not set(result) <= {"value", "constraints"}:
        raise ValueError(f'the objective may return the keys "value" and "constraints", but it returned {result!r}')
    value = checks.number("the objective's value", result["value"])
    return Answer(value, checks.constraint_values(result.get("constraints")))


@dataclass(frozen=True)
class Objective:
    """``catch`` applies in the worker, so that it never mistakes an executor's own trouble for a bad point."""

    f: Callable[[Params], Any]
    catch: tuple[type[BaseException], ...]

    def evaluate(self, trial_id: int, params: Params) -> Answer:
        try:
            result = self.f(params)
        except KeyboardInterrupt:
            raise
        except self.catch as error:
            return Answer(reason=f"{type(error).__name__}: {error}")
        try:
            return read_answer(result)
        except (TypeError, ValueError) as error:
            error.add_note(f"trial {trial_id} returned {result!r}")
            raise
