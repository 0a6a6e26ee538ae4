"""``CROImportanceEvaluator``: ``cro_asktell.importances`` behind Optuna's interface for parameter importances."""

import warnings
from collections.abc import Callable

from optuna import Study
from optuna.importance import BaseImportanceEvaluator
from optuna.trial import FrozenTrial, TrialState

import cro_asktell as cro

from ._export import to_optimizer
from ._trials import key_of


class CROImportanceEvaluator(BaseImportanceEvaluator):
    """Says how much each parameter of an Optuna study matters. The study may be of any sampler.

    >>> import optuna
    >>> study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    >>> study.optimize(lambda trial: trial.suggest_float("a", 0, 1) + 3 * trial.suggest_float("b", 0, 1), n_trials=20)
    >>> list(optuna.importance.get_param_importances(study, evaluator=CROImportanceEvaluator()))
    ['b', 'a']

    A parameter's importance is its share of the variance of the result over the whole space, according to a Gaussian
    process model. So it stays meaningful when most trials lie close to the best one. Conditional parameters are
    included. You get a warning if the model cannot predict results that it has not seen.
    """

    def evaluate(
        self, study: Study, params: list[str] | None = None, *, target: Callable[[FrozenTrial], float] | None = None
    ) -> dict[str, float]:
        """Return each parameter's share, largest first. Optuna calls this from ``get_param_importances``.

        Args:
            study: The study to explain.
            params: The names of the parameters to return. By default, all are returned. The model always uses all.
            target: A function that takes a trial and returns the number to explain. By default that is the objective's
                value. A study with several objectives needs it.
        """
        if params is not None and not isinstance(params, list | tuple):
            raise TypeError(f"params must be a list of parameter names, got {params!r}")
        if target is None and len(study.directions) > 1:
            raise ValueError("the study has several objectives; choose one, as with target=lambda t: t.values[0]")
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        known = {key_of(name): name for trial in complete for name in trial.params}
        if unknown := [name for name in params or () if key_of(name) not in known]:
            raise ValueError(f"no complete trial has the parameter {unknown[0]!r}; they have {list(known.values())}")
        wanted = known if params is None else {key_of(name): name for name in params}
        if not wanted:
            return {}
        optimizer = to_optimizer(study)
        if target is not None:
            optimizer = _with_results(optimizer, {trial.number: target(trial) for trial in complete})
        return {wanted[key]: share for key, share in cro.importances(optimizer).items() if key in wanted}


def _with_results(optimizer: cro.Optimizer, results: dict[int, float]) -> cro.Optimizer:
    """A study of these results, by trial number, and of the failures."""
    other = cro.Optimizer(optimizer.space, seed=0)
    with warnings.catch_warnings(action="ignore"):  # a parameter may be missing, which the user cannot mend
        for trial in optimizer.trials:
            if trial.id in results:
                other.add(trial.params, results[trial.id])
            elif trial.state == "failed":
                other.fail(other.add(trial.params))
    return other
