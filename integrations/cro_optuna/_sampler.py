"""``CROSampler``: Optuna's sampler interface, which checks the arguments and holds the lock around a search."""

import math
import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

import cro_asktell as cro

from . import _trials
from ._distributions import range_of, searchable_range, value_of
from ._earlier import read_studies
from ._search import SearchCache, Settings

_PICKLE_VERSION = 3


class CROSampler(BaseSampler):
    """An Optuna sampler that does Bayesian optimization, for one objective or several.

    >>> import optuna
    >>> study = optuna.create_study(sampler=CROSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=30)
    >>> round(study.best_params["x"], 1)
    2.0

    The sampler learns the search space from the trials, including which parameters are conditional. It repeats no
    setting until a finite space is used up. Optuna calls its methods, so you do not need to.

    For parameter importances, pass ``evaluator=CROImportanceEvaluator()`` to ``get_param_importances`` and
    ``plot_param_importances``. Optuna 5's default evaluator often gets the order wrong for this sampler's studies.

    Args:
        seed: Makes a study repeatable, if its trials run one at a time and it has no ``time_limit``. Parallel workers
            may share a seed, and still get different points.
        algorithm: A name or an options object, as for ``cro_asktell.Optimizer``.
        budget: How many trials you plan for the whole study, counting all workers and the pruned trials. The search
            paces itself by it, but does not stop the study.
        time_limit: The ``timeout`` that you give to ``study.optimize``, in seconds. The search learns how long
            different settings take, and plans by that. It does not stop the study.
        search_space: A dict from parameter names to Optuna distributions, if you know them before the first trial.
            Where the objective asks for something else, the objective is followed.
        noisy: Whether one setting can give different results. Good settings may then be tried again.
        constraints_func: A function that takes a finished trial and returns its constraints, as for ``TPESampler``.
            The trial is feasible if all are ``<= 0``. From Optuna 5 on, the objective can call
            ``trial.set_constraint`` instead.
        learn_from: A list of earlier studies for a warm start. Each is an ``optuna.Study`` of any sampler, an
            ``Optimizer``, a ``Result`` or the path of a study file. They are read when you create the sampler.
            Parameters and objectives are matched by name.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        algorithm: Any = "catalytic",
        budget: int | None = None,
        time_limit: float | None = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        learn_from: Sequence[Any] | None = None,
    ) -> None:
        # The core checks its own arguments. Later, the error would come from inside the objective.
        checked = cro.Optimizer([(0.0, 1.0)], seed=seed, algorithm=algorithm, budget=budget, noisy=noisy)
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function of a finished trial, got {constraints_func!r}")
        seed = secrets.randbits(53) if seed is None else int(seed)
        space, earlier = _checked_space(search_space), read_studies(learn_from, seed)
        limit = _checked_time_limit(time_limit)
        settings = Settings(seed, algorithm, checked.budget, space, checked.noisy, constraints_func, earlier, limit)
        self._start(settings, {})

    def _start(self, settings: Settings, dumped: dict[str, dict[str, Any]]) -> None:
        self._settings, self._lock, self._searches = settings, threading.RLock(), SearchCache(settings, dumped)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Check the earlier studies. At a suggestion, the error would come from inside the objective."""
        if self._settings.earlier:
            with self._lock:
                self._searches.updated(study).check_earlier()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Read the study, and return every parameter that is known, conditional ones included."""
        with self._lock:
            return self._searches.updated(study).relative_search_space(trial.number)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Choose the trial's whole point, and return the values whose ranges the objective has confirmed."""
        with self._lock:
            search = self._searches.search_for(study, trial)
            search.hold_all_but(trial.number, search_space)
            search.propose(study, trial)
            return {
                name: value_of(search.number_for(trial.number, key, asked), distribution)
                for name, distribution in search_space.items()
                if (asked := range_of(distribution)) is not None and search.is_confirmed(key := search.key(name), asked)
            }

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """Return one more value of the trial's point, now that the objective has named its range."""
        with self._lock:
            search = self._searches.search_for(study, trial)
            asked = searchable_range(param_name, param_distribution)
            search.propose(study, trial)
            return value_of(search.suggest(trial, search.key(param_name), asked), param_distribution)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        """Store the result of ``constraints_func``, if there is one."""
        function = self._settings.constraints_func
        if function is not None and state in (TrialState.COMPLETE, TrialState.PRUNED):
            constraints = None
            try:
                constraints = _checked_constraints(function(trial))
            finally:  # Optuna 4 reads None as "not known to be feasible"
                _trials.store_constraints(study, trial, constraints)

    def reseed_rng(self) -> None:
        """Nothing to do: threads share one search, and processes draw by trial number."""

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {"version": _PICKLE_VERSION, "settings": vars(self._settings), "searches": self._searches.dump()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError("this CROSampler was pickled by a newer release; upgrade cro-asktell to load it")
        self._start(Settings(**state["settings"]), state["searches"])


def _checked_time_limit(seconds: Any) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, Real):
        raise TypeError(f"time_limit must be a number of seconds, got {seconds!r}")
    if not 0 < float(seconds) < math.inf:
        raise ValueError(f"time_limit must be above 0 and finite, got {seconds}")
    return float(seconds)


def _checked_constraints(given: Any) -> list[float]:
    try:
        values = [float(value) for value in given]
    except (TypeError, ValueError):
        raise TypeError(f"constraints_func must return a list of numbers, each <= 0 when met; got {given!r}") from None
    if any(map(math.isnan, values)):
        raise ValueError(f"constraints_func returned NaN in {given!r}; return inf for a constraint that cannot be met")
    return values


def _checked_space(search_space: Mapping[str, BaseDistribution] | None) -> dict[str, BaseDistribution]:
    if search_space is None:
        return {}
    example = 'such as {"x": optuna.distributions.FloatDistribution(0, 1)}'
    if not isinstance(search_space, Mapping):
        raise TypeError(f"search_space must be a dict {example}, got {type(search_space).__name__}")
    for name, distribution in search_space.items():
        if not isinstance(distribution, BaseDistribution):
            raise TypeError(
                f"search_space must map names to Optuna distributions, {example}; got {name!r}: {distribution!r}"
            )
        searchable_range(name, distribution)
    return dict(search_space)
