"""Compiles a rule's syntax tree for one space, checking every name and type.

The result is a ``Clause`` in negation normal form: ``and`` and ``or`` over single comparisons, with no ``not``. A
comparison of numbers holds a ``Formula``, which is folded into a linear one wherever it can be. A comparison of labels
holds a truth table. Both refer to parameters by their columns in ``Variables``.
"""

import difflib
import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...common.messages import Message, Term
from ..axes import Axis, ChoiceAxis
from ..coordinates import Array, Mask
from ..vectors import vector_advice
from .parser import COMPARISONS, Chain, Constant, Membership, Name, Node, Not
from .variables import is_boolean, is_label

_WORDS = {"true": True, "True": True, "false": False, "False": False, "None": None}
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# Beyond this, squares overflow.
LARGEST_NUMBER = 1e100


@dataclass(frozen=True)
class Linear:
    """``constant`` plus the sum of ``weights[column] * values[column]``."""

    weights: dict[int, float]
    constant: float = 0.0


@dataclass(frozen=True)
class Series:
    """A nonlinear formula: ``first``, and then each operator with its operand, from left to right."""

    first: "Formula"
    rest: tuple[tuple[str, "Formula"], ...]


Formula: TypeAlias = Linear | Series


class FormulaValue(NamedTuple):
    """A formula's value and gradient at each row of values."""

    value: Array
    gradients: Array
    # The size of the numbers that went into the value, which is what its rounding error grows with.
    size: Array


def _scaled(formula: Linear, factor: float) -> Linear:
    return Linear({column: weight * factor for column, weight in formula.weights.items()}, formula.constant * factor)


def combine(left: Formula, symbol: str, right: Formula) -> Formula:
    """The formula ``left symbol right``, which is ``Linear`` wherever it can be."""
    if symbol == "/" and right == Linear({}):
        raise ValueError("it divides by zero")
    if isinstance(left, Series):
        return Series(left.first, (*left.rest, (symbol, right)))
    if isinstance(right, Linear):
        if symbol in "+-":
            right = _scaled(right, 1.0 if symbol == "+" else -1.0)
            added = {column: left.weights.get(column, 0.0) + weight for column, weight in right.weights.items()}
            return Linear({**left.weights, **added}, left.constant + right.constant)
        if not right.weights:
            return _scaled(left, right.constant if symbol == "*" else 1 / right.constant)
        if not left.weights and symbol == "*":
            return _scaled(right, left.constant)
    return Series(left, ((symbol, right),))


def linear_parts(formula: Formula) -> list[Linear]:
    """The linear formulas at the leaves of a formula."""
    if isinstance(formula, Linear):
        return [formula]
    return [part for each in (formula.first, *(operand for _, operand in formula.rest)) for part in linear_parts(each)]


def evaluate(formula: Formula, values: Array, sizes: Array) -> FormulaValue:
    """A formula's value and gradient, by forward-mode automatic differentiation.

    ``sizes`` are the magnitudes of the values. A division by zero gives a value that is not finite, and the caller
    silences numpy's warning.
    """
    if isinstance(formula, Linear):
        weights = np.zeros(values.shape[1])
        weights[list(formula.weights)] = list(formula.weights.values())
        size = sizes @ np.abs(weights) + abs(formula.constant)
        return FormulaValue(values @ weights + formula.constant, weights[None], size)
    value, gradients, size = evaluate(formula.first, values, sizes)
    for symbol, operand in formula.rest:
        other = evaluate(operand, values, sizes)
        if symbol == "*":
            gradients = gradients * other.value[:, None] + other.gradients * value[:, None]
            value, size = value * other.value, size * other.size
        elif symbol == "/":
            value = np.where(other.value == 0, np.nan, value / other.value)
            gradients = (gradients - other.gradients * value[:, None]) / other.value[:, None]
            size = size / np.abs(other.value)
        else:
            sign = 1.0 if symbol == "+" else -1.0
            value, gradients, size = value + sign * other.value, gradients + sign * other.gradients, size + other.size
    return FormulaValue(value, gradients, size)


class _Terms(NamedTuple):
    """The terms of a sum: the sign of each, and the rows in which it is absent."""

    signs: list[bool]
    absent: list[Mask]
    # The rows in which a divisor is absent.
    undefined: Mask

    def void(self) -> Mask:
        """The rows in which all the terms that are added are absent, or all those that are subtracted."""
        void = self.undefined.copy()
        for sign in set(self.signs):
            void |= np.all([rows for each, rows in zip(self.signs, self.absent, strict=True) if each == sign], axis=0)
        return void


