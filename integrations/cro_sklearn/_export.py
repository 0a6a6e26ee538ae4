"""``to_optimizer``: any fitted search of scikit-learn as a study of the core, in the user's own names and values."""

import math
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from cro_asktell import Choice, Float, Int, Levels, Normal, Objective, Optimizer, Trial

from ._axes import OPEN_TAIL, Dimension, holds
from ._checkpoint import Checkpoint
from ._evaluation import SPLITS_RUN, Candidate
from ._metrics import UNNAMED, listed_metrics
from ._values import ABSENT, has_order, identity, is_copy, is_geometric, is_number, sort_key

FAILURE = "a fit or its scoring failed"
# The note by which a report knows what to compare the best with.
BASELINE = {"baseline": "the estimator's own parameters"}


def to_optimizer(search: Any) -> Optimizer:
    """Convert a fitted search into a new ``cro_asktell.Optimizer``, for importances, plots and reports.

    Each candidate becomes a trial, with your own parameter names and values. The trial's result is the mean test score,
    and its cost is the seconds that all its folds took. Standard deviations and training scores become its notes. The
    candidate with the estimator's own parameters gets the note ``baseline``, so a report compares the best with it.

    - A single metric becomes an objective with the name in ``scoring``, or else ``"value"``.
    - Of several metrics, the one that ``refit`` names is optimized, and the others are only recorded. If ``refit``
      names none, those in ``target_metric`` are optimized, or else all of them.
    - The optimizer's ``best`` is the search's ``best_params_``, unless ``refit`` is a function.
    - A list of numbers becomes ``Levels``, on a log scale if that spaces them more evenly.
    - A distribution becomes its range, on a log scale for ``loguniform`` and ``lognorm``.
    - A list of dicts becomes one space. A parameter that some dicts lack becomes conditional, if other parameters show
      where it applies. Otherwise it takes the estimator's own value in those dicts.
    - In a halving search, the resources become steps, and the eliminated candidates become stopped trials.
    - With racing, the folds become steps, and the dropped candidates become stopped trials. Only the first optimized
      metric is then an objective, and the means of the others are notes.

    Args:
        search: A fitted search of any kind, such as a ``CROSearchCV`` or a ``GridSearchCV``.
    """
    if not hasattr(search, "cv_results_"):
        if hasattr(search, "fit") and hasattr(search, "cv") and hasattr(search, "estimator"):
            raise NotFittedError(f"this {type(search).__name__} has no results yet; call its fit first")
        raise TypeError(f"expected a fitted search, such as a GridSearchCV, got {type(search).__name__}")
    table = search.cv_results_
    resources = [int(each) for each in table.get("n_resources", ())]
    candidates, histories = _candidates(search, resources)
    space = _space(search, candidates)
    columns, objectives = _objectives(search)
    steps = max(resources, default=None)
    if raced := SPLITS_RUN in table:
        sought = next(name for name, goal in objectives.items() if goal.direction)
        columns, objectives, steps = {sought: columns[sought]}, {sought: objectives[sought]}, search.n_splits_
    optimizer = Optimizer(space, objectives=objectives, steps=steps, seed=0)
    seconds = (table["mean_fit_time"] + table["mean_score_time"]) * table.get(SPLITS_RUN, search.n_splits_)
    untuned = _untuned(search, candidates)
    for candidate, rows in zip(candidates, histories, strict=True):
        last, cost = rows[-1], float(seconds[rows].sum())
        notes = _notes(table, last, columns.values())
        trial = _add(optimizer, candidate, notes | (BASELINE if candidate is untuned else {}))
        scores = {name: float(table[column][last]) for name, column in columns.items()}
        curve = {resources[row]: table["mean_test_score"][row] for row in rows if resources}
        if raced:
            curve = _means_so_far(table, last, columns[sought])
            if len(curve) < search.n_splits_:  # the table has no mean of a row that was dropped
                scores[sought] = curve[len(curve)]
        for step, score in curve.items():
            optimizer.report(trial, score, step=step)
        raised = _has_raised(search, last, scores.values())
        if raised or any(math.isnan(scores[name]) for name, goal in objectives.items() if goal.direction):
            optimizer.fail(trial, FAILURE, cost=cost)
        elif curve and steps not in curve:
            optimizer.stop(trial, cost=cost)
        else:
            optimizer.tell(trial, [None if math.isnan(each) else each for each in scores.values()], cost=cost)
    return optimizer


def _untuned(search: Any, candidates: list[Candidate]) -> Candidate | None:
    """The first candidate that leaves the estimator as it was given, if there is one."""
    own = search.estimator.get_params()

    def is_own(name: str, value: Any) -> bool:
        given = own.get(name, ABSENT)
        return bool(value == given) if is_number(value) and is_number(given) else is_copy(value, given)

    return next((each for each in candidates if all(is_own(*item) for item in each.items())), None)


def _means_so_far(table: dict[str, Any], row: int, column: str) -> dict[int, float]:
    """For a row of a race, what a column of means would have held after each number of folds."""
    scores = [table[column.replace("mean", f"split{split}", 1)][row] for split in range(table[SPLITS_RUN][row])]
    return {folds: float(total / folds) for folds, total in enumerate(np.cumsum(scores), 1)}


