"""Define-by-run spaces: learning them, following their changes, and using them up."""

import json
import logging
import math
import random
from logging.handlers import BufferingHandler

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna_studies import FAST, all_differ, bowl, new_study, points

import cro_asktell as cro

# Optuna has warnings of its own about what some of these tests do.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Fixed parameter", "ignore:Choices for a")

KINDS = {
    "plain": (FloatDistribution(-0.3, 0.9), cro.Float(-0.3, 0.9)),
    "log": (FloatDistribution(1e-7, 0.3, log=True), cro.Float(1e-7, 0.3, log=True)),
    "stepped": (FloatDistribution(0.0, 0.3, step=0.1), cro.Float(0.0, 0.3, step=0.1)),
    "int": (IntDistribution(-4, 5), cro.Int(-4, 5)),
    "odd": (IntDistribution(1, 13, step=2), cro.Int(1, 13, step=2)),
    "log int": (IntDistribution(1, 900, log=True), cro.Int(1, 900, log=True)),
    "choice": (CategoricalDistribution(["a", None, 2.5, False]), cro.Choice(["a", None, 2.5, False])),
    "single": (FloatDistribution(2.0, 2.0), cro.Float(2.0, 2.0)),
}
DISTRIBUTIONS = {name: pair[0] for name, pair in KINDS.items()}


def test_the_first_trial_is_where_the_core_would_begin():
    expected = cro.Optimizer({name: pair[1] for name, pair in KINDS.items()}).ask().params
    assert new_study().ask(DISTRIBUTIONS).params == expected


def test_every_kind_of_distribution_gets_the_cores_proposal(optimizers):
    study = new_study(algorithm=FAST)
    for _ in range(40):
        trial = study.ask(DISTRIBUTIONS)
        study.tell(trial, trial.params["plain"] - trial.params["stepped"])
    (optimizer,) = optimizers
    assert [trial.reaction == "added" for trial in optimizer.trials] == [True] + [False] * 39
    for trial in study.trials[1:]:
        proposal = json.loads(trial.system_attrs["cro:proposal"])["values"]
        assert {name: DISTRIBUTIONS[name].to_external_repr(number) for name, number in proposal.items()} == trial.params
    assert {trial.params["stepped"] for trial in study.trials} == {0.0, 0.1, 0.2, 0.3}


def branches(trial):
    if trial.suggest_categorical("model", ["tree", "svm"]) == "tree":
        return 1 + trial.suggest_int("depth", 1, 30) / 30
    if trial.suggest_categorical("kernel", ["rbf", "poly"]) == "poly":
        return 1 + trial.suggest_int("degree", 2, 4) / 4
    return (trial.suggest_float("gamma", 0, 1) - 0.8) ** 2 + (trial.suggest_float("c", 0, 1) - 0.3) ** 2


def randomly_begun(objective, count, **options):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, n_trials=count)
    study.sampler = new_study(**options).sampler
    return study


def conditions(optimizer):
    whens = {name: dimension.when for name, dimension in optimizer.space.items() if dimension.when}
    return {name: {parent: list(on) for parent, on in when.items()} for name, when in whens.items()}


def test_nested_conditions_are_learnt(optimizers):
    randomly_begun(branches, 40).optimize(branches, n_trials=1)
    assert conditions(optimizers[-1]) == {
        "depth": {"model": [0]},
        "kernel": {"model": [1]},
        "degree": {"kernel": [1]},
        "gamma": {"kernel": [0]},
        "c": {"kernel": [0]},
    }


def test_a_threshold_and_a_conjunction_are_learnt(optimizers):
    def objective(trial):
        layers, wide = trial.suggest_int("layers", 1, 3), trial.suggest_categorical("wide", [False, True])
        extra = trial.suggest_float("extra", 0, 1) if wide and layers == 2 else 0
        return extra + sum(trial.suggest_float(f"units{layer}", 0, 1) for layer in range(layers))

    randomly_begun(objective, 60).optimize(objective, n_trials=1)
    assert conditions(optimizers[-1]) == {
        "units1": {"layers": [2, 3]},
        "units2": {"layers": [3]},
        "extra": {"layers": [2], "wide": [1]},
    }


