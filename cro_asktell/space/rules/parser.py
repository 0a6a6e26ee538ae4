"""A recursive-descent parser that turns the text of a rule into a syntax tree.

Only what this grammar lists is read, and nothing is ever executed.

    rule        = conjunction {"or" conjunction}
    conjunction = negation {"and" negation}
    negation    = "not" negation | comparison
    comparison  = sum {("==" | "!=" | "<" | "<=" | ">" | ">=") sum} | sum ["not"] "in" list
    sum         = product {("+" | "-") product}
    product     = factor {("*" | "/") factor}
    factor      = ("+" | "-") factor | number | text | name ["[" index "]"] | "sum" "(" name ")" | "(" rule ")"
"""

import math
import re
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..vectors import element, elements

MOST_CHARACTERS, MOST_NESTING = 10_000, 20
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*|`[^`]+`)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<sign>[=!<>]=|\*\*|[-+*/<>()\[\],])|(?P<other>\S))"""
)
_WORDS = ("and", "or", "not", "in")
_HINTS = {
    "=": "write == to compare",
    "≤": "write <=",
    "≥": "write >=",
    "&": "write and",
    "|": "write or",
    "!": "write not",
    "**": "there are no powers, so write x * x",
    "^": "there are no powers, so write x * x",
    "%": "write the number alone, in the parameter's own units",
    "(": "there are no functions but sum(vector); write * to multiply, and put an odd name in `backticks`",
    **dict.fromkeys("'\"`", "it is never closed"),
}


@dataclass(frozen=True)
class Constant:
    """A number, or a text in quotes."""

    value: Any


@dataclass(frozen=True)
class Name:
    """A parameter, or a word such as ``true``. The compiler decides which."""

    name: str


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators of one precedence: ``a - b + c``, ``a < b <= c``, ``a or b``."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Not:
    """``not operand``."""

    operand: "Node"


@dataclass(frozen=True)
class Membership:
    """``operand in [options]``, or ``not in`` if ``negated``."""

    operand: "Node"
    options: tuple["Node", ...]
    negated: bool


Node: TypeAlias = Constant | Name | Chain | Not | Membership


def parse(text: str, names: Container[str]) -> Node:
    """The syntax tree of a rule. A ``ValueError`` says where the text leaves the grammar.

    The ``names`` of the parameters serve to write out the sum of a vector.
    """
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"it has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
    return _Parser(text, names).whole()


class _Parser:
    """One method for each line of the grammar. The tokens are kept in reverse, so the next is the last."""

    def __init__(self, text: str, names: Container[str]) -> None:
        self._names = names
        self._tokens = [*_TOKEN.finditer(text.rstrip())][::-1]
        self._depth = 0

    def whole(self) -> Node:
        if not self._tokens:
            raise ValueError("it is empty")
        tree = self._rule()
        if self._tokens:
            raise self._unexpected("an operator")
        return tree

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop()[0].strip() if self._tokens and self._tokens[-1][0].strip() in wanted else None

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise self._unexpected(repr(wanted))

    def _unexpected(self, wanted: str) -> ValueError:
        if not self._tokens:
            return ValueError(f"it ends where {wanted} should follow")
        token = self._tokens[-1]
        text, hint = token[0].strip(), f"expected {wanted}"
        if token.lastgroup == "name" and wanted == "an operator":
            hint += "; a name with spaces goes in `backticks`"
        return ValueError(f"unexpected {text!r} at character {token.end() - len(text) + 1}; {_HINTS.get(text, hint)}")

    def _nested(self, part: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise ValueError(f"it is nested more than {MOST_NESTING} deep")
        tree = part()
        self._depth -= 1
        return tree

    def _chain(self, first: Node, part: Callable[[], Node], *allowed: str) -> Node:
        operands, operators = [first], []
        while operator := self._take(*allowed):
            operators.append(operator)
            operands.append(part())
        return Chain(tuple(operands), tuple(operators)) if operators else first

    def _rule(self) -> Node:
        return self._chain(self._conjunction(), self._conjunction, "or")

    def _conjunction(self) -> Node:
        return self._chain(self._negation(), self._negation, "and")

    def _negation(self) -> Node:
        return Not(self._nested(self._negation)) if self._take("not") else self._comparison()

    def _comparison(self) -> Node:
        first = self._sum()
        if not (word := self._take("in", "not")):
            return self._chain(first, self._sum, *COMPARISONS)
        if word == "not":
            self._expect("in")
        if not (opening := self._take("[", "(")):
            raise self._unexpected("a list such as [1, 2]")
        closing, options = "]" if opening == "[" else ")", [self._nested(self._sum)]
        while self._take(",") and not (self._tokens and self._tokens[-1]["sign"] == closing):
            options.append(self._nested(self._sum))
        self._expect(closing)
        return Membership(first, tuple(options), word == "not")

    def _sum(self) -> Node:
        return self._chain(self._product(), self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain(self._factor(), self._factor, "*", "/")

    def _factor(self) -> Node:
        if sign := self._take("+", "-"):
            return Chain((Constant(0.0), self._nested(self._factor)), (sign,))
        if self._take("("):
            tree = self._nested(self._rule)
            self._expect(")")
            return tree
        token = self._tokens[-1] if self._tokens else None
        if token is None or token.lastgroup in ("sign", "other") or token["name"] in _WORDS:
            raise self._unexpected("a number, a name or quoted text")
        self._tokens.pop()
        if token["name"] == "sum" and self._take("("):
            return self._vector_sum()
        if token["name"]:
            return Name(self._indexed(token["name"].strip("`")))
        if token["text"]:
            return Constant(token["text"][1:-1])
        if math.isinf(number := float(token["number"])):
            raise ValueError(f"the number at character {token.start('number') + 1} is too large")
        return Constant(number)

    def _indexed(self, name: str) -> str:
        if not self._take("["):
            return name
        if not (self._tokens and (self._tokens[-1]["number"] or "").isdecimal()):
            raise self._unexpected("an element's number, counted from 0")
        index = int(self._tokens.pop()["number"])
        self._expect("]")
        return element(name, index)

    def _vector_sum(self) -> Node:
        if not (self._tokens and self._tokens[-1]["name"]):
            raise self._unexpected("a vector's name")
        vector = self._tokens.pop()["name"].strip("`")
        if not (found := elements(vector, self._names)):
            raise ValueError(f"sum takes a vector, but there is no {element(vector, 0)!r}; add up others with +")
        if not self._take(")"):
            raise ValueError(f"sum takes a vector's name alone, as in sum({vector}); add up anything else with +")
        return Chain((Constant(0.0), *map(Name, found)), ("+",) * len(found))
