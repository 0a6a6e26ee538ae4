"""Every form of param_distributions."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import ParameterGrid, RandomizedSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.tree import DecisionTreeRegressor
from sklearn_toys import ONE_FOLD, Toy, X, Y, search, tried

import cro_asktell as cro
from cro_sklearn import CROSearchCV
from cro_sklearn._defaults import real_parameters
from cro_sklearn._entries import make_axis
from cro_sklearn._space import SearchSpace

pytestmark = pytest.mark.filterwarnings("error")
ALGORITHMS = ["catalytic", "rccro1", "rccro4", "cro-ac", "acro", "hp-cro", "ocro", "mcro"]


class Sampler:
    def __init__(self, draw):
        self.draw = draw

    def rvs(self, random_state=None):
        return self.draw(random_state)


def axis(given):
    return make_axis(given, 10, np.random.RandomState(0))


@pytest.mark.parametrize(
    "given", [[1, 2.5, 10], (3, 2, 1), range(0, 10**12, 7), np.logspace(-3, 3), [1, 1, 2], pd.Series([1, 2], [7, 8])]
)
def test_sorted_numbers_are_ordered(given):
    assert isinstance(axis(given).coordinates, cro.Int)


@pytest.mark.parametrize(
    ("given", "order"),
    [
        ([1, 3, 2], [1, 2, 3]),
        ([None, 8, 2, 4], [2, 4, 8, None]),
        ([0.1, "auto", 10, 1, "scale"], ["auto", "scale", 0.1, 1, 10]),
        ([2, 1, 1.0, 0.5], [0.5, 1.0, 1, 2]),
        (np.array([5, None, 3], dtype=object), [3, 5, None]),
        (Sampler(lambda rng: [None, 7, 3, 5][rng.randint(4)]), [3, 5, 7, None]),
    ],
)
def test_numbers_keep_their_order_whatever_is_among_them(given, order):
    made = axis(given)
    assert made.positions == cro.Int(0, len(order) - 1)
    assert repr([made.value(position) for position in range(len(order))]) == repr(order)


@pytest.mark.quality
def test_none_among_numbers_does_not_slow_the_search(seed):
    def scoring(toy, X, y):
        return -sum(((100 if value is None else value) - aim) ** 2 for value, aim in ((toy.a, 13), (toy.b, 71)))

    values = [None, *np.random.RandomState(seed).permutation(90).tolist()]
    # Thirty random candidates come this close once in 55 searches.
    assert search({"a": values, "b": values}, n_iter=30, scoring=scoring, random_state=seed).best_score_ >= -1


@pytest.mark.parametrize("given", [[None, 1], [False, True], ["a", "b"], [1, np.nan], [(1,)], ["a", "b", "c", 1, 2]])
def test_anything_else_is_unordered(given):
    assert axis(given).coordinates == cro.Choice(range(len(given)))


@pytest.mark.parametrize("wrap", [list, cro.Choice])
def test_choices_arrive_as_the_objects_given(wrap):
    choices = [None, True, 1, 1.0, "1", (5,), (5, 5), [5], {0: 2}, Ridge(), Ridge(), Pipeline([("r", Ridge())]), len]
    fitted = search({"a": wrap(choices)}, n_iter=len(choices))
    assert sorted(map(id, tried(fitted, "a"))) == sorted(map(id, choices))


@pytest.mark.parametrize(
    ("given", "kind", "low", "high"),
    [
        (stats.uniform(0, 4), float, 1e-9, 4 - 1e-9),
        (stats.loguniform(1e-8, 1e3), float, 1e-8, 1e3),
        (stats.norm(5, 2), float, -2, 12),
        (stats.expon(scale=10), float, 1e-9, 100),
        (stats.norm, float, -4, 4),
        (stats.randint(1, 5), int, 1, 4),
        (stats.randint(1, 5, loc=10), int, 11, 14),
        (stats.poisson(3), int, 0, 12),
        (stats.geom(0.001), int, 1, 10_000),
        (stats.rv_discrete(values=([2, 8], [0.9, 0.1])), int, 2, 8),
        (stats.rv_discrete(values=([0.5, 1.0], [0.5, 0.5])), float, 0.5, 1.0),
        (Sampler(lambda rng: int(10 ** rng.uniform(0, 2))), int, 1, 99),
    ],
)
def test_even_the_ends_of_an_axis_are_values_that_could_be_drawn(given, kind, low, high):
    made = axis(given)
    first, last = (made.value(made.position(end)) for end in (made.coordinates.low, made.coordinates.high))
    assert type(first) is type(last) is kind
    assert low <= first < last <= high


@pytest.mark.parametrize("given", [stats.loguniform(1, 1e4), stats.norm(3, 2), stats.geom(0.3), stats.binom(20, 0.2)])
def test_distributions_are_searched_by_quantile(given):
    made = axis(given)
    for share in (0.1, 0.45, 0.8):
        assert made.value(made.position(share)) == pytest.approx(given.ppf(share))


def test_objects_with_only_rvs():
    space = {
        "x": Sampler(lambda rng: rng.uniform(-1, 1)),
        "a": Sampler(lambda rng: (8,) * rng.randint(1, 4)),
        "b": stats.dirichlet([1, 1]),
    }
    fitted, again = search(space, n_iter=12), search(space, n_iter=12)
    assert tried(fitted, "x") == tried(again, "x")
    assert len(set(tried(fitted, "x"))) > 3
    assert set(tried(fitted, "a")) == {(8,), (8, 8), (8, 8, 8)}
    assert [weights.sum() for weights in tried(fitted, "b")] == pytest.approx([1] * 12)


def test_a_distribution_of_vectors_fills_n_iter():
    vectors = tried(search({"a": stats.uniform([0, 10], [1, 1])}), "a")
    assert len({tuple(vector) for vector in vectors}) == 10
    assert all(vector[0] < 1 < 10 < vector[1] for vector in vectors)


def test_list_of_dicts_keeps_its_branches_apart():
    space = [{"a": ["low"], "x": stats.uniform(0, 1)}, {"a": ["high"], "x": cro.Int(5, 50), "b": [1, 2]}, {}]
    fitted = CROSearchCV(Toy(x=-1), space, n_iter=15, cv=ONE_FOLD, random_state=0).fit(X, Y)
    candidates = fitted.cv_results_["params"]
    assert {params.get("a") for params in candidates} >= {"low", "high"}
    for params in filter(None, candidates):
        if params["a"] == "low":
            assert set(params) == {"a", "x"} and 0 < params["x"] < 1
        else:
            assert set(params) == {"a", "b", "x"} and params["x"] in range(5, 51)


@pytest.mark.parametrize("parent", [[10, 20, 30], [20, 10, 30], cro.Choice([10, 20, 30]), cro.Int(10, 30, step=10)])
@pytest.mark.parametrize("others", [[], [{"x": [1]}]])
def test_when(parent, others):
    expected = [{"a": 10}, {"a": 20, "b": 1}, {"a": 20, "b": 2}, {"a": 30}] + [{"x": 1}] * len(others)
    fitted = search([{"a": parent, "b": cro.Int(1, 2, when={"a": [20]})}, *others], n_iter=len(expected))
    assert sorted(fitted.cv_results_["params"], key=str) == sorted(expected, key=str)


def test_order_of_keys_does_not_matter():
    space = {"x": cro.Normal(0, 1), "a": cro.Float(1, 100, log=True)}
    assert search(space).cv_results_["params"] == search(dict(reversed(space.items()))).cv_results_["params"]


@pytest.mark.parametrize("grid", [{}, {"a": [1]}, [{"a": [1, 2], "b": ["u", "v"]}, {"x": range(3)}, {}]])
def test_small_grid_is_searched_once_with_the_usual_warning(grid):
    with pytest.warns(UserWarning) as theirs:
        RandomizedSearchCV(Toy(), grid, cv=ONE_FOLD).fit(X, Y)
    with pytest.warns(UserWarning) as ours:
        fitted = search(grid)
    assert [str(warning.message) for warning in ours] == [str(warning.message) for warning in theirs]
    assert sorted(map(str, fitted.cv_results_["params"])) == sorted(
        str(dict(sorted(params.items()))) for params in ParameterGrid(grid)
    )


@pytest.mark.parametrize("given", [[0, 1, 1, 2, 3], stats.randint(0, 4), stats.binom(3, 0.2), cro.Int(0, 3)])
def test_any_finite_space_is_searched_once(given):
    with pytest.warns(UserWarning, match="total space of parameters 4 is smaller than n_iter=10"):
        assert sorted(tried(search({"x": given}), "x")) == [0, 1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("batch_size", [1, 4])
def test_no_candidate_comes_twice(algorithm, batch_size):
    space = {"x": stats.binom(4, 0.2), "a": ["u", "v", "w"]}
    candidates = search(space, n_iter=14, algorithm=algorithm, batch_size=batch_size).cv_results_["params"]
    assert len(candidates) == len(set(map(str, candidates))) == 14


@pytest.mark.quality
@pytest.mark.parametrize(
    "given", [stats.uniform(-5, 10), np.linspace(-5, 5, 2001), Sampler(lambda rng: rng.uniform(-5, 5))]
)
def test_the_search_closes_in_on_the_best_value(given, seed):
    # Five of 15 random candidates fall in this twelfth of the range with a chance of 1 in 200.
    distances = np.abs(np.array(tried(search({"x": given}, n_iter=15, random_state=seed), "x")) - 0.3)
    assert (distances < 5 / 12).sum() >= 5


@pytest.mark.parametrize(
    ("space", "error", "message"),
    [
        ({"x": 3}, TypeError, r"\['x'\]: expected a list.*put a single value in a list"),
        ({"x": "rbf"}, TypeError, "put a single value in a list"),
        ({"x": np.array(3)}, TypeError, "put a single value in a list"),
        ({"x": {1, 2}}, TypeError, r"sorted\(values\)"),
        ({"x": []}, ValueError, r"\['x'\]: the list is empty"),
        ({"x": stats.uniform(1, -1)}, ValueError, "uniform distribution are outside its domain"),
        ({"x": stats.randint(3, 3)}, ValueError, "randint distribution are outside its domain"),
        ({1: [1]}, TypeError, "must be parameter names"),
        ([], ValueError, "empty list"),
        ([["x"]], TypeError, "a dict or a list of dicts"),
        ({"x": cro.Int(1, 3, when={"a": [1]})}, ValueError, "names 'a', which is not in the same dict"),
        ({"x": cro.Int(1, 3, when={"a": [5]}), "a": [1, 2]}, ValueError, "names 'a': 5 is not one of"),
        ({"x": cro.Int(1, 3, when={"a": [1]}), "a": stats.poisson(1)}, ValueError, "cannot depend on a distribution"),
        ({"typo": stats.uniform()}, ValueError, "Invalid parameter 'typo'"),
    ],
)
def test_bad_spaces_name_the_cause(space, error, message):
    with pytest.raises(error, match=message):
        search(space)


class PowerOfTen(stats.rv_continuous):
    def _rvs(self, size=None, random_state=None):
        return 10 ** random_state.uniform(-4, -1, size)


class PowerOfTwo(stats.rv_discrete):
    def _rvs(self, size=None, random_state=None):
        return 2 ** random_state.randint(0, 5, size)


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


class Rounded:
    def __init__(self, frozen):
        self.dist, self.ppf, self.frozen = frozen.dist, frozen.ppf, frozen

    def rvs(self, random_state=None):
        return round(self.frozen.rvs(random_state=random_state))


@pytest.mark.parametrize(
    ("given", "drawable"),
    [
        (PowerOfTen()(), lambda a: 1e-4 <= a <= 0.1),
        (PowerOfTwo()(), lambda a: a in (1, 2, 4, 8, 16)),
        (Ramp(a=0, b=1), lambda a: 0 < a < 1),
        (Rounded(stats.loguniform(1, 30)), lambda a: type(a) is int),
        (stats.rv_histogram(([1, 3], [2.0, 3.0, 4.0])), lambda a: 2 < a < 4),
        (stats.uniform(3, 0), lambda a: a == 3),
        (stats.norm(3, 0), lambda a: a == 3),
        (stats.randint(3, 4), lambda a: a == 3),
        (stats.bernoulli(1), lambda a: a == 1),
        (stats.poisson(0), lambda a: a == 0),
        (stats.binom(0, 0.5), lambda a: a == 0),
        (stats.norm([1, 2], [0, 1]), lambda a: a[0] == 1),
        (stats.multivariate_normal([0, 1]), lambda a: a.shape == (2,)),
        (Sampler(lambda rng: float("nan")), np.isnan),
        (Sampler(lambda rng: {"w": rng.randint(2)}), lambda a: a["w"] in (0, 1)),
        ("uv", lambda a: a in ("u", "v")),
        ({0: "u", 1: "v"}, lambda a: a in ("u", "v")),
        (np.eye(2), lambda a: a.sum() == 1),
    ],
)
def test_whatever_randomized_search_draws_from(given, drawable):
    space = {"a": given, "x": stats.uniform()}
    for fitted in (RandomizedSearchCV(Toy(), space, n_iter=4, cv=ONE_FOLD).fit(X, Y), search(space, n_iter=4)):
        assert [bool(drawable(value)) for value in tried(fitted, "a")] == [True] * 4


def first_candidate(space, **own):
    fitted = CROSearchCV(Toy(**own), space, n_iter=2, cv=ONE_FOLD, random_state=0).fit(X, Y)
    return fitted.cv_results_["params"][0]


@pytest.mark.parametrize(
    ("given", "own"),
    [
        ([4, None, 2], None),
        (["u", "v", "w"], "w"),
        ([0.1, 1, 10, 100], 1.0),
        (range(0, 10**12, 7), 21),
        (stats.loguniform(1e-3, 1e2), 0.1),
        (stats.loguniform(1e-3, 1e2), 1),
        (stats.uniform(0.5, 0.5), 1.0),
        (stats.uniform(0, 1), 0.0),
        (stats.expon(scale=0.1), 1.0),
        (stats.randint(1, 50), 1),
        (stats.poisson(3), 12),
        (Sampler(lambda rng: rng.uniform(-1, 1)), 0.25),
        (Sampler(lambda rng: (8,) * rng.randint(1, 9)), (8, 8, 8)),
        (cro.Float(1e-3, 7, log=True), 0.3),
        (cro.Float(0, 1, step=0.1), 0.3),
        (cro.Int(1, 99, step=2), 7),
        (cro.Normal(0, 1), 2.5),
        (cro.Choice([(1,), None, "w"]), "w"),
    ],
)
def test_the_first_candidate_is_the_estimators_own(given, own):
    assert first_candidate({"a": given, "x": stats.uniform()}, a=own, x=0.123) == {"a": own, "x": 0.123}


@pytest.mark.parametrize(
    ("given", "own"),
    [
        (stats.uniform(0, 1), 1),
        (stats.uniform(0.01, 0.4), 2),
        (range(2, 9), 1.0),
        (stats.randint(3, 12), -1),
        (cro.Choice([2, 3]), 1),
        (stats.loguniform(1, 9), "scale"),
        (cro.Int(1, 9, step=2), 4),
        (range(5, 50), None),
        (cro.Normal(0.1, 10, log=True, high=5), -1),
    ],
)
def test_an_own_value_with_no_nearest_end_is_left_to_the_search(given, own):
    first = first_candidate({"a": given, "x": stats.uniform()}, a=own, x=0.123)
    assert first["a"] != own and first["x"] == 0.123


@pytest.mark.parametrize(
    ("given", "own", "end"),
    [
        (stats.loguniform(1e-4, 10), 0, 1e-4),
        (stats.uniform(2, 1), 1.0, 2),
        (stats.uniform(2, 1), float("inf"), 3),
        (stats.norm(5, 0.1), 1.0, 4.691),
        (stats.randint(5, 50), 100, 49),
        (stats.poisson(3, loc=5), 1, 5),
        (range(50, 4, -5), 1, 5),
        ([None, 8, 2, 4], 100, 8),
        (cro.Float(1e-3, 1, log=True), 0.0, 1e-3),
        (cro.Int(1, 10, step=2), 100, 9),
        (cro.Levels([10, 30, 100]), 2, 10),
        (cro.Normal(5, 1, low=3), 0.0, 3),
        (cro.Normal(0.1, 10, log=True, low=1e-3), 0.0, 1e-3),
        (cro.Normal(0.1, 10, log=True), 0.0, 8.124e-5),
        (cro.Normal(0.1, 10, log=True), float("inf"), 123.1),
        (cro.Normal(0.1, 10, log=True, high=5), 7.0, 5),
        (cro.Normal(5, 1, high=8), 9.0, 8),
        (stats.loguniform(1e-4, 10), 50.0, 10),
        (stats.norm(5, 0.1), 9.0, 5.309),
        (stats.lognorm(1, loc=2), 0.0, 2.0086),
        (stats.binom(4, 0.5), 9, 4),
        (stats.randint(5, 50), 0, 5),
        (range(50, 4, -5), 51, 50),
        ([1e-3, 0.1, 1e-2], 0.0, 1e-3),
        (Sampler(lambda rng: rng.randint(3, 6)), 0, 3),
        (Sampler(lambda rng: rng.uniform(100, 101)), 200.0, 101),
        (cro.Float(1e-3, 1, log=True), 2.0, 1),
        (cro.Int(2, 64, log=True), 0, 2),
        (cro.Levels([10, 30, 100], log=True), 200, 100),
    ],
)
def test_an_own_value_outside_a_range_starts_at_the_nearest_end(given, own, end):
    with pytest.warns(UserWarning, match=f"own a={own}, so .* not the score of the estimator as you gave it"):
        first = first_candidate({"a": given, "x": stats.uniform()}, a=own, x=0.123)
    assert first == {"a": pytest.approx(end, rel=1e-3), "x": 0.123}


@pytest.mark.parametrize(("given", "own"), [(stats.loguniform(1, 1000), 1), (stats.loguniform(0.01, 10), 10)])
def test_a_whole_number_at_the_end_of_a_range_of_reals_is_kept(given, own):
    assert first_candidate({"a": given, "x": stats.uniform()}, a=own, x=0.123) == {"a": own, "x": 0.123}


@pytest.mark.parametrize(
    ("estimator", "name", "given", "start"),
    [
        (Ridge(1.0), "alpha", range(10, 1000), 10),
        (Ridge(1), "alpha", stats.loguniform(1e-5, 0.1), 0.1),
        (Ridge(1), "alpha", stats.loguniform(1e-5, 1), 1),
        (make_pipeline(Ridge(0.5)), "ridge__alpha", [1000, 10, 100, 30, 300], 10),
        (DecisionTreeRegressor(), "ccp_alpha", stats.loguniform(1e-4, 10), 1e-4),
    ],
)
def test_a_real_parameter_is_neither_a_count_nor_a_fraction(estimator, name, given, start):
    data = np.random.default_rng(0).normal(size=(12, 2))
    with contextlib.nullcontext() if estimator.get_params()[name] == start else pytest.warns(match="nearest end"):
        found = CROSearchCV(estimator, {name: given}, n_iter=2, cv=2, random_state=0).fit(data, data[:, 0])
    assert found.cv_results_["params"][0] == {name: pytest.approx(start, rel=1e-3)}


def test_parameters_with_two_meanings_are_not_real():
    real = real_parameters(DecisionTreeRegressor())
    assert "ccp_alpha" in real and real.isdisjoint({"min_samples_leaf", "max_features", "max_depth"})


def test_a_dict_that_holds_the_own_value_is_preferred_to_a_nearest_end():
    assert first_candidate([{"x": stats.uniform(2, 1)}, {"x": stats.uniform()}], x=0.123) == {"x": 0.123}


def test_the_start_is_found_among_dicts_conditions_and_estimators():
    space = [
        {"a": ["u"], "x": stats.uniform()},
        {"a": [Ridge(3), Ridge(2), "v"], "x": stats.uniform(), "b": cro.Int(1, 9, when={"a": ["v"]})},
    ]
    first = first_candidate(space, a=Ridge(2), b=4, x=0.123)
    assert first == {"a": space[1]["a"][1], "x": 0.123}


def test_a_listed_step_is_the_estimators_own_if_the_space_sets_the_difference():
    steps = [Ridge(tol=0.5), "v", Ridge(), Ridge(fit_intercept=False)]
    own = Toy(a=Ridge(7.0), x=0.123).get_params()
    space = SearchSpace({"a": steps, "a__alpha": [1.0, 7.0]}, 10, np.random.RandomState(0), own)
    assert space.candidate(space.point_at(space.start)) == {"a": steps[2], "a__alpha": 7.0}


def test_a_listed_pipeline_is_found_likewise():
    steps = [Pipeline([("r", Ridge(tol=0.5))]), Pipeline([("r", Ridge())])]
    own = Toy(a=Pipeline([("r", Ridge(7.0))])).get_params()
    space = SearchSpace({"a": steps, "a__r__alpha": [1.0, 7.0]}, 10, np.random.RandomState(0), own)
    assert space.candidate(space.point_at(space.start)) == {"a": steps[1], "a__r__alpha": 7.0}


@pytest.mark.parametrize(
    "given", [stats.loguniform(1e-2, 1e2), stats.loguniform(1e-3, 1e3), cro.Float(0.1, 10, log=True)]
)
def test_an_own_value_at_the_centre_is_not_evaluated_twice(given):
    searcher = CROSearchCV(Toy(x=1.0), {"x": given}, n_iter=4, cv=ONE_FOLD, random_state=0).fit(X, Y)
    assert [params["x"] == pytest.approx(1) for params in searcher.cv_results_["params"]] == [True, False, False, False]


def test_a_tail_too_heavy_for_quantiles():
    searcher = CROSearchCV(Toy(), {"a": stats.zipf(1.5)}, n_iter=6, cv=ONE_FOLD, random_state=0).fit(X, Y)
    values = [params["a"] for params in searcher.cv_results_["params"]]
    assert len(set(values)) == 6 and all(value >= 1 and value % 1 == 0 for value in values)


@pytest.mark.parametrize("algorithm", ["catalytic", "rccro1"])
def test_the_result_is_never_worse_than_the_estimators_own(algorithm):
    searcher = CROSearchCV(Toy(x=0.3), {"x": stats.uniform(-50, 90)}, n_iter=3, cv=ONE_FOLD, algorithm=algorithm)
    assert searcher.fit(X, Y).best_score_ == -1
