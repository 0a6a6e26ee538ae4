"""The arithmetic in a rule, on rows of values: results, their slopes, and how far rounding may have moved them."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class Linear:
    weights: dict[int, float]
    constant: float = 0.0


@dataclass(frozen=True)
class Series:
    """``first``, and then each operator with its operand, from left to right."""

    first: "Formula"
    rest: tuple[tuple[str, "Formula"], ...]


Formula: TypeAlias = Linear | Series


class Evaluated(NamedTuple):
    value: Array
    slopes: Array
    # The size of the numbers that went into the value, which is what its rounding error grows with.
    size: Array


def _scaled(formula: Linear, factor: float) -> Linear:
    return Linear({column: weight * factor for column, weight in formula.weights.items()}, formula.constant * factor)


def combine(left: Formula, operator: str, right: Formula) -> Formula:
    """Linear wherever it can be."""
    if operator == "/" and right == Linear({}):
        raise ValueError("it divides by zero")
    if isinstance(left, Series):
        return Series(left.first, (*left.rest, (operator, right)))
    if isinstance(right, Linear):
        if operator in "+-":
            right = _scaled(right, 1.0 if operator == "+" else -1.0)
            added = {column: left.weights.get(column, 0.0) + weight for column, weight in right.weights.items()}
            return Linear({**left.weights, **added}, left.constant + right.constant)
        if not right.weights:
            return _scaled(left, right.constant if operator == "*" else 1 / right.constant)
        if not left.weights and operator == "*":
            return _scaled(right, left.constant)
    return Series(left, ((operator, right),))


def linear_parts(formula: Formula) -> list[Linear]:
    if isinstance(formula, Linear):
        return [formula]
    return [part for each in (formula.first, *(operand for _, operand in formula.rest)) for part in linear_parts(each)]


def evaluate(formula: Formula, values: Array, sizes: Array) -> Evaluated:
    """A division by zero gives a value that is not finite. The caller silences numpy."""
    if isinstance(formula, Linear):
        weights = np.zeros(values.shape[1])
        weights[list(formula.weights)] = list(formula.weights.values())
        size = sizes @ np.abs(weights) + abs(formula.constant)
        return Evaluated(values @ weights + formula.constant, weights[None], size)
    value, slopes, size = evaluate(formula.first, values, sizes)
    for operator, operand in formula.rest:
        other = evaluate(operand, values, sizes)
        if operator == "*":
            slopes = slopes * other.value[:, None] + other.slopes * value[:, None]
            value, size = value * other.value, size * other.size
        elif operator == "/":
            value = np.where(other.value == 0, np.nan, value / other.value)
            slopes, size = (slopes - other.slopes * value[:, None]) / other.value[:, None], size / np.abs(other.value)
        else:
            sign = 1.0 if operator == "+" else -1.0
            value, slopes, size = value + sign * other.value, slopes + sign * other.slopes, size + other.size
    return Evaluated(value, slopes, size)
