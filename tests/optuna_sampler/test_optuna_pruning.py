"""Curves: how they reach the core, and the advice that comes back."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import RandomSampler
from optuna.trial import TrialState
from optuna_studies import FAST, bowl, new_study, open_storage, points

import cro_asktell as cro
from cro_optuna import CROPruner, CROSampler

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

STEPS = 9
UNIT = {"x": FloatDistribution(0, 1)}


def loss_at(final, step):
    return final + (5 + final / 2) * (1 / step - 1 / STEPS)


def training(number=lambda step: step, metric=lambda loss: loss, final=bowl):
    def objective(trial):
        result = final(trial)
        for step in range(1, STEPS + 1):
            trial.report(metric(loss_at(result, step)), number(step))
            if trial.should_prune():
                raise optuna.TrialPruned
        return result

    return objective


def random_study(seed=0, **options):
    return optuna.create_study(**{"sampler": RandomSampler(seed), "pruner": CROPruner(), **options})


def lengths(study):
    return [len(trial.intermediate_values) for trial in study.trials]


def pruned(study):
    return study.get_trials(states=[TrialState.PRUNED])


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("sampler", [RandomSampler, CROSampler])
def test_the_advice_is_that_of_the_core(sampler, direction, sign):
    study = random_study(sampler=sampler(seed=0), direction=direction)
    core = cro.Optimizer(dict.fromkeys("xy", (-5.0, 5.0)), steps=STEPS, direction=direction)
    noise = np.random.default_rng(0)
    for _ in range(8):
        running = [(trial, bowl(trial), core.add(trial.params)) for trial in (study.ask(), study.ask())]
        for step in range(1, STEPS + 1):
            for trial, final, twin in running.copy():
                value = sign * (loss_at(final, step) + noise.normal(0, 0.1))
                trial.report(value, step)
                core.report(twin, value, step=step)
                assert trial.should_prune() == core.should_stop(twin)
                if core.should_stop(twin):
                    study.tell(trial, state=TrialState.PRUNED)
                    core.stop(twin)
                    running.remove((trial, final, twin))
                elif step == STEPS:
                    study.tell(trial, value)
                    core.tell(twin, value)
    assert pruned(study)


@pytest.fixture(scope="module")
def plain():
    study = random_study()
    study.optimize(training(), n_trials=14)
    assert pruned(study)
    return lengths(study)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "steps"),
    [
        (lambda step: step - 1, None),
        (lambda step: step - 1, STEPS),
        (lambda step: 100 * step - 1, None),
        (lambda step: 100 * (step - 1), 100 * STEPS),
        (lambda step: step * 10**12, None),
    ],
)
def test_the_numbering_of_steps_does_not_matter(plain, number, steps):
    study = random_study(pruner=CROPruner(steps=steps))
    study.optimize(training(number), n_trials=14)
    assert lengths(study) == plain


@pytest.mark.quality
def test_reports_may_be_another_metric(seed):
    study, unpruned = random_study(seed=seed), random_study(pruner=optuna.pruners.NopPruner(), seed=seed)
    for each in (study, unpruned):
        each.optimize(training(metric=lambda loss: 1e4 + 1e3 * math.sqrt(loss)), n_trials=20)
    assert len(pruned(study)) >= 5
    assert study.best_value == unpruned.best_value


def test_the_sampler_hands_the_core_curves_and_stopped_trials(optimizers):
    study = new_study(direction="maximize", algorithm=FAST)
    for reports, state in [([1, 2, 3], "COMPLETE"), ([0, 1], "PRUNED"), ([math.inf], "FAIL"), ([math.nan], "PRUNED")]:
        trial = study.ask(UNIT)
        for step, report in enumerate(reports):
            trial.report(report, step)
        study.tell(trial, 3 if state == "COMPLETE" else None, state=TrialState[state])
    study.ask(UNIT)
    (optimizer,) = optimizers
    assert [trial.state for trial in optimizer.trials] == ["complete", "stopped", "failed", "stopped", "pending"]
    assert [trial.curve for trial in optimizer.trials[:2]] == [{1: -1, 2: -2, 3: -3}, {1: 0, 2: -1}]


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("earlier", [0, 1, 2])
def test_a_trial_that_blows_up_is_pruned(bad, earlier):
    study = new_study(pruner=CROPruner(), algorithm=FAST)
    study.optimize(training(), n_trials=earlier)
    study.optimize(training(metric=lambda loss: bad), n_trials=1)
    study.optimize(training(), n_trials=2 - earlier)  # it is not one of the two curves that are seen to their end
    assert lengths(study) == [STEPS] * earlier + [1] + [STEPS] * (2 - earlier)


@pytest.mark.parametrize("warm_up", [1, 4])
@pytest.mark.parametrize("sampler", [RandomSampler, CROSampler])
def test_a_nan_that_every_trial_reports_prunes_only_the_first_three(sampler, warm_up):
    def objective(trial):
        result = bowl(trial)
        for step in range(STEPS):
            trial.report(math.nan if step < warm_up else loss_at(result, step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return result

    study = random_study(sampler=sampler(seed=0))
    study.optimize(objective, n_trials=10)
    assert lengths(study)[:5] == [1, 1, 1, STEPS, STEPS] and min(lengths(study)[3:]) > warm_up


def test_a_trial_is_not_pruned_before_a_report_nor_beyond_the_longest():
    study = random_study()
    study.optimize(training(), n_trials=8)
    trial = study.ask()
    bowl(trial)
    advice = [trial.should_prune()]
    for step in (4, STEPS, STEPS + 1):
        trial.report(1e3, step)
        advice.append(trial.should_prune())
    assert advice == [False, True, False, False]


def test_the_pruner_keeps_its_optimizer_and_reports_each_step_once(optimizers, monkeypatch):
    calls, original = [], cro.Optimizer.report
    monkeypatch.setattr(cro.Optimizer, "report", lambda *args, step: calls.append(original(*args, step=step)))
    study = random_study()
    study.optimize(training(), n_trials=12)
    assert len(optimizers) == 1
    assert len(calls) == sum(lengths(study))


@pytest.mark.slow
def test_long_curves_that_keep_growing_are_thinned_and_restart_the_search_rarely(optimizers):
    study = new_study(algorithm=FAST)
    for length in range(1000, 1060, 2):
        curve = dict.fromkeys(range(length), 1.0)
        study.add_trial(optuna.create_trial(params={"x": 0.5}, distributions=UNIT, value=1, intermediate_values=curve))
        study.ask(UNIT)
    assert len(optimizers) <= 8
    assert 128 <= optimizers[-1].steps <= 256


@pytest.mark.quality
@pytest.mark.parametrize("sampler", [RandomSampler, CROSampler])
def test_a_space_with_branches_that_is_edited_and_lengths_that_vary(sampler, seed):
    def objective(trial):
        final = trial.suggest_float("x", 0, 5 if trial.number < 12 else 3) ** 2
        if trial.suggest_categorical("kind", ["a", "b"]) == "b":
            final += trial.suggest_int("n", 0, 3)
        for step in range(1, 7 + trial.number % 4):
            if step == 3 and trial.number > 15:
                trial.suggest_float("late", 0, 1)
            trial.report(loss_at(final, step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return final

    study = random_study(sampler=sampler(seed=seed))
    study.optimize(objective, n_trials=24)
    for params in ({"x": 3, "kind": "b", "n": 3}, {"x": 0, "kind": "a"}):
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=2)
    assert [trial.state for trial in study.trials[-2:]] == [TrialState.PRUNED, TrialState.COMPLETE]


@pytest.mark.quality
def test_the_search_learns_from_curves_though_no_trial_completes(seed):
    def objective(trial):
        distance = sum((trial.suggest_float(name, 0, 1) - 0.2) ** 2 for name in "abcd")
        trial.set_user_attr("distance", distance)
        for step in range(1, STEPS + 1):
            trial.report(distance + step / 5, step)
            if trial.should_prune():
                raise optuna.TrialPruned

    study = new_study(seed, pruner=optuna.pruners.ThresholdPruner(upper=1))
    study.optimize(objective, n_trials=35)
    assert sum(trial.user_attrs["distance"] < 0.03 for trial in pruned(study)) >= 10  # at random, 0.2


@pytest.mark.slow
def test_workers_learn_from_each_others_curves(plain, tmp_path):
    workers = [
        random_study(storage=open_storage("journal", tmp_path), study_name="s", load_if_exists=True) for _ in "ab"
    ]
    workers[1].sampler = workers[0].sampler
    for turn in range(14):
        workers[turn % 2].optimize(training(), n_trials=1)
    assert lengths(workers[0]) == plain


def test_threads_share_a_pruner():
    study = random_study()
    study.optimize(training(), n_trials=20, n_jobs=3)
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE, TrialState.PRUNED}


@pytest.mark.slow
def test_a_pickled_study_goes_on_as_if_it_had_not_stopped():
    study = new_study(pruner=CROPruner(steps=STEPS), budget=16)
    study.optimize(training(), n_trials=12)
    assert pruned(study)
    copy = pickle.loads(pickle.dumps(study))
    for each in (study, copy):
        each.optimize(training(), n_trials=4)
    assert (points(copy), lengths(copy)) == (points(study), lengths(study))


@pytest.mark.parametrize("algorithm", [FAST, "acro"])
def test_the_budget_counts_pruned_trials_in_full(optimizers, algorithm):
    study = new_study(pruner=optuna.pruners.MedianPruner(), algorithm=algorithm, budget=30)
    study.optimize(training(), n_trials=25)
    assert len(pruned(study)) > 3
    budget = optimizers[-1]._engine.search.budget
    assert (budget.limit if algorithm == "acro" else budget.trials + budget.trials_ahead) == pytest.approx(29, abs=2)


@pytest.mark.parametrize(("steps", "error"), [(0, ValueError), ("9", TypeError)])
def test_bad_steps_are_named(steps, error):
    with pytest.raises(error, match="steps"):
        CROPruner(steps=steps)


def test_several_objectives_are_refused():
    study = optuna.create_study(directions=["minimize"] * 2)
    study.ask()
    with pytest.raises(ValueError, match="one objective"):
        CROPruner().prune(study, study.trials[0])