@pytest.mark.quality
def test_conditional_parameters_are_searched(seed):
    study = new_study(seed)
    study.optimize(branches, n_trials=50)
    assert study.best_value < 1e-5


@pytest.mark.quality
def test_a_parameter_behind_a_continuous_condition_is_searched(optimizers, seed):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.7) ** 2 + ((trial.suggest_float("y", 0, 1) - 0.2) ** 2 if x > 0.4 else 1)

    study = new_study(seed)
    study.optimize(objective, n_trials=50)
    assert study.best_value < 1e-5
    assert len(optimizers) == 1


@pytest.mark.quality
def test_a_new_parameter_joins_the_search_which_the_history_leads_at_first(optimizers, seed):
    study = new_study(seed)
    study.optimize(lambda trial: bowl(trial) + 1, n_trials=15)
    study.optimize(lambda trial: bowl(trial) + (trial.suggest_float("z", 0, 10) - 6) ** 2, n_trials=45)
    assert [list(optimizer.space) for optimizer in optimizers] == [["x", "y"], ["x", "y", "z"], ["x", "y", "z"]]
    # The history leads for five trials, and for some seeds a little longer.
    assert 15 + 5 <= len(optimizers[1].trials) < 15 + 15
    assert len(optimizers[2].trials) == 45
    assert study.best_value < 1e-3


@pytest.mark.quality
@pytest.mark.parametrize(("low", "high"), [(-5, 20), (11, 13), (20, 30)])
def test_an_edited_range_replaces_the_old_one(optimizers, low, high, seed):
    study = new_study(seed)
    study.optimize(lambda trial: (trial.suggest_float("x", 0, 10) - 12) ** 2, n_trials=8)
    study.optimize(lambda trial: (trial.suggest_float("x", low, high) - 12) ** 2, n_trials=120)
    assert [optimizer.space["x"] for optimizer in optimizers] == [cro.Float(0, 10), cro.Float(low, high)]
    inside = [trial.params for trial in study.trials if low <= trial.params["x"] <= high]
    assert [trial.params for trial in optimizers[-1].trials] == inside
    assert min(trial.value for trial in study.trials[8:]) < max(low - 12, 0) ** 2 + 1e-6


@pytest.mark.quality
def test_a_range_that_depends_on_another_parameter_is_searched_without_restarts(optimizers, seed):
    def objective(trial):
        start = trial.suggest_float("start", 0, 1)
        return (start - 0.6) ** 2 + (trial.suggest_float("end", start, 1.5) - 0.7) ** 2

    study = new_study(seed)
    study.optimize(objective, n_trials=40)
    assert study.best_value < 1e-4
    assert len(optimizers) <= 3
    assert all_differ(study)


def test_a_range_that_stops_varying_is_searched_in_its_own_units_again(optimizers):
    study = new_study(algorithm=FAST)
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1 + trial.number), n_trials=10)
    study.optimize(lambda trial: trial.suggest_float("x", 2, 3), n_trials=20)
    assert optimizers[-1].space["x"] == cro.Float(2, 3)


def test_a_range_that_grows_with_every_trial_seldom_restarts_the_search(optimizers):
    study = new_study(algorithm=FAST)
    study.optimize(lambda trial: bowl(trial) + trial.suggest_int("n", 0, trial.number + 1), n_trials=80)
    assert len(optimizers) < 25


