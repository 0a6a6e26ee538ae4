"""Vectors. One is no more than the ordinary parameters ``x[0]``, ``x[1]``, ..., so it is known by their names alone."""

import itertools
from collections.abc import Container
from typing import Any


def element(vector: str, index: int) -> str:
    return f"{vector}[{index}]"


def elements(vector: Any, names: Container[Any]) -> list[str]:
    """The names of a vector's elements, in order. There are none if the ``names`` hold no such vector."""
    return list(itertools.takewhile(names.__contains__, (element(vector, index) for index in itertools.count())))


def vector_advice(unknown: Any, names: Container[Any]) -> str | None:
    """Advice for a name that is no parameter, if it is a whole vector or lies beyond the end of one."""
    if found := elements(unknown, names):
        return f"it is a vector, so name one of its elements, {found[0]} to {found[-1]}"
    if found := elements(str(unknown).rpartition("[")[0], names):
        return f"the elements run from {found[0]} to {found[-1]}"
    return None
