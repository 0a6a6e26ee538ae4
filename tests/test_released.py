"""What release 0.1.0 stored still opens, whole, and goes on; what it offered is still offered."""

import functools
import importlib
import inspect
import json
import pickle
import warnings
from pathlib import Path

import joblib
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

import cro_asktell as cro
import cro_nevergrad
from cro_asktell.cli import main

STORED = Path(__file__).parent / "data" / "released" / "1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def unpickled(name):
    return pickle.loads((STORED / name).read_bytes())


def contents(optimizer):
    return [repr((t.id, t.params, t.value, t.state, t.constraints, t.reason)) for t in optimizer.trials]


@pytest.mark.parametrize("name", [*sorted(path.name for path in STORED.glob("study-*.json")), "optimizer.pickle"])
def test_a_study_is_whole_and_goes_on(name, tmp_path):
    optimizer = cro.Optimizer.load(STORED / name) if name.endswith(".json") else unpickled(name)
    assert contents(optimizer) == EXPECTED[name]
    assert (optimizer.direction, optimizer.budget, len(optimizer.pending)) == ("maximize", 80, 3)
    optimizer.save(tmp_path / "study.json")
    optimizer = cro.Optimizer.load(tmp_path / "study.json")
    assert contents(optimizer) == EXPECTED[name]
    assert optimizer.ask().params["depth"] == 7
    for trial in [*optimizer.pending, *optimizer.ask_many(5)]:
        optimizer.tell(trial, trial.id)
    assert optimizer.best.id == len(optimizer.trials) - 1


def test_a_result():
    result = unpickled("result.pickle")
    assert result.value == EXPECTED["result.pickle"] == min(trial.value for trial in result.trials)
    assert result.trials == result.optimizer.trials


def test_options_and_trials_whose_modules_have_moved():
    parts = unpickled("parts.pickle")
    assert parts["options"][:2] == [cro.Catalytic(catalyst=False), cro.RCCRO(population=5)]
    assert all(cro.Optimizer([(0, 1)], budget=5, algorithm=options).ask() for options in parts["options"])
    trial = parts["trial"]
    assert (trial.value, trial.constraints, trial.feasible, trial.params["k"].label) == (1.5, (-1,), True, "min")
    assert parts["trials"] == [trial]


def test_an_optuna_study():
    def objective(trial):
        x, kind = trial.suggest_float("x", -2, 2), trial.suggest_categorical("k", ["p", "q"])
        return x**2 + (trial.suggest_int("n", 1, 4) if kind == "p" else 0)

    study = unpickled("optuna-study.pickle")
    study.optimize(objective, n_trials=4)
    assert len({repr(trial.params) for trial in study.trials}) == 19


@pytest.mark.parametrize(("name", "centres"), [("one", [0]), ("two", [0, 1])])
def test_a_nevergrad_dump(name, centres):
    optimizer = cro_nevergrad.CRO(2, budget=5).load(STORED / f"nevergrad-{name}.pickle")
    for _ in range(10):
        candidate = optimizer.ask()
        losses = [float(((candidate.value - centre) ** 2).sum()) for centre in centres]
        optimizer.tell(candidate, losses if len(losses) > 1 else losses[0])
    assert optimizer.num_tell == 35
    assert len(optimizer.pareto_front()) >= len(centres)


def test_a_fitted_search():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scikit-learn warns of its own version
        search = joblib.load(STORED / "search.joblib")
    data = load_iris(return_X_y=True)
    assert search.best_params_ == EXPECTED["search.joblib"]
    assert search.score(*data) > 0.9
    assert len(clone(search).fit(*data).cv_results_["params"]) == 6


def test_every_name_and_argument_is_still_there():
    for path, released in EXPECTED["signatures"].items():
        module, *names = path.split(".")
        member = functools.reduce(getattr, names[:-1], importlib.import_module(module))
        member = inspect.getattr_static(member, names[-1])
        if not released:
            continue
        now = inspect.signature(member).parameters
        positional = [name for name, kind, _ in released if kind != "KEYWORD_ONLY"]
        assert list(now)[: len(positional)] == positional, path
        assert {name: repr(now[name].default) for name, _, _ in released} == {n: d for n, _, d in released}, path
        added = [now[name] for name in now.keys() - {name for name, _, _ in released}]
        assert all(each.default is not each.empty for each in added), path


def test_every_flag_is_still_there():
    for command, flags in EXPECTED["flags"].items():
        assert set(flags) <= {flag for parameter in main.commands[command].params for flag in parameter.opts}
