"""``CROImportanceEvaluator``, through Optuna's own calls."""

import numpy as np
import optuna
import pytest
from optuna.importance import get_param_importances
from optuna.samplers import RandomSampler

from cro_optuna import CROImportanceEvaluator, CROSampler


def importances(study, **options):
    return get_param_importances(study, evaluator=CROImportanceEvaluator(), **options)


def random_study(objective, count=30, **options):
    study = optuna.create_study(sampler=RandomSampler(seed=0), **options)
    study.optimize(objective, n_trials=count, catch=[ZeroDivisionError])
    return study


def slope(trial):
    return trial.suggest_float("a", 0, 1) + 0 * trial.suggest_int("idle", 1, 9) + 2 * trial.suggest_float("b", 0, 1)


@pytest.mark.slow
@pytest.mark.quality
def test_what_matters_ten_times_more_comes_first_after_a_search_has_converged(seed):
    def first(run):
        a, b = np.random.default_rng(run).uniform(0.15, 0.85, 2)

        def objective(trial):
            big, small, _, _ = (trial.suggest_float(name, 0, 1) for name in ("big", "small", "idle", "spare"))
            return 10 * (big - a) ** 2 + (small - b) ** 2

        study = optuna.create_study(sampler=CROSampler(seed=run))
        study.optimize(objective, n_trials=50)
        return next(iter(importances(study)))

    assert [first(run) for run in range(seed, seed + 10)].count("big") >= 9


def test_params_picks_among_the_shares():
    study = random_study(slope)
    assert importances(study) == pytest.approx({"b": 0.8, "a": 0.2, "idle": 0}, abs=0.03)
    assert importances(study, params=["idle", "a"]) == pytest.approx({"a": 1, "idle": 0}, abs=0.01)
    assert importances(study, params=[]) == importances(optuna.create_study()) == {}
    with pytest.raises(ValueError, match="no complete trial has the parameter 'c'"):
        importances(study, params=["c"])
    with pytest.raises(TypeError, match="a list of parameter names"):
        importances(study, params="a")


def test_target_picks_an_objective_or_anything_else():
    study = random_study(lambda trial: (slope(trial), trial.params["a"]), directions=["minimize", "maximize"])
    assert importances(study, target=lambda trial: trial.values[1])["a"] > 0.95
    assert importances(study, target=lambda trial: trial.params["idle"])["idle"] > 0.95
    with pytest.raises(ValueError, match="several objectives"):
        importances(study)
    with pytest.warns(UserWarning, match="do not rely"):
        importances(study, target=lambda trial: np.sin(1e6 * trial.params["a"]))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("target", [None, lambda trial: trial.value])
def test_conditions_with_failed_pruned_and_running_trials(target):
    def objective(trial):
        kind, x = trial.suggest_categorical("kind", ["flat", "steep"]), trial.suggest_float("x", 0, 1)
        value = x + (5 * trial.suggest_float("slope", -1, 1) if kind == "steep" else 0)
        trial.report(value + 1, 0)
        if trial.number % 7 == 3:
            raise optuna.TrialPruned
        trial.report(value, 1)
        return value / bool(trial.number % 11)

    study = random_study(objective, 60)
    study.ask().suggest_float("x", 0, 1)
    assert list(importances(study, target=target)) == ["slope", "kind", "x"]


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_optunas_picture_shows_them_for_each_objective():
    from matplotlib import pyplot
    from optuna.visualization.matplotlib import plot_param_importances

    study = random_study(lambda trial: (slope(trial), trial.params["a"]), directions=["minimize"] * 2)
    axes = plot_param_importances(study, evaluator=CROImportanceEvaluator())
    assert sorted(bar.get_width() for bar in axes.patches)[-3:] == pytest.approx([0.2, 0.8, 1], abs=0.03)
    pyplot.close(axes.figure)
