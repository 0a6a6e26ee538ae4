"""Fits that fail, and several metrics."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.stats import uniform
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn_toys import Toy, X, Y, as_grid, assert_same_table, search, tried

from cro_sklearn import CROSearchCV

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning"),
    pytest.mark.filterwarnings("ignore:One or more of the"),
]
SPACE = {"x": uniform(0, 1)}


def always(toy, X):
    return True


def failing_fits(numbers):
    counter = itertools.count()
    return lambda toy, X: next(counter) in numbers


def near(toy, X, y):
    return -abs(toy.x - 0.2)


def far(toy, X, y):
    return -abs(toy.x - 0.8)


def both(toy, X, y):
    return {"near": near(toy, X, y), "far": far(toy, X, y)}


SEVERAL = [{"near": near, "far": far}, both]


@pytest.mark.parametrize("batch_size", [1, 2, 6])
@pytest.mark.parametrize("failing", [{0}, {5}, {2, 3}, {0, 1, 2, 3, 4}, {1, 2, 3, 4, 5}])
def test_one_row_and_one_fit_for_each_candidate(batch_size, failing):
    fitted_values = []

    def fails(toy, X):
        fitted_values.append(toy.x)
        return len(fitted_values) - 1 in failing

    fitted = search(SPACE, fails=fails, n_iter=6, batch_size=batch_size, refit=False)
    assert tried(fitted, "x") == fitted_values and len(fitted_values) == 6
    assert set(np.flatnonzero(np.isnan(fitted.cv_results_["mean_test_score"]))) == failing
    assert fitted.best_index_ not in failing


@pytest.mark.parametrize("error_score", [np.nan, -9.0])
@pytest.mark.parametrize("scoring", [None, near, *SEVERAL])
def test_table_and_warnings_are_those_of_a_single_batch(scoring, error_score):
    failing, refit = {0, 1, 6, 7, 10, 11}, "near" if scoring in SEVERAL else True
    options = {"scoring": scoring, "refit": refit, "cv": 2, "error_score": error_score, "return_train_score": True}
    with pytest.warns(FitFailedWarning) as our_warnings:
        ours = search(SPACE, fails=failing_fits(failing), n_iter=6, **options)
    with pytest.warns(FitFailedWarning) as their_warnings:
        theirs = GridSearchCV(Toy(fails=failing_fits(failing)), as_grid(ours), **options).fit(X, Y)
    assert_same_table(ours.cv_results_, theirs.cv_results_)
    assert ours.multimetric_ == theirs.multimetric_
    assert [str(warning.message) for warning in our_warnings] == [str(warning.message) for warning in their_warnings]


def test_a_failure_on_one_fold_is_reported_once():
    with pytest.warns(FitFailedWarning) as caught:
        fitted = search(SPACE, fails=failing_fits({0, 5}), n_iter=4, cv=2, error_score=-9)
    assert len(caught) == 1 and "2 fits failed out of a total of 8" in str(caught[0].message)
    assert list(fitted.cv_results_["split0_test_score"] == -9) == [True, False, False, False]


@pytest.fixture(scope="module", params=[np.nan, 0])
def searches_with_a_bad_region(request, seed):
    # An error_score of 0 is better than any score that the toy can reach.
    options = {"fails": lambda toy, X: toy.x > 0.4, "n_iter": 30, "error_score": request.param}
    return [search(SPACE, random_state=each, **options) for each in range(seed, seed + 3)]


@pytest.mark.quality
def test_the_search_soon_leaves_a_region_that_fails(searches_with_a_bad_region):
    failed = [np.array(tried(fitted, "x")[10:]) > 0.4 for fitted in searches_with_a_bad_region]
    assert np.mean(failed) < 0.15  # at random, 0.6


@pytest.mark.quality
def test_a_region_that_fails_does_not_win(searches_with_a_bad_region):
    for fitted in searches_with_a_bad_region:
        assert fitted.best_estimator_.x <= 0.4
        assert fitted.cv_results_["rank_test_score"][fitted.best_index_] == 1
    winners = [fitted.best_estimator_.x for fitted in searches_with_a_bad_region]
    assert np.median(winners) == pytest.approx(0.3, abs=1e-3)


def test_error_score_raise():
    with pytest.raises(ArithmeticError, match="the toy broke"):
        search(SPACE, fails=failing_fits({3}), error_score="raise")


@pytest.mark.parametrize("error_score", [np.nan, 0])
@pytest.mark.parametrize("scoring", [None, both])
def test_if_nothing_fits_the_error_is_the_estimators(scoring, error_score):
    with pytest.raises(ValueError, match=r"(?s)All the 20 fits failed.*ArithmeticError: the toy broke"):
        search(SPACE, fails=always, cv=2, scoring=scoring, error_score=error_score)


def test_the_failure_of_a_nested_search_is_not_taken_for_ours():
    inner = GridSearchCV(Toy(fails=always), {"a": [1, 2, 3]}, cv=2)
    with pytest.raises(ValueError, match="All the 6 fits failed"):
        CROSearchCV(inner, {"estimator__x": uniform()}, cv=2, error_score="raise").fit(X, Y)


@pytest.mark.filterwarnings("ignore:Scoring failed")
@pytest.mark.parametrize("error_score", [np.nan, -9.0])
def test_a_scoring_function_that_fails_before_it_shows_its_metrics(error_score):
    calls = itertools.count()

    def scoring(toy, X, y):
        if next(calls) in (0, 3):
            raise KeyError
        return both(toy, X, y)

    fitted = search(SPACE, scoring=scoring, refit="far", target_metric="far", n_iter=5, error_score=error_score)
    np.testing.assert_array_equal(fitted.cv_results_["mean_test_far"][[0, 3]], error_score)
    assert fitted.multimetric_ and fitted.best_index_ in (1, 2, 4)


def crowded_place(fitted):
    """The middle of the four candidates that lie closest together."""
    places = np.sort(tried(fitted, "x"))
    start = np.argmin(places[3:] - places[:-3])
    return places[start : start + 4].mean()


@pytest.mark.quality
@pytest.mark.parametrize("scoring", SEVERAL)
@pytest.mark.parametrize(
    ("options", "goal"),
    [
        ({"refit": "near"}, 0.2),
        ({"refit": "far"}, 0.8),
        ({"refit": "near", "target_metric": "far"}, 0.8),
        ({"refit": False, "target_metric": "far"}, 0.8),
        ({"refit": lambda table: 3, "target_metric": "far"}, 0.8),
    ],
)
def test_the_search_climbs_the_metric_that_is_named(scoring, options, goal, seed):
    with warnings.catch_warnings(action="error"):
        fitted = search(SPACE, scoring=scoring, n_iter=20, random_state=seed, **options)
    assert crowded_place(fitted) == pytest.approx(goal, abs=0.05)
    if callable(options["refit"]):
        assert fitted.best_index_ == 3
    elif options["refit"]:
        assert fitted.best_score_ == fitted.cv_results_[f"mean_test_{options['refit']}"].max()
    else:
        assert not hasattr(fitted, "best_index_")


@pytest.mark.quality
@pytest.mark.parametrize("scoring", SEVERAL)
@pytest.mark.parametrize("refit", [False, lambda table: 0])
def test_with_no_metric_named_the_first_is_taken_with_a_warning(scoring, refit, seed):
    with pytest.warns(UserWarning, match="optimizes the first, 'near'. Set target_metric") as caught:
        fitted = search(SPACE, scoring=scoring, refit=refit, n_iter=20, random_state=seed)
    assert len(caught) == 1
    assert crowded_place(fitted) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message", "fits"),
    [
        ({"scoring": SEVERAL[0], "refit": False, "target_metric": "typo"}, r"\['near', 'far'\]; got 'typo'", 0),
        ({"scoring": both, "refit": False, "target_metric": "typo"}, r"\['near', 'far'\]; got 'typo'", 1),
        ({"scoring": SEVERAL[0], "refit": False, "target_metric": ["far", "typo"]}, "got 'typo'", 0),
        ({"scoring": SEVERAL[0], "refit": False, "target_metric": ["far", "far"]}, "each only once", 0),
        ({"scoring": SEVERAL[0], "refit": False, "target_metric": []}, "at least one metric", 0),
        ({"scoring": "r2", "target_metric": ["r2", "f1"]}, "only one metric", 0),
        ({"scoring": near, "target_metric": ["near", "far"]}, "only one metric", 1),
        ({"scoring": both}, "refit must be one of", 1),
        ({"scoring": "r2", "target_metric": "f1"}, "only one metric", 0),
        ({"scoring": near, "target_metric": "f1"}, "only one metric", 1),
    ],
)
def test_a_wrong_metric_is_refused_as_early_as_can_be(options, message, fits):
    started = []
    with pytest.raises(ValueError, match=message):
        search(SPACE, fails=lambda toy, X: started.append(toy), **options)
    assert len(started) == fits


@pytest.mark.parametrize("scoring", SEVERAL)
def test_with_a_list_of_metrics_refit_picks_the_winner(scoring, capsys):
    options = {"scoring": scoring, "target_metric": ["near", "far"], "refit": "far", "verbose": 1}
    fitted = search(SPACE, fails=failing_fits({0, 3}), n_iter=8, **options)
    near, far = (np.nanmax(fitted.cv_results_[f"mean_test_{name}"]) for name in ("near", "far"))
    assert fitted.best_score_ == far
    assert capsys.readouterr().out.endswith(f"2 failed, best near {near:.6g}, best far {far:.6g}\n")


def subclassed(run, failing):
    class Subclass(CROSearchCV):
        def _run_search(self, evaluate_candidates):
            run(evaluate_candidates, super()._run_search)

    options = {"n_iter": 6, "cv": 2, "random_state": 0, "refit": False}
    return Subclass(Toy(fails=failing_fits(failing)), SPACE, **options).fit(X, Y).cv_results_


@pytest.mark.parametrize("failing", [set(), {0, 1, 4, 5, 10, 11}])
def test_a_subclass_can_wrap_evaluate_candidates(failing):
    lengths = []

    def run(evaluate, search):
        def logged(candidates, **options):
            table = evaluate([dict(each) for each in candidates], more_results={"note": [7]}, **options)
            lengths.append(len(table["mean_test_score"]))

        search(logged)

    table = subclassed(run, failing)
    assert lengths == ([2, 4, 5] if failing else [1, 2, 3, 4, 5, 6])
    np.testing.assert_array_equal(table.pop("note"), np.where(np.isnan(table["mean_test_score"]), np.nan, 7))
    assert_same_table(table, search(SPACE, fails=failing_fits(failing), n_iter=6, cv=2, refit=False).cv_results_)


def test_a_subclass_can_add_candidates_and_hold_some_back():
    def run(evaluate, search):
        calls = itertools.count()
        evaluate([{"x": 5.0}])
        search(lambda candidates, **options: next(calls) == 2 or evaluate(candidates, **options))
        evaluate([{"x": 6.0}])

    table = subclassed(run, {4, 5})
    assert (table["params"][0], table["params"][-1]) == ({"x": 5.0}, {"x": 6.0})
    assert list(np.isnan(table["mean_test_score"])) == [False, False, True, False, False, False, False]


def test_each_error_of_a_failed_batch_is_reported_even_from_a_nested_search():
    inner = GridSearchCV(Toy(fails=lambda toy, X: toy.x == 0), {"a": [1, 2, 3]}, cv=2)
    with pytest.warns(FitFailedWarning, match=r"(?s)2 fits failed out of a total of 6.*the toy broke"):
        table = CROSearchCV(inner, {"estimator__x": uniform()}, n_iter=3, cv=2).fit(X, Y).cv_results_
    assert list(np.isnan(table["mean_test_score"])) == [True, False, False]


@pytest.mark.quality
def test_a_list_of_metrics_spreads_the_search_over_their_trade_off(seed):
    options = {"scoring": SEVERAL[0], "target_metric": ["near", "far"], "refit": False, "n_iter": 40}
    # Only the fifth of the range from 0.2 to 0.8 is not beaten in both.
    counts, _ = np.histogram(
        tried(search({"x": uniform(-1, 3)}, random_state=seed, **options), "x"), bins=3, range=(0.2, 0.8)
    )
    assert counts.min() >= 5