def _terms(formula: Formula, missing: Mask) -> _Terms:
    if isinstance(formula, Linear):
        weights = {column: weight for column, weight in formula.weights.items() if weight}
        signs, absent = [weight > 0 for weight in weights.values()], [missing[:, column] for column in weights]
        return _Terms(signs, absent, np.zeros(len(missing), dtype=bool))
    terms = _terms(formula.first, missing)
    negative = isinstance(formula.first, Linear) and formula.first.constant < 0
    for symbol, operand in formula.rest:
        other = _terms(operand, missing)
        undefined = terms.undefined | other.undefined
        if symbol in "+-":
            signs = [sign == (symbol == "+") for sign in other.signs]
            terms = _Terms(terms.signs + signs, terms.absent + other.absent, undefined)
        else:  # a product is one term, which is absent if a factor is
            left = any(terms.signs) if terms.signs else not negative
            right = any(other.signs) if other.signs else not (isinstance(operand, Linear) and operand.constant < 0)
            undefined |= other.void() & (symbol == "/")
            terms = _Terms([left == right], [terms.void() | other.void()], undefined)
    return terms


def is_void(formula: Formula, missing: Mask) -> Mask:
    """The rows in which a comparison of the formula with zero says nothing, given which values are ``missing``.

    An absent term counts as none while another of the same sign is present. So an absent ``filler`` leaves
    ``a + filler == 100`` in force, but not ``a <= filler``, which is ``a - filler <= 0``.
    """
    return _terms(formula, missing).void()


@dataclass(frozen=True, eq=False)
class NumericComparison:
    """``formula`` is ``==``, ``<=`` or ``<`` zero. ``if_absent`` is the outcome where it ``is_void``."""

    formula: Formula
    relation: str
    columns: tuple[int, ...]
    if_absent: bool


@dataclass(frozen=True, eq=False)
class LabelComparison:
    """A truth table over the labels of one or two parameters.

    The last entry on each side is for a label that is not listed. ``if_absent`` is the outcome where one of the
    parameters is absent.
    """

    passes: Mask
    columns: tuple[int, ...]
    if_absent: bool


@dataclass(frozen=True, eq=False)
class Group:
    """Clauses joined by ``and`` if ``needs_all``, or else by ``or``."""

    needs_all: bool
    parts: tuple["Clause", ...]


Clause: TypeAlias = NumericComparison | LabelComparison | Group


def _group(needs_all: bool, parts: list[Clause]) -> Clause:
    """Joins clauses, flattening nested groups of the same kind."""
    flat = [
        each
        for part in parts
        for each in (part.parts if isinstance(part, Group) and part.needs_all == needs_all else [part])
    ]
    return flat[0] if len(flat) == 1 else Group(needs_all, tuple(flat))


def comparisons_in(clause: Clause) -> list[NumericComparison | LabelComparison]:
    return [each for part in clause.parts for each in comparisons_in(part)] if isinstance(clause, Group) else [clause]


def _calculated_names(node: Node) -> Iterator[str]:
    """The names that are operands of arithmetic."""
    if isinstance(node, Not):
        yield from _calculated_names(node.operand)
    elif isinstance(node, Membership):
        for part in (node.operand, *node.options):
            yield from _calculated_names(part)
    elif isinstance(node, Chain):
        for part in node.operands:
            yield from (
                [part.name] if isinstance(part, Name) and node.operators[0] in "+-*/" else _calculated_names(part)
            )


