"""The values of estimators' parameters: which are numbers, which are the same, and in what order they go."""

import math
import pickle
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import joblib
import numpy as np

# In place of the estimator's own value, where it has no such parameter.
ABSENT = object()


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def has_order(values: Sequence[Any]) -> bool:
    """Whether the values are searched in order: all are numbers, or at least two and at least half are."""
    numbers = sum(map(is_number, values))
    return numbers == len(values) or (numbers > 1 and 2 * numbers >= len(values))


def sort_key(value: Any) -> tuple[int, Any, bool]:
    """The order of values. ``None`` mostly means no limit, and goes last. The fraction 1.0 goes before the count 1."""
    if is_number(value):
        return 1, value, isinstance(value, Integral)
    return 2 if value is None else 0, 0, False


def is_geometric(numbers: Iterable[float]) -> bool:
    """Whether the numbers are spaced more evenly on a log scale than on a linear one, as 1, 10 and 100 are."""
    ascending = np.unique(np.array(list(numbers), dtype=float))
    if len(ascending) < 3 or ascending[0] <= 0 or ascending[-1] == math.inf:
        return False
    linear, logarithmic = (np.diff(each).std() / np.ptp(each) for each in (ascending, np.log(ascending)))
    return bool(logarithmic < linear)


def identity(value: Any) -> object:
    """A key that is equal for values that mean the same to an estimator. ``1``, ``1.0`` and ``True`` do not."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | bytes | int | float):
        return type(value), value if value == value else "nan"
    if isinstance(value, list | tuple):
        return type(value), tuple(map(identity, value))
    if isinstance(value, dict):
        return type(value), frozenset((key, identity(item)) for key, item in value.items())
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype, value.shape, value.tobytes()
    return id(value)


def groups_of(values: Iterable[Any]) -> list[list[Any]]:
    """Group the values that are the same to an estimator."""
    groups: dict[object, list[Any]] = {}
    for value in values:
        groups.setdefault(identity(value), []).append(value)
    return list(groups.values())


def label(value: Any) -> str:
    """A value's ``repr`` without memory addresses, so that a function has the same one in every process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def is_copy(first: Any, second: Any) -> bool:
    """Whether two values are equal in content, as an estimator and its clone are."""
    if identity(first) == identity(second):
        return True
    if type(first) is not type(second) or isinstance(first, type):
        return False
    if hasattr(first, "get_params"):
        return is_copy(first.get_params(deep=False), second.get_params(deep=False))
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(is_copy(item, second[key]) for key, item in first.items())
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(is_copy, first, second))
    try:
        return bool(joblib.hash(first) == joblib.hash(second))
    except (pickle.PicklingError, TypeError, AttributeError):
        return False


def index_of(values: Sequence[Any], own: Any) -> int | None:
    """Where the estimator's own value is in the list. An identical value is preferred to an equivalent one."""
    if own is ABSENT:
        return None
    if isinstance(values, range):
        return values.index(int(own)) if is_number(own) and own % 1 == 0 and int(own) in values else None
    wanted = identity(own)
    exact = next((index for index, value in enumerate(values) if identity(value) == wanted), None)
    return (
        exact if exact is not None else next((i for i, value in enumerate(values) if _is_equivalent(value, own)), None)
    )


def _is_equivalent(value: Any, own: Any) -> bool:
    """Whether two values are equivalent, as ``C=1`` and ``C=1.0`` are, or an estimator and its clone."""
    if is_number(value) and is_number(own):
        return bool(value == own)
    return type(value) is type(own) and hasattr(own, "get_params") and repr(value) == repr(own)
