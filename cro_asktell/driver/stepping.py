"""Evaluating a function that yields a result for each step."""

import contextlib
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from ..record.curve import Curve
from ..space import Params
from .evaluation import Advice, Answer, Evaluation


class Course:
    """The interim results of one evaluation, gathered where it runs."""

    def __init__(self, name: str, advice: Advice | None) -> None:
        self._name, self._advice = name, advice
        self.curve: Curve | None = None
        # That of the highest step. It is the result, unless another follows.
        self.latest: Answer | None = None

    @property
    def last_step(self) -> int:
        return 0 if self.curve is None else self.curve.last_step

    def note(self, step: int, answer: Answer) -> None:
        value = answer.value[self._name] if isinstance(answer.value, dict) else answer.value
        assert value is not None
        self.curve = Curve({step: float(value)}) if self.curve is None else self.curve.with_report(step, float(value))
        if step == self.curve.last_step:
            self.latest = answer

    def should_stop(self) -> bool:
        return self._advice is not None and self.curve is not None and self._advice(self.curve)


@dataclass(frozen=True)
class SteppedEvaluation(Evaluation):
    steps: int

    def evaluate(self, trial_id: int, params: Params, advice: Advice | None = None) -> Answer:
        try:
            result = self.f(params)
        except self.catch as error:
            return self.failure(error)
        if not isinstance(result, Generator):
            return self.read(trial_id, result)
        course = Course(self.goals.first, advice)
        with contextlib.closing(result):
            answer = self._follow(trial_id, result, course)
            try:
                result.close()  # its clean-up is part of f
            except self.catch as error:
                answer = self.failure(error)
        return answer._replace(curve=course.curve)

    def _follow(self, trial_id: int, results: Generator[Any, None, Any], course: Course) -> Answer:
        """It is resumed after the last step too, so that the code behind its loop runs."""
        while True:
            try:
                result = next(results)
            except StopIteration as end:
                if end.value is not None:
                    return self.read(trial_id, end.value)
                break
            except self.catch as error:
                return self.failure(error)
            if course.latest is not None and course.last_step == self.steps:
                returned = self._returned_next(trial_id, results)
                counts = f"it is closed, and step {self.steps}" if returned is None else "what it returns"
                warning = f"f yields more than steps={self.steps} results; {counts} counts"
                return (returned or course.latest)._replace(warning=warning)
            course.note(step := course.last_step + 1, self.read(trial_id, result, f"yielded, at step {step},"))
            if course.should_stop():
                return Answer(stopped=True)
        if course.latest is None:
            raise ValueError(f"f yielded nothing for trial {trial_id}; yield a result after each step, or NaN")
        return course.latest

    def _returned_next(self, trial_id: int, results: Generator[Any, None, Any]) -> Answer | None:
        """One yield too many, such as an epoch 0, must not cost the constraints. No error here may cost the result."""
        with contextlib.suppress(Exception):
            try:
                next(results)
            except StopIteration as end:
                return None if end.value is None else self.read(trial_id, end.value)
        return None