def small(trial):
    if trial.suggest_categorical("side", ["left", "right"]) == "left":
        return trial.suggest_int("a", 1, 4)
    return trial.suggest_float("b", 0, 0.2, step=0.1) + trial.suggest_int("c", 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_a_finite_space_is_covered_before_points_repeat(seed, monkeypatch):
    study = new_study(seed, algorithm=FAST)
    log = BufferingHandler(capacity=100)
    monkeypatch.setattr(logging.getLogger("optuna"), "handlers", [log])
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study.optimize(small, n_trials=10)
    assert all_differ(study)
    assert not log.buffer
    study.optimize(small, n_trials=5)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 15
    assert ["further trials repeat points" in record.getMessage() for record in log.buffer] == [True]


def test_trials_from_before_a_parameter_hide_no_point_of_a_finite_space():
    study = new_study(algorithm=FAST)
    study.optimize(lambda trial: trial.suggest_int("a", 1, 4), n_trials=4)
    study.optimize(lambda trial: trial.suggest_int("a", 1, 4) + trial.suggest_int("b", 0, 1), n_trials=8)
    assert len(set(points(study)[4:])) == 8


@pytest.mark.parametrize("choices", [[1, True, 0], [math.nan, None, "nan"], [[1], [2, 3], {}], [(1, 2), (3,), len]])
def test_awkward_choices_do_not_trap_the_search(choices, optimizers):
    given = []

    def objective(trial):
        given.append(trial.suggest_categorical("choice", choices))
        return trial.suggest_int("n", 0, 1)

    new_study(algorithm=FAST).optimize(objective, n_trials=8)
    assert all(any(choice is value for value in given) for choice in choices)
    assert len(optimizers) <= 2


def test_a_search_space_is_searched_from_the_first_trial(optimizers):
    study = new_study(search_space={"x": FloatDistribution(-5, 5), "y": FloatDistribution(-5, 5)}, budget=30)
    study.optimize(bowl, n_trials=3)
    (optimizer,) = optimizers
    assert optimizer.budget == 30
    assert "added" not in {trial.reaction for trial in optimizer.trials}


def test_the_objective_overrules_the_search_space_and_added_trials(optimizers):
    wrong = {"x": IntDistribution(0, 3), "c": CategoricalDistribution(["b", "z"])}
    study = new_study(search_space=wrong, algorithm=FAST)
    study.add_trial(optuna.create_trial(params={"x": 1, "c": "b"}, distributions=wrong, value=5.0))
    study.optimize(lambda trial: bowl(trial) + len(trial.suggest_categorical("c", ["a", "b", "cc"])), n_trials=5)
    assert optimizers[-1].space["x"] == cro.Float(-5, 5)
    assert optimizers[-1].trials[0].params == {"x": 1.0, "c": 1, "y": 0.0}


def test_a_range_without_an_end_is_named():
    with pytest.raises(ValueError, match=r"cannot search 'x'.*finite width"):
        new_study().ask().suggest_float("x", 0, math.inf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_an_erratic_objective_gets_valid_values_and_no_warning(seed):
    rng = random.Random(seed)
    study = new_study(seed, algorithm=rng.choice([FAST, FAST, "rccro1"]))
    shift, running = 0, []

    def suggest(trial):
        kind = trial.suggest_categorical("kind", ["a", "b", "c"])
        count = trial.suggest_int("count", shift, shift + 3, step=1 + shift % 2 * 2)
        if kind != "a" or (seed % 2 and rng.random() < 0.1):
            trial.suggest_float("grid", 1e6, 1e6 + 1 + shift, step=0.125)
            if trial.suggest_int("inner", 0, max(count, 0)) > 1:
                trial.suggest_float("rate", 1e-5, 1.0 if kind == "b" else 1e-2, log=True)
        if count > 1 and trial.number > 15:
            trial.suggest_int("late", 1, 2**60, log=bool(seed % 3))

    for _ in range(70):
        shift = rng.randrange(4) if rng.random() < 0.06 else shift
        if enqueued := rng.random() < 0.15:
            study.enqueue_trial(dict(rng.sample([("kind", "a"), ("count", 9), ("rate", 5.0), ("inner", 0)], 2)))
        running.append(trial := study.ask())
        if rng.random() < 0.95:
            suggest(trial)
        for name, distribution in trial.distributions.items():
            assert enqueued or distribution._contains(distribution.to_internal_repr(trial.params[name]))
        while running and rng.random() < 0.6:
            trial = running.pop(rng.randrange(len(running)))
            trial.report(rng.choice([rng.random(), math.nan, math.inf]), rng.randrange(2))
            state = optuna.trial.TrialState[rng.choice(["COMPLETE"] * 3 + ["PRUNED", "FAIL"])]
            study.tell(trial, rng.random() if state.name == "COMPLETE" else None, state=state)
