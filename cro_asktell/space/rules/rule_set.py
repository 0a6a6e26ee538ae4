"""The compiled rules of a space: which points keep them, and which missing amounts they imply."""

import reprlib
from collections.abc import Collection, Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.messages import Message, prefixed
from ...common.numbers import Number, rounding_error
from ..axes import Axis
from ..coordinates import Array, Mask
from .compiler import (
    Clause,
    Compiler,
    Group,
    LabelComparison,
    Linear,
    NumericComparison,
    comparisons_in,
    evaluate,
    is_void,
)
from .parser import parse
from .variables import Variables

MOST_RULES, MOST_COMPARISONS = 1000, 2000
# Amounts that were rounded still add up if they miss by this share.
ROUNDING_SHARE = 0.01
_quoter = reprlib.Repr()
_quoter.maxstring = 200


def quoted(texts: Iterable[str]) -> str:
    """``the rule 'a < b'``, or ``the rules ... and ...``."""
    shown = list(map(_quoter.repr, texts))
    return f"the rule{'s' * (len(shown) > 1)} {' and '.join(shown)}"


def tolerance(sizes: Array) -> Array:
    """By how much a comparison of numbers of these sizes may be missed.

    It is well under 1e-9; less for small numbers, and more only where floats cannot do better.
    """
    return np.asarray(np.maximum(np.minimum(1e-11 * sizes, 4e-10), 4e-15 * sizes))


def _texts(given: Any) -> tuple[str, ...]:
    if isinstance(given, str | bytes | Mapping | Set) or not isinstance(given, Iterable):
        raise TypeError(Message('rules must be a list of texts such as ["a + b <= 1"], got ', checks.describe(given)))
    texts = tuple(given)
    if len(texts) > MOST_RULES:
        raise ValueError(f"there are {len(texts):,} rules, and the limit is {MOST_RULES:,}")
    for text in texts:
        if not isinstance(text, str):
            hint = "; pass a function as feasible=" if callable(text) else ""
            raise TypeError(Message('a rule must be a text such as "a + b <= 1", got ', checks.describe(text), hint))
    return tuple(map(str, texts))


class Evaluation(NamedTuple):
    """Every comparison at every point. Each array has a row for each point and a column for each comparison.

    Attributes:
        excess: The value of the comparison's formula, which should be at most zero, or zero in an equality.
        sizes: The magnitude of the numbers that went into it, which its rounding error grows with.
        absent: Where absent parameters make it void. One that is only left out of a sum does not.
        passed: Where it holds.
        gradients: For each nonlinear comparison, by its index, the gradient at each point.
    """

    excess: Array
    sizes: Array
    absent: Mask
    passed: Mask
    gradients: dict[int, Array]


