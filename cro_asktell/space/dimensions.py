"""The kinds of dimension that a user writes down. Users' pickles name this module and its classes, ``_When`` too."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from typing import Any, TypeAlias

import numpy as np

from ..common import checks
from ..common.messages import Message, Term, literal
from .matching import Lookup, same

_OPEN_RANGE = Message("use ", Term("Normal", 'type = "normal"'), " for an open range")


def _about(kind: str, *parts: object) -> Message:
    """A message that names the class for Python's users. In a space file the table's name says where the fault is."""
    return Message(Term(f"{kind}: ", ""), *parts)


class _When(Mapping[str, tuple[Any, ...]]):
    """A read-only mapping that, unlike ``MappingProxyType``, can be pickled."""

    def __init__(self, allowed: dict[str, tuple[Any, ...]]) -> None:
        self._allowed = allowed

    def __getitem__(self, name: str) -> tuple[Any, ...]:
        return self._allowed[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._allowed)

    def __len__(self) -> int:
        return len(self._allowed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and same(self._allowed, dict(_condition(other) or {}))

    def __repr__(self) -> str:
        return repr({name: list(values) for name, values in self._allowed.items()})


def _condition(when: Any) -> _When | None:
    if when is None:
        return None
    if not isinstance(when, Mapping):
        example = Term('{"kernel": ["poly"]}', '{ kernel = ["poly"] }')
        raise TypeError(Message("when must look like ", example, ", got ", checks.describe(when)))
    allowed = {}
    for name, values in when.items():
        is_list = isinstance(values, list | tuple | range | Set | np.ndarray)
        allowed[name] = tuple(values) if is_list else (values,)
        if not allowed[name]:
            empty = Term(f"when[{name!r}]", f"the list for {name!r} in when")
            raise ValueError(Message(empty, " is empty, so the parameter could never be used; list at least one value"))
    return _When(allowed) if allowed else None


def _assign(dimension: Any, when: Any, **fields: Any) -> None:
    """Sets the checked fields of a frozen dimension, and checks its ``when``."""
    for name, value in {**fields, "when": _condition(when)}.items():
        object.__setattr__(dimension, name, value)


def _check_range(kind: str, low: float, high: float, log: bool) -> None:
    if low > high:
        raise ValueError(_about(kind, f"low ({low}) is above high ({high}); swap them"))
    if log and low <= 0:
        hint = Message("raise low or drop ", Term("log=True", "log = true"))
        raise ValueError(_about(kind, f"a log range must lie above zero, but low is {low}; ", hint))
    if high - low > 1e308:
        raise ValueError(_about(kind, f"the range from {low} to {high} is too wide; ", _OPEN_RANGE))


def _bound(name: str, value: Any) -> float:
    if math.isinf(checks.number(name, value)):
        raise ValueError(Message(name, f" must be finite, got {value}; ", _OPEN_RANGE))
    return checks.finite(name, value)


def _listed(kind: str, values: Iterable[Any]) -> tuple[Any, ...]:
    if isinstance(values, set | frozenset):
        raise TypeError(_about(kind, "a set has no fixed order, so a seed would not repeat a run; pass sorted(values)"))
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(_about(kind, "values must be a list, got ", checks.describe(values)))
    listed = tuple(values.tolist() if isinstance(values, np.ndarray) and values.ndim == 1 else values)
    if not listed:
        raise ValueError(_about(kind, "values is empty; give at least one"))
    if (repeated := Lookup(listed).repeated) is not None:
        raise ValueError(_about(kind, literal(listed[repeated]), " is listed twice; give each value once"))
    return listed


def are_numbers(values: Iterable[Any]) -> bool:
    """Whether all are finite numbers. ``True`` and the members of an ``Enum`` count as labels."""
    return all(
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool | Enum)
        and abs(value.item() if isinstance(value, np.generic) else value) < 1e300
        for value in values
    )


@dataclass(frozen=True)
class Float:
    """A real number in a range.

    Args:
        low, high: The ends of the range, which are both included.
        log: Search on a log scale, as suits a learning rate. ``low`` must then be above zero.
        step: Allow only ``low``, ``low + step`` and so on, up to ``high``. It cannot be combined with ``log``.
        when: Makes the parameter conditional. With ``when={"kernel": ["poly"]}``, it is left out of ``params`` unless
            ``kernel`` is ``"poly"``. If you name several parameters, each must have one of its listed values. They must
            be discrete, and may be conditional themselves.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        step = None if self.step is None else checks.positive(_about("Float", "step"), self.step)
        low, high = _bound(_about("Float", "low"), self.low), _bound(_about("Float", "high"), self.high)
        _assign(self, self.when, low=low, high=high, log=checks.flag(_about("Float", "log"), self.log), step=step)
        _check_range("Float", low, high, self.log)
        if self.log and step is not None:
            raise ValueError(_about("Float", "log and step exclude each other; drop one"))


