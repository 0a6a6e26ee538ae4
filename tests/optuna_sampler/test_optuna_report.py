"""The report of an Optuna study from another sampler."""

import re

import optuna
import pytest

import cro_asktell as cro
from cro_optuna import to_optimizer


def objective(trial):
    x = trial.suggest_float("x", -2, 2)
    loss = x**2 + (trial.suggest_int("n", 1, 3) if trial.suggest_categorical("kind", ["a", None]) else 0)
    trial.set_user_attr("host", "<node>")
    trial.report(loss + 1, 0)
    if trial.number == 3:
        raise optuna.TrialPruned
    if trial.number == 4:
        raise KeyError
    return loss


@pytest.mark.slow
def test_a_running_study_of_tpe_with_pruned_and_failed_trials(tmp_path):
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(objective, 20, catch=[KeyError])
    study.ask().suggest_float("x", -2, 2)
    cro.write_report(to_optimizer(study), path := tmp_path / "report.html")
    page = " ".join(path.read_text(encoding="utf-8").split())
    assert "21 trials: 18 complete, 1 stopped early, 1 failed, 1 pending." in page
    assert f"In trial {study.best_trial.number} it gave" in page and page.count("<td>&lt;node&gt;</td>") == 20
    assert {"curves", "failures", "effects"} <= set(re.findall(r'<section id="(\w+)"', page))
