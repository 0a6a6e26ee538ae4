"""Studies that are edited as they run, and values that must not come twice."""

import pickle

import optuna
import pytest
from optuna_studies import FAST, all_differ, bowl, new_study, open_storage, points

import cro_asktell as cro
from cro_optuna import CROSampler

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def between(low, high):
    return lambda trial: sum((trial.suggest_float(name, low, high) - 2.8) ** 2 for name in "xy")


@pytest.mark.parametrize("stay", [1, 3, 8])
@pytest.mark.parametrize("rounds", [1, 3])
def test_a_range_that_is_narrowed_and_restored_leaves_every_trial_in_its_place(optimizers, stay, rounds):
    study = new_study(algorithm=FAST)
    study.optimize(between(0, 10), n_trials=12)
    for _ in range(rounds):
        study.optimize(between(2, 3), n_trials=stay)
        study.optimize(between(0, 10), n_trials=8)
    assert [trial.params for trial in optimizers[-1].trials] == [trial.params for trial in study.trials]


def test_a_range_that_follows_a_choice_is_no_edit(optimizers):
    def objective(trial):
        high = {"small": 1, "large": 100}[trial.suggest_categorical("kind", ["small", "large"])]
        return trial.suggest_float("x", 0, high)

    study = new_study(algorithm=FAST)
    for kind in (["small"] * 5 + ["large"] * 5) * 4:
        study.enqueue_trial({"kind": kind})
    study.optimize(objective, n_trials=40)
    # One for each range, and the last for both. Whether there is one before x is known depends on Optuna's version.
    assert len([optimizer for optimizer in optimizers if "x" in optimizer.space]) == 3
    assert len(optimizers[-1].trials) == 40


def grid(trial):
    return (trial.suggest_int("a", 0, 9) - 3) ** 2 + (trial.suggest_int("b", 0, 9) - 6) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("shift", [-50, 0, 50])
@pytest.mark.parametrize("fixed", [False, True], ids=["dropped", "fixed"])
def test_without_a_parameter_the_old_best_is_tried_anew_and_nothing_twice(optimizers, fixed, shift):
    study = new_study()
    study.optimize(lambda trial: grid(trial) + trial.suggest_float("z", 0, 1), n_trials=20)
    study.optimize(lambda trial: grid(trial) + shift + (trial.suggest_float("z", 2, 2) if fixed else 0), n_trials=25)
    assert len(set(points(study)[20:])) == 25
    assert (3, 6) in [(trial.params["a"], trial.params["b"]) for trial in study.trials[20:]]
    assert optimizers[-1].space.get("z") == (cro.Float(2, 2) if fixed else None)
    assert optimizers[-1].best.value == shift + 2 * fixed


def test_a_dropped_parameter_can_come_back(optimizers):
    study = new_study(algorithm=FAST)
    for objective in (bowl, lambda trial: trial.suggest_float("x", -5, 5), bowl):
        study.optimize(objective, n_trials=10)
    assert list(optimizers[-1].space) == ["x", "y"]
    assert all(trial.params in [each.params for each in optimizers[-1].trials] for trial in study.trials[:10])


def test_every_parameter_can_be_dropped():
    study = new_study(algorithm=FAST)
    for objective in (bowl, lambda trial: 1.0, grid):
        study.optimize(objective, n_trials=6)
    assert len(set(points(study)[12:])) == 6


@pytest.mark.quality
def test_a_renamed_parameter_keeps_its_history(optimizers, seed):
    def renamed(trial):
        return (trial.suggest_float("x", -5, 5) - 1.3) ** 2 + (trial.suggest_float("why", -5, 5) + 2.1) ** 2

    study = new_study(seed)
    study.optimize(bowl, n_trials=20)
    study.optimize(renamed, n_trials=2)
    assert [trial.params["why"] for trial in optimizers[-1].trials[:20]] == [t.params["y"] for t in study.trials[:20]]
    study.optimize(renamed, n_trials=18)
    assert list(optimizers[-1].space) == ["x", "why"]
    assert len(optimizers[-1].trials) == 40
    assert min(trial.value for trial in study.trials[21:]) < 1e-3


