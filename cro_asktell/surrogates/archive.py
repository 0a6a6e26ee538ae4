"""The data that surrogates and algorithms read: every trial's coordinates and results, as arrays."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..record import Goals
from ..space import Array, Geometry, Mask

Rows: TypeAlias = NDArray[np.intp]

CANCELLED, PENDING, FAILED, COMPLETE = range(4)
_CODES = {"cancelled": CANCELLED, "pending": PENDING, "failed": FAILED, "complete": COMPLETE, "stopped": COMPLETE}
# The share of a forecast's variance that counts as noise. With all of it, stopped trials would count for too little.
FORECAST_NOISE_SHARE = 0.5


def _grown(array: NDArray[Any], rows: int) -> NDArray[Any]:
    larger = np.empty((rows, *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger


class Archive:
    """A copy of the record in growing arrays. Row ``i`` is trial ``i``, so the record alone determines it."""

    def __init__(self, geometry: Geometry, goals: Goals, point_of: Callable[[int], Array]) -> None:
        self.geometry, self.goals, self.count = geometry, goals, 0
        # Made on first use: a search with too many parameters to model would only double its memory by keeping them.
        self._points: Array | None = None
        self._point_of = point_of
        self._losses = np.empty(0)
        self._measured = np.empty((0, len(goals.names)))
        self._violations = np.empty(0)
        self._states = np.empty(0, dtype=np.int8)
        # The stopped trials. They count as complete, but their losses are forecasts, with this standard deviation.
        self.forecast_stds: dict[int, float] = {}
        # Their share of the results.
        self.stopped_share = 0.0
        # What was computed from the results, such as the models behind ``predict``. It is dropped when one changes.
        self.derived: dict[Any, Any] = {}
        # The ``Transfer`` from the earlier studies, if the search learns from any.
        self.transfer: Any = None
        # The ``CostModel`` for the trial that is being chosen, if the search plans by cost.
        self.cost_model: Any = None
        self._constraints: dict[int, tuple[float, ...]] = {}

    def put(
        self,
        row: int,
        point: Array,
        state: str,
        loss: float,
        measured: list[float],
        constraints: tuple[float, ...],
        violation: float,
    ) -> None:
        """Append the next row, or overwrite an earlier one."""
        if row == len(self._states):
            rows = 64 + row + row // 4
            self._points = None if self._points is None else _grown(self._points, rows)
            self._losses, self._measured = _grown(self._losses, rows), _grown(self._measured, rows)
            self._violations, self._states = _grown(self._violations, rows), _grown(self._states, rows)
        if _CODES[state] == COMPLETE or (row < self.count and self._states[row] == COMPLETE):
            self.derived.clear()
        self.count = max(self.count, row + 1)
        self.forecast_stds.pop(row, None)
        if self._points is not None:
            self._points[row] = self.geometry.fill(point)
        self._losses[row], self._measured[row], self._states[row] = loss, measured, _CODES[state]
        self._violations[row] = violation
        if constraints:
            self._constraints[row] = constraints
        else:
            self._constraints.pop(row, None)

    def put_forecast(self, row: int, loss: float, measured: float, std: float) -> None:
        """Give a stopped trial its forecast final loss and that forecast's standard deviation. For one objective."""
        if (self._losses[row], self.forecast_stds.get(row)) != (loss, std):
            self._losses[row], self._measured[row], self.forecast_stds[row] = loss, measured, std
            self.derived.clear()

    @property
    def points(self) -> Array:
        if self._points is None:
            points = np.array([self._point_of(row) for row in range(self.count)]).reshape(-1, self.geometry.size)
            self._points = _grown(self.geometry.fill(points), len(self._states))
        return self._points[: self.count]

    @property
    def losses(self) -> Array:
        """Lower is better. NaN where there is no value; minus infinity is a value."""
        return self._losses[: self.count]

    @property
    def measured(self) -> Array:
        """The results as they were told, with a column for each objective. NaN where one was not measured."""
        return self._measured[: self.count]

    @property
    def violations(self) -> Array:
        """How far each trial is from feasible. It is zero only for one that the search may try to better."""
        return self._violations[: self.count]

    @property
    def states(self) -> NDArray[np.int8]:
        return self._states[: self.count]

    def forecast_variances(self, rows: Rows, warp: Callable[[Array], Array]) -> Array:
        """The noise variance that each row's warped loss has for being a forecast. It is zero for a real result."""
        losses, stds = self.losses[rows], np.array([self.forecast_stds.get(row, 0.0) for row in rows.tolist()])
        return np.asarray(FORECAST_NOISE_SHARE * ((warp(losses + stds) - warp(losses - stds)) / 2) ** 2)

    def predict_costs(self, points: Array) -> Any:
        """The ``CostPrediction`` for these points, or ``None`` if the search does not plan by cost."""
        return None if self.cost_model is None else self.cost_model.predict(points)

    def rows(self, state: int) -> Rows:
        return np.flatnonzero(self.states == state)

    def is_partial(self, rows: Rows) -> Mask:
        """Which of these complete rows lack a result that is sought or has bounds. Stopped trials have a forecast."""
        judged = [self.goals.names.index(name) for name in self.goals.judged]
        return np.asarray(np.isnan(self._measured[rows][:, judged]).any(axis=1))

    def constraints(self, rows: Rows) -> Array:
        """A column for each objective's bound and then each constraint, with NaN where a trial lacks it."""
        reported = [self._constraints.get(row, ()) for row in rows.tolist()] if self._constraints else []
        table = np.full((len(rows), max(map(len, reported), default=0)), np.nan)
        for position, values in enumerate(reported):
            table[position, : len(values)] = values
        return table