@dataclass(frozen=True)
class Int:
    """An integer in a range.

    Args:
        low, high: The ends of the range, which are both included.
        log: Search on a log scale. ``low`` must then be above zero, and ``step`` must be 1.
        step: Allow only ``low``, ``low + step`` and so on, up to ``high``.
        when: Makes the parameter conditional, as for ``Float``.
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        low, high = checks.integer(_about("Int", "low"), self.low), checks.integer(_about("Int", "high"), self.high)
        step = checks.integer(_about("Int", "step"), self.step, 1)
        _assign(self, self.when, low=low, high=high, log=checks.flag(_about("Int", "log"), self.log), step=step)
        _check_range("Int", low, high, self.log)
        if self.log and step != 1:
            raise ValueError(_about("Int", "log needs ", Term("step=1", "step = 1"), "; drop one of the two"))


@dataclass(frozen=True, eq=False)
class Choice:
    """A categorical parameter: one of several values that have no order.

    Args:
        values: A list of any objects, hashable or not. A trial gets the very object that you gave. ``True`` and ``1``
            count as different values.
        when: Makes the parameter conditional, as for ``Float``.
    """

    values: tuple[Any, ...]
    when: Mapping[str, Any] | None = None

    def __init__(self, values: Iterable[Any], *, when: Mapping[str, Any] | None = None) -> None:
        _assign(self, when, values=_listed("Choice", values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and same(self.values, other.values) and self.when == other.when

    def __hash__(self) -> int:
        return hash(len(self.values))


@dataclass(frozen=True, eq=False)
class Levels:
    """An ordinal parameter: one of several values that have an order, such as the sizes that are in stock.

    If you tell a number that lies between two levels, it is kept as it is.

    Args:
        values: A list. Numbers are ordered by their size, and other values as you list them.
        log: Place the numbers on a log scale. They must then be above zero.
        when: Makes the parameter conditional, as for ``Float``.
    """

    values: tuple[Any, ...]
    log: bool = False
    when: Mapping[str, Any] | None = None

    def __init__(self, values: Iterable[Any], *, log: bool = False, when: Mapping[str, Any] | None = None) -> None:
        listed = _listed("Levels", values)
        if any(isinstance(value, float | np.floating) and math.isnan(value) for value in listed):
            raise ValueError(_about("Levels", "NaN has no place in an order; leave it out"))
        if numeric := are_numbers(listed):
            listed = tuple(checks.integer("", each) if hasattr(each, "__index__") else float(each) for each in listed)
            for lower, higher in itertools.pairwise(sorted(listed)):
                if float(lower) == float(higher):
                    raise ValueError(_about("Levels", f"{higher!r} is listed twice; give each value once"))
        if checks.flag(_about("Levels", "log"), log) and not (numeric and min(listed) > 0):
            raise ValueError(_about("Levels", "log needs numbers above zero, got ", checks.describe(list(listed))))
        _assign(self, when, values=listed, log=bool(log))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Levels)
            and same(self.values, other.values)
            and (self.log, self.when) == (other.log, other.when)
        )

    def __hash__(self) -> int:
        return hash(len(self.values))


@dataclass(frozen=True)
class Normal:
    """A number for which you have a guess but no range. The search starts around the guess, and can travel from it.

    Args:
        mean: Your guess.
        sigma: How far off the guess may well be, as a standard deviation.
        low, high: Optional bounds. You can give either one alone.
        log: Search a positive number on a log scale. ``sigma`` is then a factor above 1, so ``Normal(1e-3, 10,
            log=True)`` starts mostly between 1e-4 and 1e-2. Where you give no bound, the search ends a factor of 1e12
            from ``mean``, or six sigmas from it if that is farther.
        step: Allow only values on a grid with this spacing. The grid passes through ``low``, or else ``high``, or else
            zero. The values are ``int`` if ``step`` is an ``int`` and the grid holds only integers. It cannot be
            combined with ``log``.
        when: Makes the parameter conditional, as for ``Float``.
    """

    mean: float
    sigma: float
    _: KW_ONLY
    low: float | None = None
    high: float | None = None
    # Older pickles lack it, and get this default from the class.
    log: bool = False
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        mean, sigma = (
            checks.finite(_about("Normal", "mean"), self.mean),
            checks.positive(_about("Normal", "sigma"), self.sigma, 1e200),
        )
        low = None if self.low in (None, -math.inf) else checks.finite(_about("Normal", "low"), self.low)
        high = None if self.high in (None, math.inf) else checks.finite(_about("Normal", "high"), self.high)
        step = None if self.step is None else checks.positive(_about("Normal", "step"), self.step)
        if isinstance(self.step, int | np.integer):
            step = int(self.step)
        log = checks.flag(_about("Normal", "log"), self.log)
        _assign(self, self.when, mean=mean, sigma=sigma, low=low, high=high, log=log, step=step)
        if log:
            self._check_log_scale()
        if low is not None and high is not None:
            _check_range("Normal", low, high, log=False)
        if (low is not None and mean < low) or (high is not None and mean > high):
            ends = "minus infinity" if low is None else str(low), "infinity" if high is None else str(high)
            bounds = Term(f"low={low}, high={high}", f"the range from {' to '.join(ends)}")
            raise ValueError(_about("Normal", f"mean ({mean}) lies outside ", bounds, "; move it inside"))

    def _check_log_scale(self) -> None:
        if self.step is not None:
            hint = Message("drop one, or for whole numbers use ", Term("Int with log=True", 'type = "int"'))
            raise ValueError(_about("Normal", "log and step exclude each other; ", hint))
        if self.mean <= 0:
            raise ValueError(_about("Normal", f"on a log scale mean must be above zero, got {self.mean}"))
        if self.sigma <= 1:
            example = "10 means from a tenth of mean to ten times it"
            raise ValueError(
                _about("Normal", f"on a log scale sigma is a factor, and must be above 1, got {self.sigma}; {example}")
            )
        if self.low is not None and self.low <= 0:
            raise ValueError(_about("Normal", f"on a log scale low must be above zero, got {self.low}; leave it out"))


Dimension: TypeAlias = Float | Int | Choice | Levels | Normal
