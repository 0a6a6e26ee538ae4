"""A fitted search as an ``Optimizer``, and a search that learns from earlier ones."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator
from sklearn_toys import ONE_FOLD, Toy, X, Y, search, tried

import cro_asktell as cro
from cro_sklearn import CROSearchCV, to_optimizer
from cro_sklearn._earlier import earlier_studies
from cro_sklearn._space import BRANCH, SearchSpace


def grid(space, estimator=None, **options):
    return GridSearchCV(estimator or Toy(), space, cv=ONE_FOLD, **options).fit(X, Y)


def test_a_random_search_keeps_its_values_scales_and_costs():
    space = {"x": stats.loguniform(1e-3, 10), "a": stats.randint(1, 9), "b": ["p", None, (1, 2)]}
    fitted = RandomizedSearchCV(Toy(), space, n_iter=6, cv=ONE_FOLD, random_state=0).fit(X, Y)
    study = to_optimizer(fitted)
    assert study.space == {"x": cro.Float(1e-3, 10, log=True), "a": cro.Int(1, 8), "b": cro.Choice(space["b"])}
    assert [trial.params for trial in study.trials] == fitted.cv_results_["params"]
    assert (study.best.params, study.best.value) == (fitted.best_params_, fitted.best_score_)
    assert study.best.cost > 0 and study.best.notes == {"std_test_score": 0}


@pytest.mark.parametrize(
    "entry",
    [stats.norm(), stats.lognorm(1), stats.poisson(3), range(9, 0, -2), [1, 1.0], [None, 2, 4], [np.nan, 1, 2], [7]],
)
def test_every_kind_of_entry_gives_a_space_that_holds_the_trials(entry):
    fitted = RandomizedSearchCV(Toy(), {"a": entry, "x": stats.uniform()}, n_iter=4, cv=ONE_FOLD, random_state=0)
    study = to_optimizer(fitted.fit(X, Y))
    assert study.best.value == fitted.best_score_
    assert all(np.isfinite(study.predict(trial.params)["value"][0]) for trial in study.trials)


@pytest.mark.slow
def test_a_list_of_grids_over_a_pipeline_is_one_space_that_can_be_saved_and_drawn(tmp_path):
    ridge, lasso = Ridge(), Lasso()
    grids = [{"m": [ridge], "m__alpha": [0.1, 1, 10]}, {"m": [lasso], "m__alpha": [100], "m__tol": [0.1, 0.2]}]
    fitted = grid(grids, Pipeline([("m", Ridge())]), scoring=["r2", "neg_max_error"], refit="neg_max_error")
    study = to_optimizer(fitted)
    assert study.space["m__alpha"] == cro.Levels([0.1, 1, 10, 100], log=True)
    assert study.space["m__tol"].when == {"m": [lasso]}
    assert study.objectives == {"r2": cro.Objective(), "neg_max_error": cro.Objective("maximize")}
    assert study.recommend().params == fitted.best_params_
    study.save(tmp_path / "study.json")
    assert cro.Optimizer.load(tmp_path / "study.json", space=study.space).best == study.best
    assert cro.plot.overview(study).axes and cro.plot.effects(study).axes


def test_a_parameter_that_no_other_explains_has_the_value_that_it_ran_with():
    study = to_optimizer(grid([{"x": [0.1, 0.2]}, {"a": ["p"]}]))
    assert [trial.params for trial in study.trials] == [
        {"x": 0.1, "a": None},
        {"x": 0.2, "a": None},
        {"x": 0, "a": "p"},
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("error_score", [np.nan, -5])
def test_a_failed_fit_is_a_failed_trial(error_score):
    fitted = grid({"x": [0.1, 0.9]}, Toy(fails=lambda toy, X: toy.x > 0.5), error_score=error_score)
    assert [trial.state for trial in to_optimizer(fitted).trials] == ["complete", "failed"]


class Flattering(Toy):
    def score(self, X, y=None):
        return super().score(X) + 1 / self.a


def test_rows_on_fewer_resources_are_no_results():
    space = {"x": np.linspace(0, 1, 9)}
    fitted = HalvingGridSearchCV(Flattering(), space, resource="a", min_resources=1, max_resources=9, cv=2).fit(X, Y)
    study = to_optimizer(fitted)
    assert [trial.state for trial in study.trials] == ["stopped"] * 8 + ["complete"]
    assert (study.best.params, study.best.value) == (fitted.best_params_, fitted.best_score_)
    assert list(study.best.curve) == [1, 3, 9]
    assert len(tried(search({"x": stats.uniform(), "a": range(1, 10)}, n_iter=3, learn_from=[fitted]), "x")) == 3


def test_what_cannot_be_learnt_from_is_refused():
    space, unfitted = {"x": stats.uniform()}, GridSearchCV(Toy(), {"x": [1]})
    with pytest.raises(NotFittedError, match=r"learn_from\[0\]: this GridSearchCV has no results yet"):
        search(space, learn_from=[unfitted])
    with pytest.raises(TypeError, match="expected a fitted search"):
        to_optimizer(Toy())
    with pytest.raises(TypeError, match="must be a list"):
        search(space, learn_from=unfitted)
    with pytest.raises(ValueError, match="no result to learn from"):
        search(space, learn_from=[cro.Optimizer({"x": (0, 1)})])
    with pytest.raises(ValueError, match=r"it has 'a', and this study has 'x', 'b'\."):
        search([space, {"b": [1]}], learn_from=[grid({"a": [1, 2]})])
    with pytest.raises(ValueError, match="it has 'r2', and this study seeks 'neg_max_error'"):
        earlier = grid({"alpha": [1, 2]}, Ridge(), scoring="r2")
        CROSearchCV(Ridge(), {"alpha": stats.uniform()}, scoring="neg_max_error", learn_from=[earlier]).fit(X, Y)


def test_one_warning_names_what_does_not_match():
    with pytest.warns(UserWarning) as caught:
        earlier = grid({"x": [0.1, 0.3], "a": ["gone"]})
        search([{"x": stats.uniform(), "a": ["p", "q"]}, {"b": [1, 2]}], n_iter=3, learn_from=[earlier])
    assert len(caught) == 1 and "it has no 'b'; none of its values fits 'a'" in str(caught[0].message)


def test_earlier_values_are_placed_by_value_not_by_position():
    given = [
        {"x": stats.loguniform(1, 100), "a": [Lasso(), Ridge()]},
        {"x": [1, 10, 100], "a": ["p"], "b": range(2, 9, 2)},
    ]
    space = SearchSpace(given, 10, np.random.RandomState(0), {})
    assert space.place({"x": 10, "a": "gone"}) == pytest.approx({BRANCH: 0, "[0] x": 0.5, "[0] a": "'gone'"})
    assert space.place({"x": 1000, "a": Ridge()}) == pytest.approx({BRANCH: 0, "[0] x": 1.5, "[0] a": 1})
    assert space.place({"x": 10**0.5, "a": "p", "b": 5}) == pytest.approx(
        {BRANCH: 1, "[1] x": 0.5, "[1] a": 0, "[1] b": 1.5}
    )


@pytest.mark.slow
def test_clones_and_pickles_keep_the_earlier_work(tmp_path):
    earlier, path = grid({"x": [0.1, 0.3, 0.9]}), tmp_path / "study.json"
    cro.minimize(lambda p: abs(p["x"] - 0.3), {"x": (0, 1)}, budget=4, feasible=lambda p: True).optimizer.save(path)
    given = [earlier, path]
    fitted = search({"x": stats.uniform()}, n_iter=3, learn_from=given)
    assert fitted.get_params()["learn_from"] is given
    assert tried(clone(fitted).fit(X, Y), "x") == tried(fitted, "x")
    assert np.isfinite(cross_val_score(clone(fitted).set_params(cv=2), X, Y, cv=2, error_score="raise")).all()
    path.unlink()
    assert to_optimizer(pickle.loads(pickle.dumps(fitted))).best.params == fitted.best_params_
    del fitted.learn_from  # as in the pickle of a release that had none
    assert clone(pickle.loads(pickle.dumps(fitted))).fit(X, Y).learn_from is None


@pytest.mark.slow
def test_the_estimator_checks_of_parameters_pass():
    earlier = grid({"alpha": [0.1, 1]}, Ridge())
    ours = CROSearchCV(Ridge(), {"alpha": stats.uniform()}, n_iter=2, cv=2, random_state=0, learn_from=[earlier])
    words = ("param", "clon", "init", "pickle", "idempotent", "repr")
    checks = [check for _, check in estimator_checks_generator(ours) if any(w in check.func.__name__ for w in words)]
    assert len(checks) > 5
    for check in checks:
        check(ours)


class Needle(Toy):
    def score(self, X, y=None):
        return -abs(np.log10(self.x) - 2) - abs(self.b - 80) / 20 - 3 * (self.a != "k")


@pytest.mark.quality
def test_an_earlier_search_helps(seed):
    earlier = grid({"x": [1e-2, 1, 1e2, 1e4], "a": list("kcz"), "b": [20, 50, 80, 110]}, Needle())
    space = {"x": stats.loguniform(1e-6, 1e3), "a": list("abcdefghijkl"), "b": stats.randint(0, 100)}
    scores = [
        CROSearchCV(Needle(), space, n_iter=4, cv=ONE_FOLD, random_state=seed + run, learn_from=given)
        .fit(X, Y)
        .best_score_
        for given in ([earlier], None)
        for run in range(3)
    ]
    assert np.mean(scores[:3]) > -1 > np.mean(scores[3:])


def test_a_race_teaches_about_any_metric_that_it_measured():
    scoring = {"near": lambda toy, X, y: toy.score(X), "far": lambda toy, X, y: -toy.score(X)}
    raced = search({"x": stats.uniform()}, n_iter=6, cv=3, scoring=scoring, refit="near", racing=True)
    (study,) = earlier_studies([raced], SearchSpace({"x": cro.Float(0, 1)}, 6, None, {}), {"far": "maximize"})
    assert study.best.values == {"far": np.nanmax(raced.cv_results_["mean_test_far"])}
    assert raced.refit == "near"


@pytest.mark.filterwarnings("ignore:the space does not reach")
def test_a_log_normal_is_kept_unless_a_candidate_has_a_default_that_it_cannot_hold():
    guess = cro.Normal(0.1, 10, log=True)
    assert to_optimizer(search({"x": guess}, n_iter=3)).space == {"x": guess}
    study = to_optimizer(search([{"x": guess, "a": [1]}, {"a": [1]}], n_iter=4))
    assert min(trial.params["x"] for trial in study.trials) == study.space["x"].low == 0
