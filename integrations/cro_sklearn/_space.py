"""The whole of ``param_distributions``, with its conditions and its list of dicts, as a space of the optimizer."""

import reprlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from cro_asktell import Float, Int

from ._axes import Axis, Dimension, ListAxis
from ._defaults import find_own_step, nearest_end
from ._entries import make_axis
from ._values import ABSENT

# The keys of the active axes, each with its position. Two points are equal if they are the same candidate.
Point: TypeAlias = frozenset[tuple[str, Any]]

# The axis that picks one dict of a list. It is no parameter of the estimator.
BRANCH = "<which dict>"


class SearchSpace:
    """Joins the axes of all entries, and converts between the optimizer's coordinates and candidates.

    ``coordinates`` is the space to optimize over, and ``positions`` is a space that holds each distinct candidate
    once. ``start`` has the coordinates of the estimator's ``own`` parameters, as far as they lie in the space. Those
    that lie outside a range are at its nearest end, and ``moved`` has them by name. In a list of dicts, the choice of
    dict is one more axis, and the entries of each dict are conditional on it.
    """

    def __init__(
        self,
        param_distributions: Any,
        n_iter: int,
        rng: np.random.RandomState,
        own: Mapping[str, Any],
        real: Collection[str] = (),
    ) -> None:
        """``real`` are the estimator's ``real_parameters``."""
        branches = _branches(param_distributions)
        self.coordinates: dict[str, Dimension] = {}
        self.positions: dict[str, Dimension] = {}
        self._axes: dict[str, Axis] = {}
        self._names: dict[str, str] = {}
        # For each dict: its coordinate on the axis of dicts, if there is one, and its keys by name.
        self._dicts: list[tuple[dict[str, int], dict[str, str]]] = []
        # The optimizer needs an axis even if the only dict is empty.
        branched = len(branches) > 1 or not branches[0]
        if branched:
            self._add(BRANCH, ListAxis(range(len(branches)), ordered=False), {})
        # With a distribution anywhere, scikit-learn indexes whatever else it is given.
        lenient = any(hasattr(given, "rvs") for branch in branches for given in branch.values())
        self.start: dict[str, Any] = {}
        self.moved: dict[str, Any] = {}
        best_match = (0.0, False)
        for index, branch in enumerate(branches):
            prefix, when = (f"[{index}] ", {BRANCH: [index]}) if branched else ("", {})
            # Sorted, so that a seed gives the same search however the dict was written.
            axes = {
                name: _named_axis(
                    name, branch[name], n_iter, rng, own.get(name, ABSENT), lenient=lenient, is_real=name in real
                )
                for name in sorted(branch)
            }
            for name, axis in axes.items():
                if isinstance(axis, ListAxis):
                    nested = [other.removeprefix(f"{name}__") for other in axes if other.startswith(f"{name}__")]
                    find_own_step(axis, own.get(name), nested)
                parents = {prefix + parent: cells for parent, cells in _condition(name, branch[name], axes).items()}
                self._add(prefix + name, axis, when | parents)
                self._names[prefix + name] = name
            chosen = {BRANCH: index} if branched else {}
            self._dicts.append((chosen, {name: prefix + name for name in axes}))
            ends = {
                prefix + name: nearest_end(axis, own.get(name), is_real=name in real) for name, axis in axes.items()
            }
            start, match = self._own_point(ends, chosen)
            moved = {name: own[name] for name in axes if prefix + name in start and ends[prefix + name] is not None}
            if (match, bool(moved) and not match) > best_match:
                self.start, self.moved, best_match = start, moved, (match, not match)

    def _own_point(self, ends: dict[str, Any], branch: dict[str, Any]) -> tuple[dict[str, Any], float]:
        """The coordinates to start from in one dict, and the fraction of active axes that have the estimator's value.

        ``ends`` has each key of the dict, with the end that stands in for that value, or ``None``.
        """
        keys = list(ends)
        nearest = {key: self._axes[key].own if end is None else end for key, end in ends.items()}
        known = branch | {key: coordinate for key, coordinate in nearest.items() if coordinate is not None}

        def is_used(key: str, depth: int = 0) -> bool:
            when = self.coordinates[key].when or {}
            # The depth ends a circle of conditions, which the optimizer then names.
            return depth <= len(keys) and all(
                known.get(parent) in allowed and is_used(parent, depth + 1) for parent, allowed in when.items()
            )

        used = list(filter(is_used, keys))
        start = {key: known[key] for key in used if key in known}
        return branch | start, sum(ends[key] is None for key in start) / len(used) if used else float(not keys)

    def _add(self, key: str, axis: Axis, when: dict[str, Any]) -> None:
        self._axes[key] = axis
        self.coordinates[key] = replace(axis.coordinates, when=when)
        self.positions[key] = replace(axis.positions, when=when)

    def point_at(self, coordinates: dict[str, Any]) -> Point:
        return frozenset((key, self._axes[key].position(coordinate)) for key, coordinate in coordinates.items())

    def coordinates_of(self, point: Point) -> dict[str, Any]:
        return {key: self._axes[key].coordinate(position) for key, position in sorted(point)}

    def candidate(self, point: Point) -> dict[str, Any]:
        """The parameters to set on the estimator."""
        return {self._names[key]: self._axes[key].value(position) for key, position in sorted(point) if key != BRANCH}

    def outline(self) -> dict[str, Any]:
        """What a checkpoint compares, to know that its points still stand for the same candidates."""
        return {key: [axis.outline(), self.coordinates[key].when] for key, axis in self._axes.items()}

    @property
    def names(self) -> list[str]:
        """The estimator's parameters that are searched."""
        return list(dict.fromkeys(self._names.values()))

    def fits(self, name: str, value: Any) -> bool:
        """Whether an earlier study's value has a place in any dict."""
        return any(self._axes[keys[name]].place(value) is not None for _, keys in self._dicts if name in keys)

    def place(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The coordinates of an earlier study's point in the dict that suits it best.

        A value that has no place on its axis is given as text, which the core takes for a choice that has gone.
        """
        options = []
        for chosen, keys in self._dicts:
            found = {key: self._axes[key].place(params[name]) for name, key in keys.items() if name in params}
            placed = {key: coordinate for key, coordinate in found.items() if coordinate is not None}
            inside = sum(_is_inside(self.coordinates[key], coordinate) for key, coordinate in placed.items())
            gone = {key: repr(params[self._names[key]]) for key in found if key not in placed}
            # A dict that knows none of the parameters has no misfit either, but is no place for the point.
            options.append(((bool(placed), -len(gone), inside, len(placed), -len(keys)), chosen | placed | gone))
        return max(options, key=lambda option: option[0])[1]


def _is_inside(dimension: Dimension, coordinate: Any) -> bool:
    return not isinstance(dimension, Float | Int) or dimension.low <= coordinate <= dimension.high


def _branches(given: Any) -> list[dict[str, Any]]:
    """Check ``param_distributions``, and return it as a list of dicts."""
    branches = [given] if isinstance(given, dict) else list(given)
    if not branches:
        raise ValueError("param_distributions is an empty list; give a dict, or a list of dicts")
    for branch in branches:
        if not isinstance(branch, dict):
            raise TypeError(f"param_distributions must be a dict or a list of dicts, but holds {reprlib.repr(branch)}")
        if strange := [name for name in branch if not isinstance(name, str)]:
            raise TypeError(f"the keys of param_distributions must be parameter names, got {strange[0]!r}")
    return branches


def _named_axis(name: str, given: Any, n_iter: int, rng: np.random.RandomState, own: Any, **options: bool) -> Axis:
    """As ``make_axis``, with the parameter's name in any error."""
    try:
        return make_axis(given, n_iter, rng, own, **options)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"param_distributions[{name!r}]: {error}") from error


def _condition(name: str, given: Any, axes: dict[str, Axis]) -> dict[str, list[Any]]:
    """The user's ``when``, in the coordinates of the axes that it names."""
    if not isinstance(given, Dimension) or given.when is None:
        return {}
    condition = {}
    for parent, values in given.when.items():
        where = f"the when of param_distributions[{name!r}] names {parent!r}"
        if parent not in axes:
            raise ValueError(f"{where}, which is not in the same dict; that has {list(axes)}")
        try:
            condition[parent] = [axes[parent].locate(value) for value in values]
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
    return condition