def test_another_parameter_with_the_same_range_is_not_taken_for_a_new_name(optimizers):
    study = new_study(algorithm=FAST)
    study.optimize(bowl, n_trials=20)
    study.optimize(lambda trial: 200 + trial.suggest_float("x", -5, 5) + trial.suggest_float("other", -5, 5), 12)
    assert len(optimizers[-1].trials) == 12


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize("edit", ["direction", "one value"])
def test_a_study_that_is_made_again_gets_a_new_search(edit, pickled):
    study = new_study(name="s", algorithm=FAST)
    study.optimize(bowl, n_trials=8)
    trials, sampler = study.trials, pickle.loads(pickle.dumps(study.sampler)) if pickled else study.sampler
    if edit == "one value":
        trials[3].value = -1.0
    sequels = []
    for each in (sampler, CROSampler(seed=0, algorithm=FAST)):
        again = optuna.create_study(study_name="s", sampler=each, direction="maximize" if edit == "direction" else None)
        again.add_trials(trials)
        again.optimize(bowl, n_trials=5)
        sequels.append(points(again))
    assert sequels[0] == sequels[1]


def test_a_study_that_is_only_loaded_again_keeps_its_search(optimizers, tmp_path):
    sampler = new_study(storage=open_storage("journal", tmp_path), name="s", algorithm=FAST).sampler
    for _ in range(3):
        optuna.load_study(study_name="s", storage=open_storage("journal", tmp_path), sampler=sampler).optimize(bowl, 3)
    assert len(optimizers) == 1


def test_a_pickle_after_an_edit_goes_on_exactly():
    study = new_study(algorithm=FAST)
    study.optimize(lambda trial: bowl(trial) + trial.suggest_float("z", 0, 1), n_trials=10)
    study.optimize(bowl, n_trials=14)
    twin = pickle.loads(pickle.dumps(study))
    for each in (study, twin):
        each.optimize(bowl, n_trials=4)
    assert points(study) == points(twin)


def triangle(trial):
    return trial.suggest_int("b", 0, trial.suggest_int("a", 0, 5))


def chain(trial):
    a = trial.suggest_int("a", 1, 3)
    b = trial.suggest_int("b", a, 4)
    return a + trial.suggest_float("c", 0, (4 - b) / 2, step=0.5)


def by_sum(trial):
    a, b = trial.suggest_int("a", 0, 3), trial.suggest_int("b", 0, 3)
    return trial.suggest_int("c", 0, 2) if (a + b) % 2 else a


def invalid_pairs(trial):
    if trial.suggest_int("a", 0, 2) > trial.suggest_int("b", 0, 2):
        raise optuna.TrialPruned
    return trial.suggest_int("c", 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [FAST, "rccro1"], ids=["catalytic", "rccro1"])
@pytest.mark.parametrize(("objective", "size"), [(triangle, 21), (chain, 19), (by_sum, 32), (invalid_pairs, 15)])
@pytest.mark.parametrize("seed", range(3))
def test_no_values_come_twice_while_new_ones_remain(objective, size, algorithm, seed):
    study = new_study(seed, algorithm=algorithm)
    study.optimize(objective, n_trials=size + 2)
    assert len(set(points(study)[:size])) == len(set(points(study))) == size


def test_nor_in_batches_or_after_a_restart():
    storage = optuna.storages.InMemoryStorage()
    new_study(storage=storage, name="s")
    for _ in range(7):
        study = optuna.load_study(study_name="s", storage=storage, sampler=CROSampler(seed=0, algorithm=FAST))
        for trial, value in [(trial, triangle(trial)) for trial in [study.ask() for _ in range(3)]]:
            study.tell(trial, value)
    assert all_differ(study)


@pytest.mark.quality
def test_nor_through_a_real_parameter_that_is_unused(seed):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x + (trial.suggest_float("y", 0, 1) if x > 0.4 else 0)

    study = new_study(seed)
    study.optimize(objective, n_trials=30)
    assert all_differ(study)
    assert study.best_value == 0


def test_a_crash_between_two_questions_does_not_close_the_branch():
    def objective(trial):
        if trial.suggest_categorical("branch", ["a", "b"]) == "a" and not crashed:
            crashed.append(trial)
            raise ImportError
        return trial.suggest_float("x", 0, 1)

    crashed, study = [], new_study(algorithm=FAST)
    study.optimize(objective, n_trials=20, catch=ImportError)
    assert sum(trial.params["branch"] == "a" for trial in study.trials) > 1


@pytest.mark.quality
@pytest.mark.parametrize(
    ("kind", "names"),
    [(None, [0, "0", (1, 2), None]), (None, ["", " ", "a`b", "\udc80"]), ("journal", [0, 1]), ("sqlite", [0, 1])],
)
def test_any_name_is_searched(kind, names, tmp_path, seed):
    study = new_study(seed, storage=kind and open_storage(kind, tmp_path))
    aims = dict(zip(names, (0.2, 0.9, 0.6, 0.3), strict=False))
    study.optimize(
        lambda trial: sum((trial.suggest_float(name, 0, 1) - aims[name]) ** 2 for name in names), 10 * len(names)
    )
    assert study.best_value < 1e-3
