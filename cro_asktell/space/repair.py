"""Moving rows of values to where the rules hold.

Each ``or`` is met by its nearest branch, and each curved limit is replaced by its tangent. What remains is linear.
"""

import numpy as np

from .arrays import Array, Mask
from .clauses import Clause, Group, Table
from .projection import Limits, onto_grid, project
from .rules import Reading, Rules, tolerance

# A strict or curved limit is aimed at from this far inside, as a share of the size of its numbers.
MARGIN = 1e-6
# What is rounded afterwards need only be solved to this share of a step.
ROUGHNESS = 0.3
# Changing a label counts as a move over this share of a range.
LABEL_DISTANCE = 0.3


def box(rules: Rules, values: Array, held: Mask) -> tuple[Array, Array]:
    quantities, known = rules.quantities, np.where(np.isnan(values), rules.quantities.anchor, values)
    still = held | quantities.label | np.isnan(values)
    return np.where(still, known, quantities.low), np.where(still, known, quantities.high)


def _margins(rules: Rules, values: Array, reading: Reading) -> Array:
    """A linear limit's is alike for all rows, or one corner would come back under ever new digits."""
    quantities, weights = rules.quantities, np.abs(rules.weights)
    if rules.linear.all() and not rules.strict.any():
        return np.zeros_like(reading.sizes)
    typical = np.where(quantities.grain > 0, quantities.span, values) @ weights.T
    sizes = np.where(rules.linear, np.where(rules.constants == 0, typical, np.abs(rules.constants)), reading.sizes)
    margins = np.maximum(MARGIN * sizes, 4 * tolerance(reading.sizes)) * (rules.strict | ~(rules.linear | rules.equal))
    # None may skip a value of a grid.
    steps = np.where(weights > 0, weights * quantities.step, np.inf).min(axis=1)
    return np.asarray(np.where((weights > 0) @ ~quantities.discrete, margins, np.minimum(margins, steps / 2)))


def limits_of(rules: Rules, values: Array, reading: Reading, applied: Mask, held: Mask) -> Limits:
    """The limits that ``applied`` marks, for each row. One on a single parameter narrows the box."""
    quantities, known = rules.quantities, np.nan_to_num(values)
    lower, upper = box(rules, values, held)
    applied = applied & ~reading.absent & np.isfinite(reading.excess)
    bounds = -rules.constants - _margins(rules, known, reading)
    single = rules.linear & ((rules.weights != 0).sum(axis=1) == 1)
    for test in np.flatnonzero(single & applied.any(axis=0)).tolist():
        column = int(np.abs(rules.weights[test]).argmax())
        weight = rules.weights[test, column]
        edge = np.clip(bounds[:, test] / weight, lower[:, column], upper[:, column])
        if weight > 0 or rules.equal[test]:
            upper[:, column] = np.where(applied[:, test], edge, upper[:, column])
        if weight < 0 or rules.equal[test]:
            lower[:, column] = np.where(applied[:, test], edge, lower[:, column])
    if quantities.discrete.any():
        lower = np.where(quantities.discrete, quantities.at(np.ceil(quantities.positions(lower) - 1e-9)), lower)
        upper = np.where(quantities.discrete, quantities.at(np.floor(quantities.positions(upper) + 1e-9)), upper)
    tests = [
        test
        for test in np.flatnonzero(~single & applied.any(axis=0)).tolist()
        if rules.linear[test] or test in reading.slopes
    ]
    applied, bounds = applied[:, tests], bounds[:, tests]
    alike = applied.all() and not reading.slopes
    rows = rules.weights[tests] * applied[: 1 if alike else None, :, None]
    for place, test in enumerate(tests):
        if test in reading.slopes:
            rows[:, place] = np.where(applied[:, place, None], reading.slopes[test], 0.0)
            bounds[:, place] += (rows[:, place] * known).sum(axis=1) - reading.excess[:, test]
    # The sizes where the rows will land may be far below those where they start.
    sizes = np.abs(bounds) + np.abs(rows) @ quantities.grain
    room = np.maximum(tolerance(sizes) / 100, 2e-15 * reading.sizes[:, tests])
    bounds, room = np.where(applied, bounds, 0.0), np.where(applied, room, 0.0)
    return Limits(rows, bounds, room, rules.equal[tests] & applied, lower, upper)