class Rules:
    """All rules of a space. It is false if there are none.

    Attributes:
        texts, clauses: Each rule as it was written, and as it was compiled.
        comparisons: The single comparisons in all clauses. The arrays below have a row for each.
        weights, constants: A ``linear`` comparison's formula is ``weights @ values + constants``.
        equal, strict: Which comparisons are ``==``, and which ``<``. The other numeric ones are ``<=``.
        sides: For each linear comparison, 1 for the variables that it adds; and the same for those that it subtracts.
        mentions: 1 for each variable that a comparison mentions.
        required: The comparisons that must hold whatever the others do, by index, with the rule of each.
        branching: The ``or`` clauses that must hold besides.
        mixtures: The parts of each sum on a grid in which a step of one makes up for a step of any other.
    """

    def __init__(self, given: Any, axis_of: Mapping[Any, Axis]) -> None:
        self.texts = () if given is None else _texts(given)
        if self.texts and not all(isinstance(name, str) for name in axis_of):
            raise ValueError("rules refer to parameters by name, so the space must be a dict")
        trees = []
        for text in self.texts:
            with prefixed(f"{quoted([text])} cannot be used: "):
                trees.append(parse(text, axis_of))
        compiler = Compiler(axis_of, trees)
        self.clauses: list[Clause] = []
        self.comparisons: list[NumericComparison | LabelComparison] = []
        self.required: dict[int, str] = {}
        for text, tree in zip(self.texts, trees, strict=True):
            with prefixed(f"{quoted([text])} cannot be used: "):
                self._add(text, compiler.clause(tree))
        self.index_of = {comparison: index for index, comparison in enumerate(self.comparisons)}
        self.variables = Variables(list(compiler.names), axis_of if self.texts else {}, counting=compiler.counting)

        shape = len(self.comparisons), self.variables.size
        self.weights, self.constants, self.mentions = np.zeros(shape), np.zeros(shape[0]), np.zeros(shape)
        self.linear = np.zeros(shape[0], dtype=bool)
        for index, comparison in enumerate(self.comparisons):
            self.mentions[index, list(comparison.columns)] = 1
            if isinstance(comparison, NumericComparison) and isinstance(comparison.formula, Linear):
                self.weights[index, list(comparison.formula.weights)] = list(comparison.formula.weights.values())
                self.constants[index], self.linear[index] = comparison.formula.constant, True
        self._magnitudes, self._not_linear = np.abs(self.weights).T, np.flatnonzero(~self.linear).tolist()
        self.sides = (self.weights > 0).astype(float), (self.weights < 0).astype(float)
        relations = [each.relation if isinstance(each, NumericComparison) else "" for each in self.comparisons]
        self.equal, self.strict = (np.array([each == sign for each in relations], dtype=bool) for sign in ("==", "<"))
        self._if_absent = np.array([comparison.if_absent for comparison in self.comparisons], dtype=bool)
        self.mixtures: list[Mask] = []
        for steps in self.weights[self.equal & self.linear] * self.variables.step:
            if len(set(steps[parts := steps != 0])) == 1 and self.variables.regular[parts].all():
                self.mixtures.append(parts)
        self.branching = [
            part for clause in self.clauses for part in _required_parts(clause) if isinstance(part, Group)
        ]

    def _add(self, text: str, clause: Clause) -> None:
        for part in _required_parts(clause):
            if not isinstance(part, Group):
                self.required[len(self.comparisons)] = text
            self.comparisons += comparisons_in(part)
        if len(self.comparisons) > MOST_COMPARISONS:
            raise ValueError(f"with it the rules hold more than {MOST_COMPARISONS:,} comparisons")
        self.clauses.append(clause)

    def __bool__(self) -> bool:
        return bool(self.texts)

    def void(self, missing: Mask) -> Mask:
        """For rows that say which variables are absent, which comparisons say nothing. See ``is_void``."""
        void = np.zeros((len(missing), len(self.comparisons)), dtype=bool)
        for side in self.sides:  # all the linear ones at once
            void |= (~missing @ side.T == 0) & side.any(axis=1)
        for index in self._not_linear:
            if (absent := missing[:, list((each := self.comparisons[index]).columns)].any(axis=1)).any():
                void[:, index] = is_void(each.formula, missing) if isinstance(each, NumericComparison) else absent
        return void

    def evaluate(self, values: Array, leeway: float = 0.0) -> Evaluation:
        """Every comparison at rows of values. With ``leeway``, one may be missed by that share of its size."""
        missing = np.isnan(values)
        gaps = missing.any()
        known = np.where(missing, 0.0, values) if gaps else values
        magnitudes, gradients, tables = np.abs(known) + self.variables.resolution, {}, {}
        with np.errstate(all="ignore"):
            excess = known @ self.weights.T + self.constants
            sizes = magnitudes @ self._magnitudes + np.abs(self.constants)
            for index in self._not_linear:
                if isinstance(comparison := self.comparisons[index], NumericComparison):
                    found = evaluate(comparison.formula, known, magnitudes)
                    excess[:, index], gradients[index], sizes[:, index] = found
                else:
                    tables[index] = comparison.passes[tuple(known[:, list(comparison.columns)].T.astype(int))]
            tol = tolerance(sizes)
            tol = np.where(self.strict, -tol - 1e-300, tol)
            passed = np.where(self.equal, np.abs(excess), excess) <= (tol + leeway * sizes if leeway else tol)
        for index in gradients:
            passed[:, index] &= np.isfinite(excess[:, index])
        for index, passes in tables.items():
            passed[:, index] = passes
        if not gaps:
            return Evaluation(excess, sizes, np.zeros_like(passed), passed, gradients)
        absent = self.void(missing)
        return Evaluation(excess, sizes, absent, np.where(absent, self._if_absent, passed), gradients)

    def _holds(self, clause: Clause, passed: Mask) -> Mask:
        if not isinstance(clause, Group):
            return passed[:, self.index_of[clause]]
        parts = np.array([self._holds(part, passed) for part in clause.parts])
        return np.asarray(parts.all(axis=0) if clause.needs_all else parts.any(axis=0))

    def satisfied(self, values: Array) -> Mask:
        """Which rows of values keep all the rules."""
        passed = self.evaluate(values).passed
        satisfied = (passed[:, list(self.required)] if self.branching else passed).all(axis=1)
        for clause in self.branching:
            satisfied &= self._holds(clause, passed)
        return np.asarray(satisfied)

    def _missed_by_rounding(self, values: Array, evaluation: Evaluation) -> Mask:
        """Which comparisons one row of values misses by no more than the rounding of its amounts explains.

        Only a long amount shows that it was rounded. A short one beside it, as 5.3 is beside 90.5, is taken to be as
        precise as the most precise of them. ``<``, ``>`` and ``!=`` get no allowance, since they exclude their bound.
        """
        amounts = np.where(self.variables.roundable(values[0]), values[0], 0.0).tolist()
        slopes = np.abs(self.weights)
        for index, gradients in evaluation.gradients.items():
            slopes[index] = np.nan_to_num(np.abs(gradients[0]), posinf=0.0)
        long = slopes * [rounding_error(amount) for amount in amounts]
        last_digits = slopes * [Number.of(amount).trimmed().tolerance() if amount else 0.0 for amount in amounts]
        finest = np.where(long > 0, long, np.inf).min(axis=1, keepdims=True)
        allowance = np.where(long > 0, long, np.minimum(last_digits, finest)).sum(axis=1) * long.any(axis=1)
        return np.asarray(
            (np.abs(evaluation.excess) <= allowance) & (allowance > 0) & ~self.strict & ~evaluation.absent
        )

    def broken_by(self, params: Any, leeway: float = 0.0, *, rounded: bool = False) -> tuple[str, ...]:
        """The texts of the rules that these parameters break. If they may be ``rounded``, that is allowed for."""
        if not self.texts:
            return ()
        evaluation = self.evaluate(values := self.variables.read(params), leeway)
        if (passed := evaluation.passed).all():
            return ()
        if rounded:
            passed = passed | self._missed_by_rounding(values, evaluation)
        return tuple(text for text, each in zip(self.texts, self.clauses, strict=True) if not self._holds(each, passed))

    def broken_by_partial(self, given: Mapping[Any, Any]) -> list[str]:
        """The rules that these values break, and that mention no other parameter."""
        broken, names = self.broken_by(given), self.variables.names
        return [
            text
            for text, clause in zip(self.texts, self.clauses, strict=True)
            if text in broken
            and all(names[column] in given for each in comparisons_in(clause) for column in each.columns)
        ]


