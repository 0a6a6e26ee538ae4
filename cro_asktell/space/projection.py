"""The nearest point that meets linear limits, for hundreds of points at once.

A solver that takes one point a call would cost many times what the catalyst does.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Mask
from .quantities import Quantities

MOST_ITERATIONS = 60
# A batch need not wait for its slowest rows: from this iteration on, this share of them is given up.
PATIENT_ITERATIONS, STRAGGLERS = 4, 0.25
# So many equalities get a first guess, of so many steps.
MOST_WARMED, WARMING_STEPS = 4, 3
# With more rows than this, a table of their products would be larger than what it saves.
MOST_PAIRED = 50
# Rounding takes at most this many single steps, and one more for each parameter.
MOST_STEPS = 10


class Limits(NamedTuple):
    """For each point, ``rows @ x <= bounds`` (``==`` where ``equal``) within ``room``, and ``lower <= x <= upper``.

    A row that does not apply to a point is zero there. Where all points have the same ``rows``, they are given once.
    """

    rows: Array
    bounds: Array
    room: Array
    equal: Mask
    lower: Array
    upper: Array


def _times(rows: Array, points: Array) -> Array:
    return np.asarray(points @ rows[0].T if len(rows) == 1 else (rows @ points[:, :, None])[:, :, 0])


def _of(rows: Array, points: Any) -> Array:
    return rows if len(rows) == 1 else np.asarray(rows[points])


def _multiplier(row: Array, offsets: Array, unclipped: Array, lower: Array, upper: Array) -> Array:
    """A first guess, from one equality alone. Its steps cost a tenth of those that take every row."""
    multipliers = np.zeros(len(offsets))
    for _ in range(WARMING_STEPS):
        moved = unclipped - multipliers[:, None] * row
        shift = np.minimum(np.maximum(moved, lower), upper)
        curvature = (shift == moved) @ row**2
        multipliers += (shift @ row + offsets) / np.where(curvature > 0.01, curvature, 1.0)
    return multipliers


def project(starts: Array, scales: Array, limits: Limits) -> Array:
    """Nearest in units of ``scales``. A point that has no solution comes back as near as it got.

    This is Newton's method on the dual, damped as by Levenberg and Marquardt. The box needs no multipliers, since
    for given ones on the rows the best point is a clipped one.
    """
    movable = limits.upper > limits.lower
    starts = np.where(movable, starts, limits.lower)
    units = scales * movable
    rows = limits.rows * (units[:1] if (units == units[0]).all() else units)[:, None, :]
    norms = np.sqrt(np.einsum("nmk,nmk->nm", rows, rows))
    inverse = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
    rows *= inverse[:, :, None]
    offsets, room = (_times(limits.rows, starts) - limits.bounds) * inverse, limits.room * inverse
    lower, upper = (limits.lower - starts) / scales, (np.maximum(limits.upper, limits.lower) - starts) / scales
    # No solution is farther away than the farthest corner, so a dual above this proves that there is none.
    ceiling = 0.5 * np.maximum(lower**2, upper**2).sum(axis=1) + 1e-9
    equal, identity = limits.equal & (norms > 0), np.eye(count := rows.shape[1])
    # With the same rows for all points, every curvature comes out of one product with this.
    pairs = (
        (rows[0, :, None] * rows[0]).reshape(count**2, rows.shape[2]).T
        if len(rows) == 1 < len(starts) and count <= MOST_PAIRED
        else None
    )

    def state(multipliers: Array) -> list[Array]:
        unclipped = _times(rows.transpose(0, 2, 1), -multipliers)
        shift = np.minimum(np.maximum(unclipped, lower), upper)
        excess = _times(rows, shift) + offsets
        dual = 0.5 * np.einsum("nk,nk->n", shift, shift) + np.einsum("nm,nm->n", multipliers, excess)
        return [multipliers, shift, excess, (shift == unclipped).astype(float), dual[:, None]]

    shifts, todo, damping = np.zeros_like(starts), np.arange(len(starts)), np.full((len(starts), 1), 0.03)
    first = np.zeros_like(offsets)
    if len(rows) == 1:
        for index in np.flatnonzero(equal.all(axis=0))[:MOST_WARMED].tolist():
            first[:, index] = _multiplier(rows[0, index], offsets[:, index], -first @ rows[0], lower, upper)
    now = state(first)
    for iteration in range(MOST_ITERATIONS):
        shifts[todo] = now[1]
        binding = equal | (now[0] > 0) | (now[2] > 0)
        residual = now[2] * binding
        going = (np.abs(residual) > room).any(axis=1) & (now[4][:, 0] < ceiling)
        if (left := going.sum()) <= STRAGGLERS * len(starts) * (iteration >= PATIENT_ITERATIONS):
            break
        if left < len(going):
            rows, kept = _of(rows, going), np.flatnonzero(going)
            parts: list[Any] = [todo, offsets, room, lower, upper, ceiling, equal, damping, binding, residual, *now]
            todo, offsets, room, lower, upper, ceiling, equal, damping, binding, residual, *now = (
                part.take(kept, axis=0) for part in parts
            )
        multipliers, _, _, inside, dual = now
        if pairs is None:
            curvature = (rows * inside[:, None, :]) @ rows.transpose(0, 2, 1)
        else:
            curvature = (inside @ pairs).reshape(left, count, count)
        curvature *= binding[:, :, None] & binding[:, None, :]
        ridge = damping * np.minimum(np.abs(residual).max(axis=1, keepdims=True), 1.0) + 1e-13
        moved = multipliers + np.linalg.solve(curvature + ridge[:, :, None] * identity, residual[:, :, None])[:, :, 0]
        tried = state(np.where(equal, moved, np.maximum(moved, 0.0)))
        better = tried[4] >= dual - 1e-14 * np.abs(dual)
        now = tried if better.all() else [np.where(better, new, old) for new, old in zip(tried, now, strict=True)]
        damping = np.where(better, damping / 10, damping * 10)
    points = starts + shifts * scales
    # What was left out is exactly zero.
    points = np.where(points - limits.lower < 1e-14 * scales, limits.lower, points)
    return np.where(limits.upper - points < 1e-14 * scales, limits.upper, points)


def onto_grid(relaxed: Array, quantities: Quantities, limits: Limits, mixtures: list[Mask]) -> Array:
    """Round, then take the single steps that do most for the limits. Continuous values are left to be mended."""
    discrete, count = quantities.discrete, len(relaxed)
    wanted = quantities.positions(relaxed)
    rounded = np.rint(wanted)
    for parts in mixtures:  # rounding the running total keeps the sum, and leaves whole numbers alone
        offsets = 0.5 + 0.4 * np.sin(1e3 * (wanted**2).sum(axis=1, keepdims=True))
        rounded[:, parts] = np.diff(np.floor(wanted[:, parts].cumsum(axis=1) + offsets), prepend=0.0)
    points = np.where(discrete, np.clip(quantities.at(rounded), limits.lower, limits.upper), relaxed)
    if not limits.rows.shape[1]:
        return points
    down = up = np.zeros_like(limits.bounds)
    if not discrete.all():  # how far the continuous values can still take each row, either way
        reach = [np.clip(side - relaxed, -1e100, 1e100) * ~discrete for side in (limits.lower, limits.upper)]
        ends = [limits.rows * side[:, None, :] for side in reach]
        down, up = np.minimum(*ends).sum(axis=2), np.maximum(*ends).sum(axis=2)
    unit = np.abs(limits.rows * (quantities.step * discrete)).max(axis=2)
    inverse = np.divide(1.0, unit, out=np.zeros_like(unit), where=unit > 0)
    # In steps, so that every row counts alike: the row's value must lie between these two.
    most = (limits.bounds + limits.room - down) * inverse
    least = np.where(limits.equal, (limits.bounds - limits.room - up) * inverse, -np.inf)
    rows = limits.rows * inverse[:, :, None]
    # Ties must not always go to the first parameter.
    wanted = wanted + 1e-3 * np.sin(1e3 * (wanted[0] ** 2).sum() * np.arange(1, len(discrete) + 1))
    travelled, todo, equal = np.zeros_like(points), np.arange(count), limits.equal.any(axis=0)
    for _ in range(MOST_STEPS + int(discrete.sum())):
        levels = _times(_of(rows, todo), points[todo])
        missed = ((levels > most[todo]) | (levels < least[todo])).any(axis=1)
        todo, levels = todo[missed], levels[missed]
        if len(todo) <= STRAGGLERS * count:
            break
        here, slopes, costs, targets = points[todo], _of(rows, todo), [], []
        over, under = (levels - most[todo])[:, :, None], (least[todo] - levels)[:, :, None]
        positions, useful = np.rint(quantities.positions(here)), discrete & slopes.any(axis=1)
        for sign in (-1, 1):
            target = quantities.at(positions + sign)
            change = target - here
            gains = slopes * change[:, None, :]
            miss = np.maximum(over + gains, 0.0).sum(axis=1)
            miss += np.maximum(under[:, equal] - gains[:, equal], 0.0).sum(axis=1)
            inside = sign * ((limits.upper if sign > 0 else limits.lower)[todo] - here) > 0.5 * np.abs(change)
            # No step is taken back, so a step that trades one miss for another leads on to a second.
            allowed = useful & inside & (travelled[todo] * sign >= 0)
            cost = miss + 1e-3 * sign * (positions - wanted[todo])
            costs.append(np.where(allowed, cost, np.inf))
            targets.append(target)
        options = np.hstack(costs)
        can = np.flatnonzero(np.isfinite(options.min(axis=1)))
        todo, best = todo[can], options.argmin(axis=1)[can]
        points[todo, best % len(discrete)] = np.hstack(targets)[can, best]
        travelled[todo, best % len(discrete)] = np.where(best < len(discrete), -1, 1)
    return points
