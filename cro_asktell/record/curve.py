"""A trial's learning curve: the results that it reported on the way."""

import bisect
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any


def first_finite(reports: Iterator[tuple[int, float]]) -> tuple[int, float] | None:
    return next((report for report in reports if math.isfinite(report[1])), None)


class Curve:
    """The interim results of one trial, by step. It is not empty, and never changes.

    A report must cost the same however long the curve is. So a curve shares the lists of its earlier reports with
    the one that it grew from, and reads only its own part of them. Its last report, which is often replaced, is kept
    apart. Any thread may read a curve, but only one at a time may extend it.
    """

    def __init__(self, values: Mapping[int, float]) -> None:
        """``values`` is in the order of the steps."""
        self._steps, self._values = list(values), list(values.values())
        self.last_step, self.last_value = self._steps.pop(), self._values.pop()
        self._earlier = len(self._steps)

    @property
    def values(self) -> dict[int, float]:
        """A new mapping from step to result, in the order of the steps."""
        values = dict(zip(self._steps[: self._earlier], self._values, strict=False))
        values[self.last_step] = self.last_value
        return values

    @property
    def last_finite(self) -> tuple[int, float] | None:
        """The last step whose result is a finite number, and that result."""
        return first_finite(self.back_from(self.last_step))

    def back_from(self, step: int) -> Iterator[tuple[int, float]]:
        """The steps up to this one and their results, the latest first."""
        if step >= self.last_step:
            yield self.last_step, self.last_value
        for place in reversed(range(bisect.bisect_right(self._steps, step, hi=self._earlier))):
            yield self._steps[place], self._values[place]

    def on_from(self, step: int) -> Iterator[tuple[int, float]]:
        """The steps from this one on, and their results."""
        for place in range(bisect.bisect_left(self._steps, step, hi=self._earlier), self._earlier):
            yield self._steps[place], self._values[place]
        if step <= self.last_step:
            yield self.last_step, self.last_value

    def with_report(self, step: int, value: float) -> "Curve":
        if step < self.last_step:
            if next(self.back_from(step), None) == (step, value):
                return self
            return Curve(dict(sorted((self.values | {step: value}).items())))
        grown = Curve({step: value})
        grown._steps, grown._values, grown._earlier = self._steps, self._values, self._earlier
        if step > self.last_step:
            if len(self._steps) > self._earlier:  # another curve has grown from this one
                grown._steps, grown._values = self._steps[: self._earlier], self._values[: self._earlier]
            grown._steps.append(self.last_step)
            grown._values.append(self.last_value)
            grown._earlier += 1
        return grown

    def after(self, earlier: Mapping[int, float]) -> "Curve":
        """This curve joined to that of an earlier attempt, whose reports stand up to the step at which it begins."""
        first = self._steps[0] if self._earlier else self.last_step
        kept = sorted((step, value) for step, value in earlier.items() if step < first)
        return Curve(dict(kept) | self.values) if kept else self

    def __getstate__(self) -> dict[str, Any]:
        """Users' pickles of results hold this."""
        return {"values": self.values, "last_step": self.last_step}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Curve.__init__(self, state["values"])

    @cached_property
    def text(self) -> str:
        """The curve as a study file holds it: the results between spaces, with ``step:`` in front after a gap."""
        values = self.values
        return " ".join(
            repr(value) if step == before + 1 else f"{step}:{value!r}"
            for before, (step, value) in zip([0, *values], values.items(), strict=False)
        )

    @classmethod
    def from_text(cls, text: str, steps: int) -> "Curve":
        values, last = {}, 0
        for word in text.split():
            named, _, value = word.rpartition(":")
            if not last < (step := int(named) if named else last + 1) <= steps:
                raise ValueError(f"the curve has the step {step} after {last}, in a study of {steps} steps")
            values[last := step] = float(value)
        if not values:
            raise ValueError("the curve is empty")
        curve = cls(values)
        vars(curve)["text"] = text
        return curve
