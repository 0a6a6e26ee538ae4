"""The report of a scikit-learn search."""

import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import cro_asktell as cro
from cro_sklearn import CROSearchCV, to_optimizer

X, Y = load_iris(return_X_y=True)


@pytest.mark.slow
def test_the_best_is_compared_with_the_estimators_own_parameters(tmp_path):
    model = make_pipeline(StandardScaler(), SVC())
    grid = {"standardscaler": ["passthrough", StandardScaler()], "svc__C": [0.01, 1, 10]}
    study = to_optimizer(GridSearchCV(model, grid).fit(X, Y))
    (untuned,) = [trial for trial in study.trials if "baseline" in trial.notes]
    assert (untuned.id, untuned.value) == (4, pytest.approx(cross_val_score(model, X, Y).mean()))
    cro.write_report(study, path := tmp_path / "report.html")
    assert "own parameters</bdi> (trial 4)" in path.read_text(encoding="utf-8")


def test_a_search_that_did_not_try_them_has_no_baseline():
    study = to_optimizer(GridSearchCV(SVC(), {"C": [0.1, 10]}, cv=2).fit(X, Y))
    assert not any("baseline" in trial.notes for trial in study.trials)


def test_a_checkpoint_that_is_taken_for_a_study_is_not_called_damaged(tmp_path):
    search = CROSearchCV(SVC(), {"C": [0.1, 10]}, n_iter=2, cv=2, checkpoint=(path := tmp_path / "svc.jsonl")).fit(X, Y)
    with pytest.raises(cro.CheckpointError, match=r"is not a cro-asktell study.*to_optimizer"):
        cro.Optimizer.load(path)
    to_optimizer(search).save(path := tmp_path / "study.json")
    path.write_bytes(2 * path.read_bytes())
    with pytest.raises(cro.CheckpointError, match="damaged"):
        cro.Optimizer.load(path)
