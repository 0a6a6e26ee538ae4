"""``CRO`` and ``ParametrizedCRO``: Nevergrad's optimizer interface, and the entries in its registry.

Pickles name this module, its classes and their attributes, so these keep their names.
"""

import math
from collections.abc import Sequence
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base
from nevergrad.optimization.multiobjective import HypervolumePareto

import cro_asktell as cro

from . import _private
from ._arrays import Array
from ._earlier import FAILURE, EarlierStudy, read_studies
from ._search import Search
from ._translation import Path, unverified

PUBLISHED = {
    "RCCRO1": "rccro1",
    "RCCRO2": "rccro2",
    "RCCRO3": "rccro3",
    "RCCRO4": "rccro4",
    "ACRO": "acro",
    "CROAC": "cro-ac",
    "HPCRO": "hp-cro",
    "OCRO": "ocro",
    "MCRO": "mcro",
}


class _Front(HypervolumePareto):  # type: ignore[misc]
    """Nevergrad's Pareto front, changed so that its loggers can read it while no feasible result is on it."""

    def __init__(self, front: HypervolumePareto, count: int) -> None:
        self.__dict__.update(vars(front))
        self._count = count

    @property
    def num_objectives(self) -> int:
        return self._count

    def get_min_losses(self) -> Any:
        return super().get_min_losses() if self.pareto_front() else np.full(self._count, math.inf)


