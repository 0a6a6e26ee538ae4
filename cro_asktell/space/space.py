"""A whole search space: it checks users' parameters, and converts them to coordinates and back."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from ..common import checks
from ..common.messages import Message, prefixed
from .axes import FAR, Axis, ChoiceAxis, GridAxis, LevelAxis, make_axis
from .conditions import Conditions
from .coordinates import Array
from .dimensions import Dimension, Float, Normal
from .geometry import Geometry
from .matching import same
from .pool import Pool, keys_of
from .rules import Imputer, Rules, quoted
from .vectors import vector_advice

SpaceLike: TypeAlias = Mapping[str, Dimension | tuple[float, float]] | Sequence[Dimension | Sequence[float]] | Array
# A dict for a named space; otherwise a numpy vector if every dimension is continuous, else a list.
Params: TypeAlias = Any


def _dimension(name: Any, given: Any) -> Dimension:
    if isinstance(given, Dimension):
        return given
    # In a dict a list reads as values to choose from, so only a tuple is a range there.
    pair_types = tuple if isinstance(name, str) else (tuple, list, np.ndarray)
    if not isinstance(given, pair_types) or len(given) != 2:
        expected = "Float, Int, Choice, Levels, Normal or a (low, high) pair. For a list of values write Choice([...])"
        raise TypeError(Message(f"parameter {name!r} is ", checks.describe(given), f"; expected {expected}"))
    with prefixed(f"parameter {name!r}: "):
        return Float(given[0], given[1])


class Space:
    """The dimensions that a user gave, with their conditions, rules and pool.

    ``accept`` and its kin check what a caller passes in. ``encode`` and ``decode`` convert between parameters and
    coordinates. With ``drop_invalid``, candidates of the pool that are no points of the space are left out, not
    refused.

    Attributes:
        names: The parameters' names if the space is ``named``, which means given as a dict; or else their positions.
        vector: Whether ``params`` are a numpy array, as they are in a list of continuous dimensions.
        geometry: What the algorithms see of the space.
        restricted: Whether there are rules or a pool.
    """

    def __init__(self, given: SpaceLike, rules: Any = None, pool: Any = None, *, drop_invalid: bool = False) -> None:
        if isinstance(given, Mapping):
            if strange := [name for name in given if not isinstance(name, str)]:
                raise TypeError(Message("parameter names must be strings, got ", checks.describe(strange[0])))
            items: list[tuple[Any, Any]] = list(given.items())
        elif isinstance(given, Sequence | np.ndarray) and not isinstance(given, str | bytes):
            items = list(enumerate(given))
        else:
            raise TypeError(Message("space must be a dict or a list of dimensions, got ", checks.describe(given)))
        if not items:
            raise ValueError("the space is empty; give at least one parameter")
        self.named = isinstance(given, Mapping)
        self.names = [name for name, _ in items]
        self.dimensions = [_dimension(name, dimension) for name, dimension in items]
        if not self.named and any(dimension.when for dimension in self.dimensions):
            raise ValueError("when refers to parameters by name, so the space must be a dict")
        self.axes = [make_axis(dimension) for dimension in self.dimensions]
        self.axis_of = dict(zip(self.names, self.axes, strict=True))
        self.conditions = Conditions(self.names, self.dimensions, self.axes)
        self.rules = Rules(rules, self.axis_of)
        self._imputer = Imputer(self.rules, [self.names[child] for child in self.conditions.needs])
        normal = [isinstance(dimension, Normal) for dimension in self.dimensions]
        self.geometry = Geometry(self.axes, self.conditions, normal, self.rules)
        self.vector = not self.named and all(isinstance(d, Float | Normal) and d.step is None for d in self.dimensions)
        # Long vectors of plain numbers are converted in one piece.
        self._linear = self.vector and not any(axis.log or axis.discrete for axis in self.axes)
        self._origin, self._width, self._low, self._high = (
            np.array([getattr(axis, field) for axis in self.axes], dtype=float)
            for field in ("origin", "width", "low", "high")
        )
        # Solving leaves a rounding error in the last digit, which would put 0.30000000000000004 on a sheet.
        self._decimals = {
            name: 9 - math.floor(math.log10(axis.width))
            for name in self.rules.variables.names
            if not (axis := self.axis_of[name]).discrete and not axis.log
        }
        self.pool = (
            None
            if pool is None
            else Pool(
                pool,
                self.axis_of,
                self.geometry,
                self._explain_candidate,
                vector=self.vector,
                drop_invalid=drop_invalid,
            )
        )
        self.restricted = bool(self.rules) or pool is not None

    def check_possible(self) -> None:
        """Raises a ``ValueError`` if the rules provably leave no point, or no candidate of the pool.

        It may need a solver, so it is left out when a study is loaded.
        """
        if (region := self.geometry.region) is None:
            return
        if conflict := self.geometry.conflict():
            together = " together" * (len(conflict) > 1)
            raise ValueError(f"no point of the space keeps {quoted(conflict)}{together}; check the ranges and steps")
        if self.pool is not None and not region.contains(self.pool.points).any():
            broken = self.rules.broken_by(self.pool[0])
            raise ValueError(f"no candidate of the pool keeps the rules; the first breaks {quoted(broken)}")

    def public(self) -> Mapping[str, Dimension] | tuple[Dimension, ...]:
        """The dimensions as users see them: a read-only dict, or a tuple."""
        return MappingProxyType(self.by_name(self.dimensions)) if self.named else tuple(self.dimensions)

    @cached_property
    def unrestricted(self) -> "Space":
        """The same dimensions without the rules and the pool."""
        return Space(self.public()) if self.restricted else self

    def by_name(self, values: Sequence[Any]) -> dict[Any, Any]:
        return dict(zip(self.names, values, strict=True))

    @cached_property
    def size(self) -> float:
        """The number of distinct points, not counting rules or the pool. It may be infinite."""
        return self.conditions.count()

    def decode(self, point: Array) -> Params:
        """The parameters at a point, without those whose condition does not hold."""
        if self._linear:
            return np.minimum(np.maximum(point * self._width + self._origin, self._low), self._high)
        coordinates = point.tolist()
        values = [axis.decode(coordinate) for axis, coordinate in zip(self.axes, coordinates, strict=True)]
        if not self.named:
            return np.array(values) if self.vector else values
        params = self.by_name(values)
        for name, decimals in self._decimals.items():
            axis, tidy = self.axis_of[name], round(params[name], decimals) + 0.0
            if abs(tidy - params[name]) < 3e-4 * 10.0**-decimals and axis.low < params[name] < axis.high:
                params[name] = min(max(tidy, axis.low), axis.high)
        for index in self.conditions.inactive(coordinates):
            del params[self.names[index]]
        return params

    def encode(self, params: Params, *, partial: bool = False) -> tuple[Array, bool]:
        """The nearest coordinates, NaN for what is absent, and whether ``params`` is exactly a point of the space.

        A missing amount that the rules settle counts as given, unless the point is only ``partial``.
        """
        if self._linear and isinstance(params, np.ndarray) and len(params) == len(self.axes):
            clipped = np.minimum(np.maximum(params, self._low), self._high)
            return self.geometry.clip((clipped - self._origin) / self._width), bool((clipped == params).all())
        given = entries(params) if partial else self.completed(params)
        encoded = [
            axis.encode(given[name]) if name in given else (math.nan, False) for name, axis in self.axis_of.items()
        ]
        for index in self.conditions.inactive([coordinate for coordinate, _ in encoded]):
            encoded[index] = (math.nan, True)
        return np.array([coordinate for coordinate, _ in encoded]), all(exact for _, exact in encoded)

    def candidate_like(self, params: Params) -> Array | None:
        """The coordinates of the pool's candidate that these parameters are, up to their digits; or ``None``."""
        if self.pool is None:
            return None
        point, in_space = self.encode(params)
        if in_space and keys_of(point[None])[0] in self.pool.row_of:
            return point
        row = self.pool.row_like(self.completed(params))
        return None if row is None else np.where(self.pool.exists[row], self.pool.points[row], math.nan)

    def unlisted_choices(self, params: Params) -> list[Any]:
        """The parameters whose value is a number that lies among their numeric choices, but is none of them."""
        return [
            name
            for name, value in entries(params).items()
            if isinstance(axis := self.axis_of.get(name), ChoiceAxis) and axis.unlisted_number(value) is not None
        ]

    def is_far_outside(self, params: Params) -> bool:
        """Whether a value is so far outside its range, or so unlike its choices, that clipping it would mislead."""
        given = entries(params)
        inactive = self.conditions.inactive(self.encode(params)[0].tolist()) if self.conditions.needs else ()
        return any(
            name in given and index not in inactive and axis.is_far_outside(given[name])
            for index, (name, axis) in enumerate(self.axis_of.items())
        )

    def accept_entries(self, params: Any, recorded: Params = None) -> dict[Any, Any]:
        """Checks some or all of a point's parameters, and returns them by name or position, in the record's types.

        ``recorded`` is given for a point that was run: it is what the record holds of it, which may be empty. A value
        that equals the recorded one then passes even if the space has lost it since, and so does a number that lies
        among numeric choices.
        """
        if not isinstance(params, Mapping):
            if self.named or isinstance(params, str | bytes) or not isinstance(params, Sequence | np.ndarray):
                raise TypeError(
                    Message(f"params must be a {'dict' if self.named else 'list'}, got ", checks.describe(params))
                )
            if getattr(params, "ndim", 1) != 1 or len(params) != len(self.axes):
                raise ValueError(
                    Message(f"params must be a flat list of {len(self.axes)} values, got ", checks.describe(params))
                )
        accepted, before = {}, {} if recorded is None or self.vector else entries(recorded)
        for name, value in entries(params).items():
            if name in before and same(value, before[name]):
                accepted[name] = before[name]
                continue
            self._check_name(name)
            axis = self.axis_of[name]
            if recorded is None and isinstance(value, np.float32) and self.rules and not axis.discrete:
                value = float(str(value))  # a proposal keeps the rules exactly, which 0.30000001192 might not
            unlisted = axis.unlisted_number(value) if recorded is not None and isinstance(axis, ChoiceAxis) else None
            accepted[name] = axis.accept(f"parameter {name!r}", value) if unlisted is None else unlisted
        return accepted

    def _check_name(self, name: Any) -> None:
        if name not in self.axis_of:
            close = difflib.get_close_matches(str(name), map(str, self.names), n=1) if self.named else []
            hint = f"did you mean {close[0]!r}?" if close else f"the space has {self.names}"
            raise ValueError(f"{name!r} is not a parameter; {vector_advice(name, self.axis_of) or hint}")

    def accept_names(self, argument: str, names: Any) -> list[Any]:
        """Checks that the caller's ``argument`` is a list of parameters' names."""
        listed = None if isinstance(names, str | bytes | Mapping) or not isinstance(names, Iterable) else list(names)
        if listed is None or not all(isinstance(name, str | int | np.integer) for name in listed):
            raise TypeError(Message(argument, " must be a list of parameter names, got ", checks.describe(names)))
        for name in listed:
            self._check_name(name)
        return listed

    def accept_fixed(self, fixed: Any) -> dict[Any, Any]:
        """Checks the values that a proposal is to have. Unlike told ones, they must lie in the space."""
        if not isinstance(fixed, Mapping | None):
            raise TypeError(Message("fixed must be a dict of parameters' values, got ", checks.describe(fixed)))
        given = self.accept_entries(fixed or {})
        if given and (reasons := self.why_outside(given, partial=True)):
            raise ValueError(f"only a value of the space can be fixed, but {'; '.join(reasons)}")
        return given

    def accept(self, params: Any, recorded: Params = None) -> Params:
        """Checks a point's names and types, and returns it as the record keeps it. It may lie outside the ranges."""
        accepted = self.accept_entries(params, recorded)
        if self.named:
            return accepted
        if len(accepted) != len(self.axes):
            raise ValueError(f"params must hold all {len(self.axes)} values, got {len(accepted)}")
        values = [accepted[index] for index in self.names]
        return np.array(values) if self.vector else values

    def accept_within(self, params: Any) -> Params:
        """Like ``accept``, but the point must be whole and within the ranges. It may lie between steps or levels."""
        if reasons := self.why_outside(accepted := self.accept(params), off_grid=True):
            raise ValueError(f"the point must lie in the space, but {'; '.join(reasons)}")
        return accepted

    def completed(self, params: Params) -> Mapping[Any, Any]:
        """The parameters by name, with the missing amounts that the rules' equalities imply."""
        return self._imputer.completed(entries(params))

    def rules_broken_by_trial(self, params: Params) -> tuple[str, ...]:
        """The rules that a trial breaks by more than the rounding of its amounts explains."""
        return self.rules.broken_by(self.completed(params), rounded=True) if self.rules else ()

    def why_trial_outside(self, params: Params) -> list[str]:
        """Like ``why_outside``, for a trial that has been run: an amount that the rules imply is not missing."""
        return self.why_outside(self.completed(params))

    def why_outside(self, params: Params, *, partial: bool = False, off_grid: bool = False) -> list[str]:
        """The reasons, as phrases for a message, why accepted parameters are not a point of the space.

        With ``partial``, a missing parameter is no reason. With ``off_grid``, nor is a value between steps or levels.
        Rules and the pool are not considered.
        """
        given = entries(params)
        inactive = self.conditions.inactive(self.encode(params, partial=True)[0].tolist())
        found = []
        for index, (name, axis) in enumerate(self.axis_of.items()):
            if index in inactive:
                if name in given:
                    found.append(f"{name!r} is given although its condition does not hold")
            elif name not in given:
                if not partial:
                    found.append(f"{name!r} is missing")
            elif not axis.encode(given[name])[1]:
                reason = _why_off_axis(axis, given[name])
                if not (off_grid and reason.startswith("between")):
                    found.append(f"{name!r} is {given[name]!r}, {reason}")
        return found

    def _explain_candidate(self, params: Any) -> str:
        try:
            return "; ".join(self.why_outside(self.accept(params)))
        except (TypeError, ValueError) as error:
            return Message(error)


def _why_off_axis(axis: Axis, value: Any) -> str:
    if isinstance(axis, ChoiceAxis) or type(value) not in (int, float):
        return "which is not one of its values"
    low, high = (axis.decode(bound) if abs(bound) < FAR else bound * math.inf for bound in (axis.lower, axis.upper))
    if isinstance(axis, LevelAxis) and low < value < high:
        return "between its levels"
    if isinstance(axis, GridAxis) and low < value < high:
        return f"between the steps of {axis.step}"
    return f"outside its range of {low} to {high}"


def entries(params: Params) -> Mapping[Any, Any]:
    """Parameters of any form as a mapping, by name or by position."""
    if isinstance(params, Mapping):
        return params
    return dict(enumerate(params.tolist() if isinstance(params, np.ndarray) else params))
