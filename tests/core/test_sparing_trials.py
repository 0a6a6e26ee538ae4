"""The default spends no trial on nothing: not on digits, nor where it has learnt that nothing is to be had."""

import math
import statistics
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import cro_asktell as cro

pytestmark = [pytest.mark.quality, pytest.mark.filterwarnings("error")]

MIXTURE = {"space": {name: cro.Float(0, 1) for name in "abcd"}, "rules": ["a + b + c + d == 1"]}
SOLVENT = cro.Choice(["water", "tar", "ethanol"])


def floats(count, prefix="x", **options):
    return {f"{prefix}{index}": cro.Float(0, 1, **options) for index in range(count)}


def bowl(params):
    return sum((value - 0.2) ** 2 for value in params.values() if isinstance(value, float))


def run(optimizer, f, count=None, batch=1, **options):
    """The batches that were asked for."""
    batches = []
    for _ in range((count or optimizer.remaining) // batch):
        batches.append(optimizer.ask_many(batch, **options))
        for trial in batches[-1]:
            optimizer.tell(trial, f(trial.params))
    return batches


def points_of(trials):
    return np.array([list(trial.params.values()) for trial in trials])


def near_repeats(points, reach):
    return sum(np.abs(points[:row] - points[row]).max(axis=1).min() < reach for row in range(1, len(points)))


@pytest.mark.parametrize("budget", [50, None])
def test_the_first_example_hardly_repeats_itself(budget, seed):
    space = {"rate": cro.Float(1e-5, 1e-1, log=True), "depth": cro.Int(2, 12), "kernel": cro.Choice(["rbf", "poly"])}
    optimizer = cro.Optimizer(space, budget=budget, seed=seed)
    run(optimizer, lambda p: abs(p["rate"] - 0.003) * 100 + (p["depth"] - 5) ** 2 + (p["kernel"] == "poly"), 50)
    tried = [trial.params for trial in optimizer.trials]
    points = [(math.log10(p["rate"]) / 4, p["depth"], p["kernel"] == "rbf") for p in tried]
    assert near_repeats(np.array(points), 1e-3) <= 5
    assert optimizer.best.value < 0.1


@pytest.mark.parametrize("batch", [1, 6, 20])
def test_a_mixture_is_not_sent_to_its_best_corner_again_and_again(batch, seed):
    optimizer = cro.Optimizer(**MIXTURE, budget=60, seed=seed)
    batches = run(optimizer, lambda p: -p["a"] - 0.3 * p["b"], batch=batch)
    points = points_of(optimizer.trials)
    assert optimizer.best.params["a"] > 0.95
    assert near_repeats(points, 1e-3) <= 6
    assert np.mean(points[:, 0] < 0.9) > 0.5
    assert all(pdist(points_of(each), "chebyshev").min(initial=1) > 0.005 for each in batches)


@pytest.mark.slow
def test_a_solved_corner_leaves_the_budget_for_a_better_blend(seed):
    def loss(params):
        x = np.array(list(params.values()))
        return -max(x[0], 2 * np.exp(-((x - [0.05, 0.15, 0.2, 0.6]) ** 2).sum() / 0.06))

    results = [cro.minimize(loss, **MIXTURE, budget=60, seed=seed + index).value for index in range(10)]
    assert sum(value < -1.5 for value in results) >= 8


def test_a_large_first_plate_keeps_its_wells_apart(seed):
    plate = cro.Optimizer(floats(2), seed=seed).ask_many(384)
    assert pdist(points_of(plate), "chebyshev").min() >= 0.01


def test_a_target_is_not_hit_again_and_again(seed):
    optimizer = cro.Optimizer(floats(1), objectives={"pH": cro.Objective(target=7)}, budget=40, seed=seed)
    run(optimizer, lambda p: {"pH": 3 + 10 * p["x0"] ** 2})
    assert near_repeats(points_of(optimizer.trials), 1e-3) <= 4
    assert optimizer.best.values["pH"] == pytest.approx(7, abs=0.05)


def test_short_steps_are_taken_where_they_matter(seed):
    """A rate that should have had a log scale: all good values lie within a hundredth of the range."""

    def loss(params):
        return min(abs(math.log10((params["x0"] + 1e-6) / 0.002)), 3) ** 2

    assert statistics.median(cro.minimize(loss, floats(1), budget=40, seed=seed + n).value for n in range(5)) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "batch"), [(200, 1), (600, 8)])
