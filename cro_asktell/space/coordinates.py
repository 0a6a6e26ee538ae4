"""The coordinates of a space: bounds, grids and conditions, as operations on whole arrays of points."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .axes import SIGMAS_PER_UNIT, Axis, ChoiceAxis, GridAxis, LevelAxis
from .conditions import Conditions

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

# An ordered axis with this many values is searched like a continuous one.
FINE_COUNT = 20


def pinned(points: Array, fixed: Array | None) -> Array:
    """The points with the coordinates of ``fixed`` in place of their own. NaN in ``fixed`` leaves a coordinate free."""
    return points if fixed is None else np.where(np.isnan(fixed), points, fixed)


class Coordinates:
    """The box in which points lie, with its grids and conditions. It knows nothing of rules or fixed values.

    A point is an array with one coordinate for each parameter, and several points are the rows of an array.

    Attributes:
        lower, upper: The bounds of each coordinate: 0 and 1, except on a ``Normal``.
        normal, discrete, choice: Which axes are a ``Normal``, have a grid, or have values without an order.
        counts: The number of values on each axis, which is infinite on a continuous one.
        absent_at: The coordinate that stands in for each parameter where it is absent.
        fine: Which axes are continuous, or ordered with so many values that they can be treated so.
    """

    def __init__(self, axes: Sequence[Axis], conditions: Conditions, normal: Sequence[bool]) -> None:
        self.axes, self.conditions, self.size = axes, conditions, len(axes)
        self.lower = np.array([axis.lower for axis in axes])
        self.upper = np.array([axis.upper for axis in axes])
        self.normal = np.array(normal)
        self.discrete = np.array([axis.discrete for axis in axes])
        self.choice = np.array([isinstance(axis, ChoiceAxis) and not axis.ordered for axis in axes])
        self.has_choices = bool(self.choice.any())
        self.counts = np.array([float(axis.size) for axis in axes])
        self.fine = ~self.choice & (self.counts >= FINE_COUNT)
        self.absent_at = np.full(self.size, 0.5)
        # The axes on which a move changes anything. A space of one point still needs an axis to move on.
        self.movable = [index for index, axis in enumerate(axes) if axis.size > 1] or [0]

        grids = [axis for axis in axes if isinstance(axis, GridAxis)]
        self._origin = np.array([axis.origin for axis in grids], dtype=float)
        self._width = np.array([axis.width for axis in grids], dtype=float)
        self._first = np.array([axis.first for axis in grids], dtype=float)
        self._last = np.array([axis.last for axis in grids], dtype=float)
        self._log = np.array([axis.log and not isinstance(axis, LevelAxis) for axis in grids], dtype=bool)
        self._grid_column = np.cumsum(self.discrete) - 1
        # The axes whose cells differ in width: their centres, and the borders between them.
        self._uneven = {
            index: (np.array(axis.centres), np.array(axis.borders))
            for index, axis in enumerate(axes)
            if isinstance(axis, LevelAxis)
        }

    def from_quantiles(self, shares: Array) -> Array:
        """Points from numbers in [0, 1), by inverse transform sampling, whatever the rules and fixed values.

        They are uniform over a range and over levels, and follow a truncated normal distribution on a ``Normal``.
        """
        for index, (centres, _) in self._uneven.items():
            shares = shares.copy()
            shares[..., index] = centres[np.minimum(shares[..., index] * len(centres), len(centres) - 1).astype(int)]
        if not self.normal.any():
            return shares
        from scipy.special import ndtr, ndtri

        low, high = (ndtr((bound[self.normal] - 0.5) * SIGMAS_PER_UNIT) for bound in (self.lower, self.upper))
        quantiles = np.clip(low + shares[..., self.normal] * (high - low), 1e-12, 1 - 1e-12)
        points = shares.copy()
        points[..., self.normal] = 0.5 + ndtri(quantiles) / SIGMAS_PER_UNIT
        return self.clip(points)

    def clip(self, points: Array) -> Array:
        """The nearest points inside the bounds."""
        return np.asarray(np.minimum(np.maximum(points, self.lower), self.upper))

    def fill(self, points: Array) -> Array:
        """The points with ``absent_at`` in place of NaN, which stands for an absent parameter."""
        return np.where(np.isnan(points), self.absent_at, points)

    def _cells(self, points: Array) -> Array:
        """The cell numbers of the discrete coordinates."""
        scaled = self._origin + points[..., self.discrete] * self._width
        scaled[..., self._log] = np.exp(scaled[..., self._log])
        cells = np.asarray(np.minimum(np.maximum(np.floor(scaled + 0.5), self._first), self._last))
        for index, (_, borders) in self._uneven.items():
            cells[..., self._grid_column[index]] = np.searchsorted(borders, points[..., index], side="right")
        return cells

    def snap(self, points: Array) -> Array:
        """The nearest points inside the bounds whose discrete coordinates are at the centres of their cells."""
        snapped = self.clip(points)
        if len(self._origin):
            cells = self._cells(snapped)
            cells[..., self._log] = np.log(cells[..., self._log])
            snapped[..., self.discrete] = (cells - self._origin) / self._width
            for index, (centres, _) in self._uneven.items():
                snapped[..., index] = centres[cells[..., self._grid_column[index]].astype(int)]
        return snapped

    def cell_widths(self, point: Array) -> Array:
        """How far the neighbouring value is on each axis; zero on a continuous one."""
        widths = np.zeros(self.size)
        if len(self._origin):
            widths[self.discrete] = 1 / (self._width * np.where(self._log, self._cells(point), 1.0))
        for index, (centres, borders) in self._uneven.items():
            cell = np.searchsorted(borders, point[index], side="right")
            widths[index] = np.gradient(centres)[cell] if len(borders) else 1.0
        return widths

    def distances(self, points: Array, others: Array) -> Array:
        """Euclidean, between all pairs of rows. A range is 1 long, and two choices are 1 apart."""
        from scipy.spatial.distance import cdist

        squares = cdist(points[:, ~self.choice], others[:, ~self.choice], "sqeuclidean")
        for column in np.flatnonzero(self.choice):
            squares += points[:, column, None] != others[:, column]
        return np.asarray(np.sqrt(squares))

    def active(self, points: Array) -> Mask:
        """For rows of points, which parameters exist."""
        mask = np.ones(points.shape, dtype=bool)
        if self.conditions.needs:
            cells = self._cells(points)
            for child, parents in self.conditions.needs.items():
                for parent, allowed in parents.items():
                    mask[:, child] &= mask[:, parent] & np.isin(cells[:, self._grid_column[parent]], list(allowed))
        return mask

    def centre_inactive(self, points: Array) -> Array:
        """Rows of snapped points, with ``absent_at`` for each parameter whose condition does not hold."""
        return np.where(self.active(points), points, self.absent_at) if self.conditions.needs else points
