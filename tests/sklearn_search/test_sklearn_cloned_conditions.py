"""Conditions on a pipeline's steps, and ``Levels``, in a search that has been cloned."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline

import cro_asktell as cro
from cro_sklearn import CROSearchCV

X, Y = np.arange(8.0).reshape(-1, 1), np.arange(8.0)


def candidates(space, n_iter):
    search = CROSearchCV(Pipeline([("model", Ridge())]), space, n_iter=n_iter, cv=2, refit=False, random_state=0)
    return clone(search).fit(X, Y).cv_results_["params"]


@pytest.mark.parametrize("kind", [list, cro.Choice])
def test_a_condition_finds_its_estimator(kind):
    ridge = Ridge(fit_intercept=False, random_state=np.random.RandomState(0))
    space = {
        "model": kind([DummyRegressor(), Ridge(), ridge]),
        "model__alpha": cro.Int(1, 2, when={"model": [ridge]}),
    }
    found = [(getattr(each["model"], "fit_intercept", None), each.get("model__alpha")) for each in candidates(space, 4)]
    assert set(found) == {(None, None), (True, None), (False, 1), (False, 2)}


def test_an_estimator_that_is_not_listed_is_refused():
    with pytest.raises(ValueError, match="is not one of"):
        candidates({"model": [Ridge()], "model__alpha": cro.Int(1, 2, when={"model": [Ridge(tol=1)]})}, 2)


def test_levels():
    space = {
        "model__alpha": cro.Levels([0.1, 1, 10], log=True),
        "model__solver": cro.Levels(["svd", "auto"], when={"model__alpha": [1]}),
    }
    found = [(each["model__alpha"], each.get("model__solver")) for each in candidates(space, 4)]
    assert set(found) == {(0.1, None), (1, "svd"), (1, "auto"), (10, None)}
    assert candidates(space, 1) == [{"model__alpha": 1, "model__solver": "auto"}]  # the estimator's own
