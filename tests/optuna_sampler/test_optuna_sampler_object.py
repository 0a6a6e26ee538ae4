"""Arguments, seeds, pickles, and one sampler on several studies."""

import doctest
import math
import pickle
import subprocess
import sys

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna_studies import FAST, bowl, new_study, open_storage, points

import cro_asktell as cro
import cro_optuna
from cro_optuna import CROSampler

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run(study, objective=bowl, count=12):
    study.optimize(objective, n_trials=count)
    return points(study)


def test_the_seed_decides_the_trials():
    first, again, other, unseeded, unseeded_too = (run(new_study(seed), count=9) for seed in (1, 1, 2, None, None))
    assert first == again
    assert first != other
    assert unseeded != unseeded_too


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"seed": -1}, ValueError, "seed"),
        ({"algorithm": "tpe"}, ValueError, "algorithm must be one of"),
        ({"algorithm": "acro"}, ValueError, "give a budget"),
        ({"noisy": "yes"}, TypeError, "noisy"),
        ({"constraints_func": [0.0]}, TypeError, "constraints_func must be a function"),
        ({"budget": 0}, ValueError, "budget"),
        ({"search_space": [FloatDistribution(0, 1)]}, TypeError, "must be a dict"),
        ({"search_space": {"x": cro.Float(0, 1)}}, TypeError, "Optuna distributions"),
        ({"search_space": {"x": FloatDistribution(0, math.inf)}}, ValueError, "cannot search 'x'"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, error, message):
    with pytest.raises(error, match=message):
        CROSampler(**options)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rccro4", "cro-ac", "acro", "hp-cro", "ocro", "mcro", cro.RCCRO(population=3)])
def test_published_algorithms_react(algorithm, optimizers):
    run(new_study(algorithm=algorithm, budget=120), count=120)
    assert optimizers[-1].algorithm == algorithm
    assert {trial.reaction for trial in optimizers[-1].trials} - {"added", "start"}


def conditional(trial):
    return bowl(trial) + (trial.suggest_int("n", 0, 5) if trial.suggest_categorical("on", [True, False]) else 1)


@pytest.mark.parametrize("objective", [bowl, conditional])
def test_a_pickled_study_goes_on_exactly(objective):
    study = new_study(budget=18)
    run(study, objective)
    twice_pickled = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(study))))
    assert run(twice_pickled, objective, 6) == run(study, objective, 6)


def test_a_pickle_in_the_middle_of_a_trial_keeps_its_point():
    study = new_study()
    run(study, count=3)
    trial = study.ask()
    trial.suggest_float("x", -5, 5)
    assert bowl(pickle.loads(pickle.dumps(trial))) == bowl(trial)


def test_an_old_pickle_catches_up_with_its_study(optimizers, tmp_path):
    study = new_study(storage=open_storage("journal", tmp_path), name="kept", algorithm=FAST)
    run(study, count=4)
    pickled = pickle.dumps(study.sampler)
    run(study, count=4)
    study.sampler = pickle.loads(pickled)
    run(study, count=1)
    optimizer = study.sampler.__getstate__()["searches"]["kept"]["optimizer"]
    assert [trial.params for trial in optimizer.trials] == [trial.params for trial in study.trials]


def test_a_pickle_names_no_private_module():
    study = new_study()
    run(study, count=3)
    assert b"cro_optuna._" not in pickle.dumps(study.sampler)


def test_the_first_pickle_format_opens_even_if_its_search_is_unreadable():
    settings = {"seed": 3, "algorithm": "rccro1", "budget": None, "search_space": {}}
    sampler = CROSampler.__new__(CROSampler)
    sampler.__setstate__({"version": 1, "settings": settings, "searches": {"old": {"version": 0}}})
    assert run(optuna.create_study(sampler=sampler, study_name="old")) == run(new_study(3, algorithm="rccro1"))


def test_a_pickle_from_a_newer_release_is_refused():
    state = CROSampler().__getstate__() | {"version": 4}
    with pytest.raises(ValueError, match="newer release"):
        CROSampler.__new__(CROSampler).__setstate__(state)


def other(trial):
    return trial.suggest_float("x", 10, 20) + trial.suggest_int("k", 0, 9)


@pytest.mark.parametrize("name", [None, "same name"])
def test_a_reused_sampler_starts_afresh(name):
    first = new_study(name=name, algorithm=FAST)
    run(first)
    for sampler in (pickle.loads(pickle.dumps(first.sampler)), first.sampler):
        second = optuna.create_study(sampler=sampler, study_name=name, direction="maximize")
        assert run(second, other) == run(new_study(direction="maximize", algorithm=FAST), other)


@pytest.mark.slow
def test_one_sampler_takes_turns_on_two_studies_of_one_storage(tmp_path):
    storage, sampler = open_storage("sqlite", tmp_path), CROSampler(seed=0, algorithm=FAST)
    studies = {objective: optuna.create_study(storage=storage, sampler=sampler) for objective in (bowl, other)}
    for _ in range(9):
        for objective, study in studies.items():
            run(study, objective, 1)
    for objective, study in studies.items():
        assert points(study) == run(new_study(algorithm=FAST), objective, 9)


def test_without_optuna_the_import_names_the_extra():
    code = "import sys; sys.modules['optuna'] = None; import cro_optuna"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "cro-asktell[optuna]"' in result.stderr


def test_with_optuna_2_the_import_names_the_version():
    code = "import optuna; optuna.__version__ = '2.10.1'; import cro_optuna"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs Optuna 4.5 or newer, but 2.10.1 is installed" in result.stderr


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(cro_optuna)
    assert (failed, attempted) == (0, 8)