def _required_parts(clause: Clause) -> tuple[Clause, ...]:
    return clause.parts if isinstance(clause, Group) and clause.needs_all else (clause,)


class Imputer:
    """Fills in the amounts that a point leaves out, where its other amounts and a linear equality imply them.

    After an ingredient joins a mixture, the earlier trials lack it. They add up without it, so they had none.
    """

    def __init__(self, rules: Rules, conditional: Collection[Any]) -> None:
        self._rules, names = rules, rules.variables.names
        self._equalities = [index for index in rules.required if rules.linear[index] and rules.equal[index]]
        parts = rules.weights[self._equalities].any(axis=0) & ~rules.variables.label
        # A conditional parameter may be absent for good reason, and then counts as none.
        self._conditional = np.array([name in conditional for name in names], dtype=bool)
        self._columns = {name: column for column, name in enumerate(names) if parts[column] and name not in conditional}

    def completed(self, given: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """The given parameters, and those that they imply."""
        if self._columns.keys() <= given.keys():
            return given
        rules, variables = self._rules, self._rules.variables
        values = variables.read(given)[0]
        lacking = {column: name for name, column in self._columns.items() if name not in given}
        found: dict[Any, float] = {}
        for index in self._equalities:
            weights = rules.weights[index]
            missing = np.isnan(values) & (weights != 0)
            gaps, is_void = (
                np.flatnonzero(missing & ~self._conditional),
                rules.void((missing & self._conditional)[None]),
            )
            if not len(gaps) or missing.sum() == np.count_nonzero(weights) or is_void[0, index]:
                continue
            if not lacking.keys() >= set(gaps.tolist()):
                continue
            terms = np.nan_to_num(values) * weights
            rest, slack = -rules.constants[index] - terms.sum(), ROUNDING_SHARE * np.abs(terms).sum()
            low, high, rising = variables.low[gaps], variables.high[gaps], weights[gaps] > 0
            # One amount is what is left. Several are known only if that takes all of them to a bound.
            options = [np.where(rising, low, high), np.where(rising, high, low)]
            if len(gaps) == 1:
                options = [np.clip(rest / weights[gaps], low, high)]
            for amounts in options:
                if np.isfinite(amounts).all() and abs(amounts @ weights[gaps] - rest) <= slack:
                    values[gaps] = amounts
                    found |= {lacking[column]: self._tidy(column, values[column]) for column in gaps.tolist()}
                    break
        return {**given, **found}

    def _tidy(self, column: int, amount: float) -> Any:
        """The parameter's own value, so that the rounding error of a subtraction does not put it off its grid."""
        axis = self._rules.variables.axes[column]
        if (listed := self._rules.variables.listed.get(column)) is not None:
            return axis.decode(listed[1][np.abs(listed[0] - amount).argmin()])
        return axis.decode(axis.encode(float(amount))[0])