def checkpoint_to_optimizer(checkpoint: Checkpoint) -> Optimizer:
    """The candidates of a checkpoint that have ended, as a study to learn from."""
    if not checkpoint.outcomes:
        raise ValueError("this checkpoint has no finished candidate yet")
    candidates = [checkpoint.candidates[row] for row in checkpoint.outcomes]
    names = dict.fromkeys(name for candidate in candidates for name in candidate)
    space = {name: _dimension([], [each[name] for each in candidates if name in each]) for name in names}
    raced = any(outcome.curve for outcome in checkpoint.outcomes.values())
    steps = checkpoint.header["splits"] if raced else None
    optimizer = Optimizer(space, objectives=checkpoint.header["objectives"], steps=steps, seed=0)
    for candidate, outcome in zip(candidates, checkpoint.outcomes.values(), strict=True):
        outcome.tell(optimizer, _add(optimizer, candidate, {}))
    return optimizer


def _add(optimizer: Optimizer, candidate: Candidate, notes: dict[str, Any]) -> Trial:
    with warnings.catch_warnings(action="ignore"):  # a parameter may be missing, which the user cannot mend
        return optimizer.add(candidate, notes=notes)


def _notes(table: dict[str, Any], row: int, objectives: Collection[str]) -> dict[str, float]:
    """A row's deviations and training scores, and the means in columns other than those of the ``objectives``."""
    noted = [key for key in table if key.startswith(("std_test_", "mean_train_", "mean_test_"))]
    return {key: table[key][row] for key in noted if key not in objectives and math.isfinite(table[key][row])}


def _has_raised(search: Any, row: int, scores: Iterable[float]) -> bool:
    """Whether a row's scores are the ``error_score``, which is no result. Only such a row takes no time to score."""
    if search.error_score == "raise" or search.cv_results_["mean_score_time"][row] != 0:
        return False
    return any(math.isclose(score, search.error_score) for score in scores)


def _objectives(search: Any) -> tuple[dict[str, str], dict[str, Objective]]:
    """Each metric's column and goal. The one that chose the search's winner is sought, and the others are measured."""
    if not getattr(search, "multimetric_", False):
        name = search.scoring if isinstance(search.scoring, str) else UNNAMED
        return {name: "mean_test_score"}, {name: Objective("maximize")}
    columns = {key.removeprefix("mean_test_"): key for key in search.cv_results_ if key.startswith("mean_test_")}
    targets = listed_metrics(getattr(search, "target_metric", None))
    sought = [search.refit] if isinstance(search.refit, str) else targets or list(columns)
    return columns, {name: Objective("maximize" if name in sought else None) for name in columns}


def _candidates(search: Any, resources: list[int]) -> tuple[list[Candidate], list[list[int]]]:
    """The candidates, and the rows of each. Only a halving search has several rows for one."""
    listed = [dict(params) for params in search.cv_results_["params"]]
    if not resources:
        return listed, [[row] for row in range(len(listed))]
    histories: dict[object, list[int]] = {}
    for row, params in enumerate(listed):
        if search.resource in params:
            params[search.resource] = max(resources)
        # In the order of their last rows, by which scikit-learn breaks a tie.
        histories[identity(params)] = [*histories.pop(identity(params), []), row]
    return [listed[rows[-1]] for rows in histories.values()], list(histories.values())


def _space(search: Any, candidates: list[Candidate]) -> dict[str, Dimension]:
    """One dimension for each parameter, over all the dicts. The candidates are rewritten as points of that space."""
    given = getattr(search, "param_grid", None) or getattr(search, "param_distributions", None) or {}
    branches = [given] if isinstance(given, Mapping) else list(given)
    names = list(dict.fromkeys(name for candidate in candidates for name in candidate))
    if not names:
        raise ValueError(f"this {type(search).__name__} has searched no parameter")
    space: dict[str, Dimension] = {}
    filled: set[str] = set()
    # A parent is in more candidates than its child, so it comes first, and conditions form no circle.
    for name in sorted(names, key=lambda name: sum(name not in candidate for candidate in candidates)):
        entries = [branch[name] for branch in branches if name in branch]
        when = _condition(name, {parent: space[parent] for parent in space if parent not in filled}, candidates)
        for candidate in candidates if when is None else ():
            if name not in candidate and (own := _own_value(search.estimator, candidate, name)) is not ABSENT:
                candidate[name] = own
                filled.add(name)
        having = [candidate for candidate in candidates if name in candidate]
        dimension = _dimension(entries, [candidate[name] for candidate in having])
        if isinstance(dimension, Choice | Levels):
            for candidate in having:
                candidate[name] = _first_alike(candidate[name], dimension.values)
        space[name] = replace(dimension, when=when)
    return {name: space[name] for name in names}