def test_a_long_run_converges_fully(budget, batch, seed):
    optimizer = cro.Optimizer(floats(3), budget=budget, seed=seed)
    run(optimizer, lambda p: sum(math.cosh(3 * (value - 0.2)) - 1 for value in p.values()), batch=batch)
    assert optimizer.best.value < 1e-12


def test_an_open_range_is_not_searched_far_beyond_the_best_points(seed):
    space = {name: cro.Normal(0, 1) for name in "xy"}
    for index in range(3):
        result = cro.minimize(
            lambda p: -math.exp(-((p["x"] - 1) ** 2) - p["y"] ** 2), space, budget=50, seed=seed + index
        )
        assert np.abs(points_of(result.trials)).max() < 10


def test_an_optimum_far_from_the_guess_is_still_reached(seed):
    space = {name: cro.Normal(0, 1) for name in "xy"}
    assert cro.minimize(lambda p: (p["x"] - 200) ** 2 + (p["y"] + 50) ** 2, space, budget=80, seed=seed).value < 1


def unless_tar(params):
    return math.nan if params["solvent"] == "tar" else bowl(params)


@pytest.mark.parametrize("wells", [3, 8])
def test_a_choice_whose_whole_plate_failed_gets_no_second_plate(wells, seed):
    for index in range(6):
        optimizer = cro.Optimizer({"solvent": SOLVENT, **floats(3)}, budget=64, seed=seed + index)
        plates = run(optimizer, unless_tar, 3 * wells, wells, same=["solvent"])
        assert [plate[0].params["solvent"] for plate in plates].count("tar") <= 1


def test_a_large_branch_that_always_fails_is_left_alone(seed):
    space = {"solvent": SOLVENT, **floats(1), **floats(6, "tar", when={"solvent": ["tar"]})}
    failures = 0
    for index in range(3):
        optimizer = cro.Optimizer(space, budget=40, seed=seed + index)
        run(optimizer, unless_tar)
        failures += sum(trial.state == "failed" for trial in optimizer.trials)
    assert failures <= 3 * 5


def test_results_that_crowd_beyond_a_later_rule_do_not_slow_the_search(seed):
    def loss(params):
        return bowl({name: params[name] for name in ("x0", "x1", "x2")}) + 0.6 - params["x3"]

    errors, rng = [], np.random.default_rng(seed)
    for index in range(5):
        old = cro.Optimizer(floats(4), budget=25, seed=seed + index)
        steps = rng.normal(size=(35, 4)) * np.logspace(-1, -6, 35)[:, None] * [1, 1, 1, 0]
        for point in (np.full(4, 0.5), *rng.random((4, 4)), *np.clip(steps + np.array([0.2, 0.2, 0.2, 1]), 0, 1)):
            old.add(params := dict(zip(floats(4), point.tolist(), strict=True)), loss(params))
        run(new := old.with_space(floats(4), rules=["x3 <= 0.6"]), loss)
        errors.append(new.best.value)
    assert statistics.median(errors) < 2e-3


# Choices between whole models

MODELS = {
    "model": cro.Choice(["linear", "tree", "kernel", "network", "boosting", "neighbours"]),
    "shared": cro.Float(0, 1),
    **floats(2, "tree", when={"model": ["tree"]}),
    **floats(2, "kernel", when={"model": ["kernel"]}),
    **floats(2, "boosting", when={"model": ["boosting"]}),
}


def test_the_search_opens_with_the_centre_of_every_model(seed):
    opening = [trial.params for trial in cro.Optimizer(MODELS, seed=seed).ask_many(6)]
    assert Counter(params.pop("model") for params in opening) == Counter(MODELS["model"].values)
    assert {value for params in opening for value in params.values()} == {0.5}


def test_a_flag_is_no_choice_between_models(seed):
    space = {"decay": cro.Choice([False, True]), **floats(2), **floats(1, "rate", when={"decay": [True]})}
    assert sum(trial.params["x0"] == 0.5 for trial in cro.Optimizer(space, seed=seed).ask_many(5)) == 1


@pytest.mark.slow
def test_a_model_that_is_poor_at_its_centre_gets_another_chance(seed):
    def loss(params):
        own = [value for name, value in params.items() if name.startswith(params["model"])]
        if params["model"] == "tree":  # mediocre wherever it is, and still worth tuning
            return 1 + 0.3 * sum((value - 0.3) ** 2 for value in own) + 0.2 * (params["shared"] - 0.7) ** 2
        return 3 - 3 * own[0] if params["model"] == "boosting" else 2.0

    results = [cro.minimize(loss, MODELS, budget=30, seed=seed + index) for index in range(10)]
    assert sum(result.params["model"] == "boosting" for result in results) >= 8
