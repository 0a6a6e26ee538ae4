"""The linear rules that always apply, as linear and mixed-integer programs: slow, but sure."""

from typing import Any

import numpy as np

from .arrays import Array
from .projection import Limits
from .quantities import Quantities

# A limit of nodes, not of seconds, so that a run repeats.
MOST_NODES = 2000
_INFEASIBLE = 2


def _solve(start: Array, quantities: Quantities, limits: Limits, *, near: bool) -> tuple[Any, Array]:
    """The result, and the matrix that turns its unknowns into shifts from ``start``, which must be on the grid.

    A value moves up and down by two unknowns, in steps or in spans. A listed one has a switch for each number.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    unknowns: list[tuple[int, float, float, bool]] = []
    for index, (value, lower, upper) in enumerate(zip(start, limits.lower[0], limits.upper[0], strict=True)):
        if index in quantities.listed:
            numbers = quantities.listed[index][0]
            unknowns += [(index, number - value, float(lower <= number <= upper), True) for number in numbers]
        else:
            whole = bool(quantities.discrete[index])
            unit = (quantities.step if whole else quantities.span)[index]
            for sign, way in ((1, upper - value), (-1, value - lower)):
                unknowns.append((index, sign * unit, np.rint(way / unit) if whole else way / unit, whole))
    owners, units, most, integral = map(np.array, zip(*unknowns, strict=True))
    owned = owners == np.arange(len(start))[:, None]
    shifts = owned * units
    rows, bounds = limits.rows[0] @ shifts, limits.bounds[0] - limits.rows[0] @ start
    # The solver's tolerances are absolute, and about 1e-6.
    norms = np.abs(rows).max(axis=1, initial=0.0)
    norms = np.where(norms > 0, norms, limits.room[0] * 1e6 + 1e-300) / 100
    constraints = [
        LinearConstraint(rows / norms[:, None], np.where(limits.equal[0], bounds / norms, -np.inf), bounds / norms)
    ]
    if quantities.listed:
        constraints.append(LinearConstraint(owned[list(quantities.listed)], 1, 1))
    cost = np.abs(units) / quantities.span[owners] * near
    options = {"node_limit": MOST_NODES, "mip_rel_gap": 0.5}
    return milp(cost, constraints=constraints, integrality=integral, bounds=Bounds(0, most), options=options), shifts


def is_impossible(start: Array, quantities: Quantities, limits: Limits) -> bool:
    """Only if that is proven."""
    return bool(_solve(start, quantities, limits, near=False)[0].status == _INFEASIBLE)


def nearest(start: Array, quantities: Quantities, limits: Limits) -> Array | None:
    """To the solver's tolerance, so continuous values still need a projection."""
    result, shifts = _solve(start, quantities, limits, near=True)
    return None if result.x is None else start + shifts @ result.x


def depth(quantities: Quantities, limits: Limits) -> float:
    """How far, in spans, a point can be from every bound and inequality at once. Grids are ignored."""
    from scipy.optimize import linprog

    rows, bounds, equal = limits.rows[0] * quantities.span, limits.bounds[0], limits.equal[0]
    norms = np.linalg.norm(rows, axis=1) + 1e-300
    rows, bounds = np.column_stack([rows / norms[:, None], ~equal]), bounds / norms
    lower, upper = limits.lower[0] / quantities.span, limits.upper[0] / quantities.span
    sides = np.vstack([-np.eye(len(lower)), np.eye(len(lower))])
    sides, ends = np.column_stack([sides, np.tile(upper > lower, 2)]), np.append(-lower, upper)
    result = linprog(
        np.append(np.zeros(len(lower)), -1.0),
        np.vstack([rows[~equal], sides[np.isfinite(ends)]]),
        np.append(bounds[~equal], ends[np.isfinite(ends)]),
        rows[equal],
        bounds[equal],
        bounds=[(None, None)] * len(lower) + [(0, 0.5)],
    )
    return 0.0 if result.x is None else float(result.x[-1])