def _condition(name: str, parents: Mapping[str, Dimension], candidates: list[Candidate]) -> dict[str, Any] | None:
    """The values of the discrete parameters that tell the candidates with ``name`` from those without, if any do."""
    having = [candidate for candidate in candidates if name in candidate]
    without = [candidate for candidate in candidates if name not in candidate]
    allowed = {
        parent: {identity(candidate[parent]): candidate[parent] for candidate in having}
        for parent, dimension in parents.items()
        if isinstance(dimension, Choice | Levels | Int) and all(parent in candidate for candidate in having)
    }
    when: dict[str, Any] = {}
    for parent in sorted(allowed, key=lambda parent: len(allowed[parent])):
        left = [candidate for candidate in without if identity(candidate.get(parent, ABSENT)) in allowed[parent]]
        if not left and without:
            # One parent that explains it all is likelier than several.
            alone = sum(identity(each.get(parent, ABSENT)) in allowed[parent] for each in candidates) == len(having)
            return ({} if alone else when) | {parent: list(allowed[parent].values())}
        if len(left) < len(without) and isinstance(parents[parent], Choice):
            when[parent], without = list(allowed[parent].values()), left
    return None


def _own_value(estimator: Any, candidate: Candidate, name: str) -> Any:
    """The value that a parameter had in a candidate that did not set it."""
    for step in sorted(candidate, key=len, reverse=True):
        if name.startswith(f"{step}__"):
            estimator, name = candidate[step], name.removeprefix(f"{step}__")
            break
    return estimator.get_params().get(name, ABSENT) if hasattr(estimator, "get_params") else ABSENT


def _dimension(entries: list[Any], used: list[Any]) -> Dimension:
    """The dimension that holds a parameter's entries in all the dicts, and every value that was used."""
    entries = [_as_range(entry) for entry in entries]
    ranges = [entry for entry in entries if isinstance(entry, Float | Int | Normal)]
    lists = [entry.values if isinstance(entry, Choice | Levels) else entry for entry in entries if _is_listed(entry)]
    values = [value for listed in (*lists, used) for value in listed]
    if len(lists) < len(entries) and all(is_number(value) and math.isfinite(value) for value in values):
        whole = all(isinstance(value, Integral) for value in values)
        if len(entries) == 1 and ranges and all(holds(ranges[0], value) for value in values):
            return ranges[0]
        values += [end for each in ranges for end in (each.low, each.high) if end is not None]
        low, high = min(values), max(values)
        log = low > 0 and (any(getattr(each, "log", False) for each in ranges) if ranges else is_geometric(values))
        return Int(int(low), int(high), log=bool(log)) if whole else Float(low, high, log=bool(log))
    distinct = list(_distinct(values))
    if len(entries) == 1 and isinstance(entries[0], Choice | Levels) and len(distinct) == len(entries[0].values):
        return entries[0]
    numbers = [value for value in distinct if is_number(value)]
    # Levels cannot hold NaN, nor both the fraction 1.0 and the count 1.
    if not has_order(distinct) or len(set(numbers)) < len(numbers) or identity(math.nan) in map(identity, distinct):
        return Choice(distinct)
    return Levels(sorted(distinct, key=sort_key), log=len(numbers) == len(distinct) and is_geometric(numbers))


def _is_listed(entry: Any) -> bool:
    return isinstance(entry, Choice | Levels | Sequence | np.ndarray)


def _as_range(entry: Any) -> Any:
    """A ``range`` or a scipy distribution as a dimension, with its open ends cut off. Anything else stays as it is."""
    if isinstance(entry, range):
        low, high = sorted((entry[0], entry[-1]))
        return Int(low, high, step=abs(entry.step))
    # Only scipy's own families are sure to have quantiles, and only the continuous ones to find the far ones.
    if not type(getattr(entry, "dist", None)).__module__.startswith("scipy.") or np.ndim(entry.support()) != 1:
        return entry
    ends = np.array(entry.support(), dtype=float)
    if hasattr(entry, "pmf"):
        whole = not hasattr(entry.dist, "xk") and (ends % 1 == 0).all() if np.isfinite(ends).all() else False
        return Int(int(ends[0]), int(ends[1])) if whole else entry
    quantiles = entry.ppf(np.linspace(OPEN_TAIL, 1 - OPEN_TAIL, 9))
    if not np.isfinite(quantiles).all():
        return entry
    log = entry.dist.name in ("loguniform", "reciprocal", "lognorm") and quantiles[0] > 0
    low, high = np.where(np.isfinite(ends) & ((ends > 0) | (not log)), ends, quantiles[[0, -1]])
    return Float(low, high, log=bool(log))


def _distinct(values: list[Any]) -> Iterator[Any]:
    """Each value once. Two dicts may list copies of one estimator."""
    objects: list[Any] = []
    for key, value in {identity(value): value for value in values}.items():
        if isinstance(key, tuple) and np.isscalar(value):
            yield value
        elif not any(is_copy(other, value) for other in objects):
            objects.append(value)
            yield value


def _first_alike(value: Any, values: Sequence[Any]) -> Any:
    return value if np.isscalar(value) else next(each for each in values if is_copy(each, value))