def _distances(rules: Rules, values: Array, reading: Reading, held: Mask) -> Array:
    """For each test, about how far a row must move to pass it; infinity if it cannot."""
    lower, upper = box(rules, values, held)
    scales = rules.quantities.span * (upper > lower)
    norms = np.sqrt(scales**2 @ rules.weights.T**2)
    for test, slopes in reading.slopes.items():
        norms[:, test] = np.linalg.norm(slopes * scales, axis=1)
    distances = np.abs(reading.excess) / norms + 1e-9
    rising, falling = np.maximum(rules.weights, 0).T, np.minimum(rules.weights, 0).T
    lower, upper, room = np.maximum(lower, -1e100), np.minimum(upper, 1e100), tolerance(reading.sizes)
    least, most = (one @ rising + other @ falling + rules.constants for one, other in ((lower, upper), (upper, lower)))
    beyond = (least > np.where(rules.strict, -room, room)) | (rules.equal & (most < -room))
    distances[(beyond & rules.linear) | np.isnan(distances)] = np.inf
    for column, table in enumerate(rules.tests):
        if isinstance(table, Table):
            distances[:, column] = np.inf if held[list(table.columns)].all() else LABEL_DISTANCE
    return np.where(reading.passed, 0.0, np.where(reading.absent, np.inf, distances))


def _choose(rules: Rules, clause: Clause, distances: Array) -> tuple[Array, dict[int, Mask]]:
    """How far each row is from the clause, and in which rows each test is on the nearest way to it."""
    if not isinstance(clause, Group):
        return distances[:, rules.column_of[clause]], {rules.column_of[clause]: np.ones(len(distances), dtype=bool)}
    parts = [_choose(rules, part, distances) for part in clause.parts]
    costs = np.array([cost for cost, _ in parts])
    if clause.needs_all:
        return costs.sum(axis=0), {test: rows for _, tests in parts for test, rows in tests.items()}
    best = costs.argmin(axis=0)
    chosen = {test: rows & (best == place) for place, (_, tests) in enumerate(parts) for test, rows in tests.items()}
    return costs.min(axis=0), chosen


def _relabel(values: Array, table: Table, rows: Mask, held: Mask, rng: np.random.Generator) -> None:
    if sides := [side for side, column in enumerate(table.columns) if not held[column]]:
        side = sides[rng.integers(len(sides))]
        passes = np.moveaxis(table.passes, side, -1)[..., :-1]
        if passes.ndim == 2:
            passes = passes[values[rows, table.columns[1 - side]].astype(int)]
        values[rows, table.columns[side]] = (passes + rng.random((rows.sum(), passes.shape[-1]))).argmax(axis=1)


def settle(rules: Rules, starts: Array, limits: Limits) -> Array:
    """Project, round what is discrete, and project what is not once more."""
    quantities = rules.quantities
    scales = quantities.scales(starts)
    # What is left out stays out unless it is needed, or no move could stay on a face of a mixture.
    starts = np.where(
        (starts <= quantities.low) & (limits.equal[:, None, :] @ (limits.rows != 0))[:, 0], starts - scales, starts
    )
    rough = limits
    if quantities.discrete.all():
        step = np.where(limits.rows != 0, np.abs(limits.rows) * quantities.step, 1e300).min(axis=2)
        rough = limits._replace(room=np.maximum(limits.room, ROUGHNESS * step))
    points = project(starts, scales, rough)
    if (discrete := quantities.discrete & ~quantities.label).any():
        points = onto_grid(points, quantities, limits, rules.mixtures)
        if not quantities.discrete.all():
            lower, upper = (np.where(discrete, points, side) for side in (limits.lower, limits.upper))
            points = project(points, scales, limits._replace(lower=lower, upper=upper))
    return np.asarray(np.minimum(np.maximum(points, quantities.low), quantities.high))


def repair(rules: Rules, values: Array, held: Mask, attempt: int) -> Array:
    """One step towards the rules. Later attempts try other branches. What is absent is NaN, and stays so."""
    with np.errstate(all="ignore"):
        reading = rules.read(values)
        applied = np.zeros_like(reading.passed)
        applied[:, list(rules.required)] = True
        values = values.copy()
        if rules.branching or not rules.linear.all():
            # Seeded by the rows themselves, so that the same points always get the same answer.
            rng = np.random.default_rng([attempt, *np.nan_to_num(values[0]).view(np.uint64).tolist()])
            distances = _distances(rules, values, reading, held) * np.exp(attempt * rng.normal(size=applied.shape))
            for clause in rules.branching:
                for test, rows in _choose(rules, clause, distances)[1].items():
                    applied[:, test] = rows
            for column, table in enumerate(rules.tests):
                rows = applied[:, column] & ~reading.passed[:, column] & ~reading.absent[:, column]
                if isinstance(table, Table) and rows.any():
                    _relabel(values, table, rows, held, rng)
        limits = limits_of(rules, values, reading, applied, held)
        points = settle(rules, np.where(np.isnan(values), limits.lower, values), limits)
    return np.where(np.isfinite(points) & ~np.isnan(values), points, values)