class Compiler:
    """Turns the syntax ``trees`` of a space's rules into clauses.

    Attributes:
        names: The parameters that the clauses so far mention, each with its column.
        counting: Whether a rule calculates with a boolean. All booleans are then 0 and 1, and otherwise labels.
    """

    def __init__(self, axis_of: Mapping[str, Axis], trees: list[Node]) -> None:
        self._axis_of = axis_of
        self.counting = any(is_boolean(axis_of.get(name)) for tree in trees for name in _calculated_names(tree))
        self.names: dict[str, int] = {}

    def clause(self, node: Node, wanted: bool = True) -> Clause:
        """The clause that holds where the node's truth is ``wanted``. De Morgan's laws push ``not`` down to the
        comparisons.
        """
        if isinstance(node, Not):
            return self.clause(node.operand, not wanted)
        if isinstance(node, Membership):
            relation = "!=" if node.negated else "=="
            parts = [self._comparison(node.operand, relation, option, wanted) for option in node.options]
            return _group(node.negated == wanted, parts)
        if isinstance(node, Chain) and node.operators[0] in ("and", "or"):
            return _group((node.operators[0] == "and") == wanted, [self.clause(each, wanted) for each in node.operands])
        if isinstance(node, Chain) and node.operators[0] in COMPARISONS:
            links = zip(node.operands, node.operators, node.operands[1:], strict=False)
            return _group(wanted, [self._comparison(*link, wanted) for link in links])
        raise ValueError("a value stands where a condition should; compare it with something, as in x <= 1")

    def _column(self, name: str) -> int:
        if name not in self._axis_of:
            if advice := vector_advice(name, self._axis_of):
                raise ValueError(f"{name!r} is not a parameter; {advice}")
            close = difflib.get_close_matches(name, self._axis_of, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the space has {list(self._axis_of)}"
            raise ValueError(f"{name!r} is not a parameter; {hint} (text goes in quotes, an odd name in `backticks`)")
        return self.names.setdefault(name, len(self.names))

    def _labelled(self, node: Node) -> tuple[str, ChoiceAxis] | None:
        axis = self._axis_of.get(node.name) if isinstance(node, Name) else None
        if isinstance(node, Name) and isinstance(axis, ChoiceAxis) and is_label(axis, self.counting):
            return node.name, axis
        return None

    def _comparison(self, left: Node, relation: str, right: Node, wanted: bool) -> Clause:
        relation = relation if wanted else _OPPOSITE[relation]
        if labelled := self._labelled(left):
            return self._label_comparison(*labelled, relation, right, wanted)
        if labelled := self._labelled(right):
            return self._label_comparison(*labelled, _MIRRORED[relation], left, wanted)
        first, second = self._formula(left), self._formula(right)
        below, above = combine(first, "-", second), combine(second, "-", first)
        parts = linear_parts(below)
        if not (columns := tuple({column: None for part in parts for column in part.weights})):
            raise ValueError("it has a comparison that names no parameter; a name goes in `backticks`, not in quotes")
        if not all(abs(each) < LARGEST_NUMBER for part in parts for each in (part.constant, *part.weights.values())):
            raise ValueError(f"its numbers must stay below {LARGEST_NUMBER:g}")
        if relation == "!=":
            return Group(
                False, (NumericComparison(below, "<", columns, wanted), NumericComparison(above, "<", columns, wanted))
            )
        return NumericComparison(above if relation[0] == ">" else below, relation.replace(">", "<"), columns, wanted)

    def _formula(self, node: Node) -> Formula:
        if isinstance(node, Constant):
            if isinstance(node.value, str):
                raise ValueError(f"the text {node.value!r} stands where a number should; a name goes in `backticks`")
            return Linear({}, node.value)
        if isinstance(node, Name):
            if self.counting and node.name not in self._axis_of and (truth := _WORDS.get(node.name)) is not None:
                return Linear({}, float(truth))
            if self._labelled(node):
                raise ValueError(f"{node.name!r} has values that are not numbers, so it can only be compared with them")
            return Linear({self._column(node.name): 1.0})
        if not isinstance(node, Chain) or node.operators[0] not in "+-*/":
            raise ValueError("a condition stands where a number should")
        formula = self._formula(node.operands[0])
        for sign, operand in zip(node.operators, node.operands[1:], strict=True):
            formula = combine(formula, sign, self._formula(operand))
        return formula

    def _label(self, name: str, axis: ChoiceAxis, node: Node) -> int:
        value: Any = math.nan
        if isinstance(node, Constant):
            value = node.value
        elif isinstance(node, Name) and node.name not in self._axis_of and node.name in _WORDS:
            value = _WORDS[node.name]
        elif isinstance(node, Name) and node.name not in self._axis_of and axis.lookup.find(node.name) is not None:
            raise ValueError(f"{node.name!r} is a value of {name!r}, not a parameter; put it in quotes")
        elif isinstance(formula := self._formula(node), Linear) and not formula.weights:
            value = formula.constant
        else:
            raise ValueError(f"{name!r} has values that are not numbers, so it can only be compared with them")
        if (cell := axis.lookup.find(value)) is None:
            raise ValueError(f"{value!r} is not a value of {name!r}, which has {list(axis.values)!r}")
        return cell

    def _label_comparison(
        self, name: str, axis: ChoiceAxis, relation: str, other: Node, if_absent: bool
    ) -> LabelComparison:
        cells = np.append(np.arange(len(axis.values)), math.nan)
        if labelled := self._labelled(other):
            if labelled[0] == name:
                raise ValueError(f"it compares {name!r} with itself")
            columns: tuple[int, ...] = (self._column(name), self._column(labelled[0]))
            found = [*map(axis.lookup.find, labelled[1].values), None]
            cells, others = cells[:, None], np.array(found, dtype=float)
        else:
            columns, others = (self._column(name),), np.array(self._label(name, axis, other), dtype=float)
        if relation in _ORDER and not axis.ordered:
            hint = Term("make it Levels", 'give it type = "levels"')
            raise ValueError(Message(f"the values of {name!r} have no order; use ==, != or in, or ", hint))
        passes = _ORDER[relation](cells, others) if relation in _ORDER else (cells == others) == (relation == "==")
        return LabelComparison(np.asarray(passes), columns, if_absent)