class CRO(base.Optimizer):  # type: ignore[misc]
    """A Nevergrad optimizer that does Bayesian optimization. Use it in place of ``ng.optimizers.NGOpt``.

    >>> optimizer = CRO(parametrization=2, budget=60)
    >>> optimizer.parametrization.random_state.seed(0)
    >>> optimizer.minimize(lambda x: float(sum((x - 0.5) ** 2))).value.round(1)
    array([0.5, 0.5])

    Args:
        parametrization: Any Nevergrad parameter, or a number of unbounded dimensions.
        budget: How many evaluations you plan. The search paces itself by it, and ``minimize`` needs it.
        num_workers: How many evaluations run in parallel.
        algorithm: A name or an options object, as for ``cro_asktell.Optimizer``.
        learn_from: A list of earlier work for a warm start. Each item is a Nevergrad optimizer of any kind, an
            ``Optimizer``, a ``Result`` or the path of a study file. They are read at once. Parameters are matched by
            name, and losses by their order.
    """

    # These defaults serve the dumps that lack them. First, the arrays whose layers could not be read.
    _opaque: Sequence[Path] = ()
    _weights: list[float] | None = None
    # The earlier studies, until the search takes them over.
    _earlier: Sequence[EarlierStudy] = ()
    # The candidates that an executor was evaluating at the dump.
    _interrupted: Sequence[ng.p.Parameter] = ()
    _hypervolume_pareto: HypervolumePareto | None

    def __init__(
        self,
        parametrization: int | ng.p.Parameter,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        algorithm: Any = "catalytic",
        learn_from: Sequence[Any] | None = None,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        # The real search waits for its first use, as users seed and constrain after construction. Errors need not.
        cro.Optimizer([(0.0, 1.0)], budget=self._core_budget(), seed=0, algorithm=algorithm)
        self._algorithm, self._opaque = algorithm, unverified(self.parametrization)
        self._earlier = read_studies(learn_from)
        self._search: Search | None = None
        # The latest proposal of the ask under way.
        self._offer: ng.p.Parameter | None = None
        # The violation and loss of the best candidate, and that candidate.
        self._best: tuple[tuple[float, float], ng.p.Parameter] | None = None
        # Whether the result being told breaks its constraints.
        self._violating = False

    def _core_budget(self) -> int | None:
        return None if self.budget is None or self.budget == math.inf else max(1, int(self.budget))

    def _started(self) -> Search:
        """The search, which is made at its first use."""
        if self._search is None:
            workers, opaque = max(1, self.num_workers), list(self._opaque)
            self._search = Search(
                self.parametrization, self._algorithm, self._core_budget(), workers, opaque, self._earlier
            )
            self._earlier = ()
        return self._search

    def set_objective_weights(self, weights: Any) -> None:
        """Favour some of several losses. You may change the weights at any time.

        If a loss weighs three times as much as the lightest, the search aims at the third of the Pareto front's range
        in which that loss is lowest. A loss with a weight of 0 is not optimized.

        Args:
            weights: One number for each loss. ``None`` makes them equal again.
        """
        checked = None if weights is None else _checked_weights(weights)
        _require_a_weight_each(checked, self.num_objectives)
        self._weights = checked

    def ask(self) -> ng.p.Parameter:
        """Return the next candidate to evaluate. It never waits for the results of other candidates."""
        candidate = None
        try:
            candidate = super().ask()
        finally:
            offer, self._offer = self._offer, None
            if offer is not None and offer is not candidate:
                self._started().withdraw(offer.uid)
        self._started().expect(candidate)
        return candidate

    def _internal_ask_candidate(self) -> ng.p.Parameter:
        search = self._started()
        if self._offer is None:
            search.prepare(self._core_budget(), self._weights, lambda: [point.losses for point in self._front()])
        elif search.gave_up:  # Nevergrad retries hundreds of times, and each would repeat the same vain repair
            return self._offer
        else:
            search.withdraw(self._offer.uid)
        self._offer = search.propose()
        return self._offer

    def tell(
        self, candidate: ng.p.Parameter, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        """Report a candidate's result. Results may come in any order.

        Args:
            candidate: The candidate that was evaluated. It does not have to come from ``ask``.
            loss: A number, or a list of numbers for several losses. NaN and ``inf`` mark a failure.
            constraint_violation: Numbers that were measured with the loss. The candidate is feasible if all are
                ``<= 0``.
            penalty_style: Passed on to Nevergrad. It does not affect the search, which uses no penalty.
        """
        constraints = _constraints(constraint_violation)
        violation = sum(max(value, 0.0) for value in constraints or ())
        self._violating = violation > 0
        if not self.num_objectives and np.size(loss) > 1:
            _require_a_weight_each(self._weights, np.size(loss))
        # Nevergrad's hooks get the loss only after it is clipped and penalized, so the search learns here.
        super().tell(candidate, loss, constraint_violation, penalty_style)
        if isinstance(candidate, ng.p.MultiobjectiveReference):
            self._started().set_losses(self.num_objectives, np.array(loss, dtype=float).ravel())
            if (candidate := candidate.value) is None:
                return
        # Chaining and Portfolio pass on a drifting scalar, but leave the losses on the candidate.
        self._started().set_losses(candidate.losses.size)
        losses = _usable(candidate.losses if candidate.losses.size > 1 else loss)
        if self._started().learn(candidate, losses, constraints) and losses is not None and len(losses) == 1:
            rank = violation, float(losses[0])
            if self._best is None or rank < self._best[0]:
                self._best = rank, candidate

    def _internal_tell_candidate(self, candidate: ng.p.Parameter, loss: float) -> None:
        """Do nothing: ``tell`` has the unpenalized loss, and passes it on itself."""

    def _preprocess_multiobjective(self, candidate: ng.p.Parameter) -> float:
        if not isinstance(self._hypervolume_pareto, _Front):
            self._hypervolume_pareto = _Front(self._hypervolume_pareto or HypervolumePareto(), candidate.losses.size)
        # Nevergrad would put these on the front, and one NaN there stops it from ever growing.
        if self._violating or _usable(candidate.losses) is None or not self._started().allows(candidate):
            return FAILURE
        return min(float(super()._preprocess_multiobjective(candidate)), FAILURE)

    def minimize(
        self,
        objective_function: Any,
        executor: Any = None,
        batch_mode: bool = False,
        verbosity: int = 0,
        constraint_violation: Any = None,
        max_time: float | None = None,
    ) -> ng.p.Parameter:
        """Evaluate candidates until the budget is spent, and return the recommended one.

        The arguments are those of Nevergrad's own ``minimize``. After ``load``, it starts with the candidates that an
        executor had not finished.
        """
        while self._interrupted:
            _private.start_job(self, self._interrupted[0], objective_function, executor)
            self._interrupted = self._interrupted[1:]
        return super().minimize(objective_function, executor, batch_mode, verbosity, constraint_violation, max_time)

    def __getstate__(self) -> dict[str, Any]:
        jobs, lost = _private.without_futures(self)
        return vars(self) | jobs | {"_interrupted": [*self._interrupted, *lost]}

    def recommend(self) -> ng.p.Parameter:
        """Return the best candidate. A feasible candidate is preferred to any infeasible one.

        For a noisy function, this is the candidate that is most likely the best, which may not have the lowest loss.
        With several losses, use ``pareto_front`` instead.
        """
        if self._best is None:
            return super().recommend()
        likely = None if self.parametrization.function.deterministic else self._started().likely_best()
        return self._best[1] if likely is None else likely

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[ng.p.Parameter]:
        """Return the Pareto front: the feasible candidates that no other candidate beats in every loss.

        The list is empty while there is no such candidate. The arguments choose a subset of the front, as in Nevergrad.
        """
        if self.num_objectives > 1 and not self._front():
            return []
        if size is not None and size < len(self._front()):
            return _private.subset_of(self._hypervolume_pareto, size, subset, subset_tentatives)
        return list(super().pareto_front(size, subset, subset_tentatives))

    def _front(self) -> list[ng.p.Parameter]:
        return [] if self._hypervolume_pareto is None else list(self._hypervolume_pareto.pareto_front())


class ParametrizedCRO(base.ConfiguredOptimizer):  # type: ignore[misc]
    """``CRO`` with options, for code that expects an optimizer class. Call it as you would call ``CRO``.

    >>> ParametrizedCRO(algorithm=cro.RCCRO(population=20))(parametrization=2, budget=100).dimension
    2

    Args:
        algorithm: A name such as ``"acro"``, or an options object such as ``cro_asktell.Catalytic(catalyst=False)``.
        learn_from: A list of earlier work for a warm start, as for ``CRO``.
    """

    def __init__(self, *, algorithm: Any = "catalytic", learn_from: Sequence[Any] | None = None) -> None:
        super().__init__(CRO, {"algorithm": algorithm, "learn_from": read_studies(learn_from) or None})


def _checked_weights(weights: Any) -> list[float]:
    try:
        values = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"the objective weights must be numbers, one for each loss; got {weights!r}") from None
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise ValueError(
            f"the objective weights must be a list of finite numbers, none negative and not all zero; got {weights!r}"
        )
    return list(values.tolist())


def _require_a_weight_each(weights: list[float] | None, losses: int) -> None:
    if weights is not None and losses > 1 and len(weights) != losses:
        raise ValueError(
            f"there are {losses} losses but {len(weights)} objective weights; give set_objective_weights one for each"
        )


def _constraints(violation: Any) -> list[float] | None:
    """Convert a ``constraint_violation`` to the core's constraints. NaN becomes an infinite violation."""
    if violation is None:
        return None
    try:
        values = np.asarray(violation, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"constraint_violation must be numbers, each <= 0 when met; got {violation!r}") from None
    return np.where(np.isnan(values), math.inf, values).tolist() or None


def _usable(loss: Any) -> Array | None:
    """The losses, or ``None`` for a failure. Minus infinity is a result, except as one of several losses."""
    losses = np.array(loss, dtype=float).ravel()
    finite = np.isfinite(losses).all() if len(losses) > 1 else losses[0] < math.inf
    return losses if finite and FAILURE not in losses else None


base.registry["CRO"] = CRO
for _name, _algorithm in PUBLISHED.items():
    base.registry[_name] = ParametrizedCRO(algorithm=_algorithm).set_name(_name)
