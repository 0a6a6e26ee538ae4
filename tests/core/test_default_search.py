"""Seeded checks that the default searches well.

Each bound lies far from what the search reaches, and far from what it reaches without the mechanism under test.
Without the learnt metric the valleys miss theirs, and without CMA-ES the ripples and the valley without a model do.
"""

import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import cro_asktell as cro

pytestmark = pytest.mark.filterwarnings("error")


def moved(f, size, seed):
    """``f`` rotated, with its optimum off the centre."""
    rng = np.random.default_rng(seed)
    rotation, optimum = np.linalg.qr(rng.standard_normal((size, size)))[0], rng.uniform(-3, 3, size)
    return lambda x: f(rotation @ (np.asarray(x) - optimum))


def sphere(z):
    return z @ z


def valley(z):
    return np.logspace(0, 5, len(z)) @ z**2


def ackley(z):
    z = 6 * z
    return 20 + math.e - 20 * math.exp(-0.2 * math.sqrt(np.mean(z**2))) - math.exp(np.mean(np.cos(2 * math.pi * z)))


def rippled(z):
    """A cone with ripples at every scale."""
    radii = np.hypot(z[:-1], z[1:])
    return np.mean(np.sqrt(radii) * (1 + np.sin(50 * radii**0.2) ** 2)) ** 2


def search(f, space, budget, seed, batch=1, known=True, **options):
    optimizer = cro.Optimizer(space, budget=budget if known else None, seed=seed, **options)
    for _ in range(budget // batch):
        for trial in optimizer.ask_many(batch):
            optimizer.tell(trial, f(trial.params))
    return optimizer


@pytest.mark.quality
@pytest.mark.parametrize(
    ("f", "size", "budget", "options", "bound"),
    [
        (sphere, 5, 60, {}, 1e-6),
        (valley, 4, 100, {}, 1e-4),
        (valley, 4, 100, {"known": False}, 1e-4),
        (valley, 4, 160, {"batch": 8}, 1e-2),
        (sphere, 20, 100, {}, 1e-3),
        (sphere, 40, 120, {}, 1.0),
        (valley, 4, 1200, {"algorithm": cro.Catalytic(catalyst=False)}, 1e-3),
    ],
)
def test_continuous(f, size, budget, options, bound, seed):
    assert search(moved(f, size, seed), [(-5, 5)] * size, budget, seed, **options).best.value < bound


@pytest.mark.quality
def test_ripples_do_not_trap_the_search(seed):
    """About one run in five ends in a ripple, so the best of four counts. Without CMA-ES every run does."""
    runs = (search(moved(rippled, 8, each), [(-5, 5)] * 8, 1800, each) for each in range(seed, seed + 4))
    assert any(run.best.value < 0.05 for run in runs)


def training(seed):
    """A mock of a network's tuning: log and integer scales, a choice and its child that make no difference, a plateau
    of bad results, and no optimum at an end of a range or at its centre."""
    rng = np.random.default_rng(seed)
    best = 0.5 + rng.choice([-1, 1], 2) * rng.uniform(0.15, 0.35, 2)
    space = {
        "rate": cro.Float(1e-5, 1, log=True),
        "units": cro.Int(8, 512, log=True),
        "solver": cro.Choice(["sgd", "adam"]),
        "momentum": cro.Float(0, 1, when={"solver": ["sgd"]}),
    }

    def error(p):
        shares = np.array([math.log10(p["rate"]) / 5 + 1, math.log2(p["units"]) / 6 - 0.5])
        return math.tanh(np.array([4, 2]) @ (shares - best) ** 2)

    return error, space


@pytest.mark.quality
@pytest.mark.parametrize("known", [True, False])
def test_few_evaluations_with_and_without_a_budget(known, seed):
    """A run is good wherever it is stopped. One that starts with 20 blind points has about 0.02 at both counts."""
    runs = [search(*training(each), 25, each, known=known).trials for each in range(seed, seed + 7)]
    for count, bound in {16: 0.008, 20: 0.003}.items():
        assert np.median([min(trial.value for trial in run[:count]) for run in runs]) < bound


@pytest.mark.quality
def test_doubt_alone_does_not_draw_the_search_to_the_bounds(seed):
    runs = [search(moved(ackley, 7, each), [(-5, 5)] * 7, 20, each).trials[5:] for each in range(seed, seed + 12)]
    assert np.mean([np.abs(trial.params) == 5 for run in runs for trial in run]) < 0.015  # else about 0.04


@pytest.mark.quality
def test_discrete(seed):
    def f(x):
        return sum((value - best) ** 2 for value, best in zip(x, (1, 8, 6, 2), strict=False)) + 3 * (x[4] != "c")

    space = [cro.Int(0, 9)] * 4 + [cro.Choice(list("abcd"))]
    assert search(f, space, 70, seed).best.value == 0


@pytest.mark.quality
def test_conditional(seed):
    space = {"model": cro.Choice(list("abc"))} | {name: cro.Float(0, 1, when={"model": [name]}) for name in "abc"}

    def f(params):
        return {"a": 0.2, "b": 0.0, "c": 0.1}[params["model"]] + (params[params["model"]] - 0.8) ** 2

    assert search(f, space, 50, seed).best.value < 1e-5


@pytest.mark.quality
def test_an_optimum_on_the_bounds_or_far_away(seed):
    assert search(lambda x: x[0] - x[1] + (x[2] - 0.3) ** 2, [(0, 1)] * 3, 50, seed).best.params[:2].tolist() == [0, 1]
    far = search(lambda x: sphere(x - 1e5), [cro.Normal(0, 1)] * 2, 120, seed)
    assert far.best.params == pytest.approx([1e5, 1e5], abs=1e-2)


@pytest.mark.quality
def test_an_optimum_on_a_constraints_edge(seed):
    result = cro.minimize(lambda x: {"value": x.sum(), "constraints": [x @ x - 1]}, [(-2, 2)] * 4, budget=70, seed=seed)
    assert -2 <= result.value < -1.999


@pytest.mark.quality
def test_a_failing_region_is_avoided(seed):
    optimizer = search(lambda x: sphere(x - 0.3) if x[0] < 0.35 else math.nan, [(0, 1)] * 3, 70, seed)
    assert (
        np.mean([trial.state == "failed" for trial in optimizer.trials[20:]]) < 0.35
    )  # 0.9 if the models ignore failures
    assert optimizer.best.value < 1e-6


@pytest.mark.quality
def test_under_noise_points_are_measured_again_and_luck_is_discounted(seed):
    """Of four results at a point that is worth 9, one is a fluke that no honest measurement can beat."""
    repeats = 0
    for each in range(seed, seed + 4):
        optimizer, rng = cro.Optimizer([(-5, 5)] * 2, budget=70, noisy=True, seed=each), np.random.default_rng(each)
        *_, fluke = (optimizer.add([4, 1], value) for value in (8.0, 9.0, 10.0, -6.0))
        while optimizer.remaining:
            optimizer.tell(trial := optimizer.ask(), sphere(trial.params - 1) + rng.normal())
        assert optimizer.best.id == fluke.id
        assert sphere(optimizer.recommend().params - 1) < 3
        points = [tuple(trial.params) for trial in optimizer.trials]
        again = [trial.id for trial in optimizer.trials if trial.reaction == "re-measurement"]
        assert all(points[row] in points[:row] for row in again)
        repeats += len(again)
    assert repeats >= 3


@pytest.mark.quality
def test_added_results_are_a_warm_start(seed):
    f, optimizer = moved(sphere, 6, seed), cro.Optimizer([(-5, 5)] * 6, budget=12, seed=seed)
    for point in np.random.default_rng(seed).uniform(-5, 5, (50, 6)):
        optimizer.add(point, f(point))
    while optimizer.remaining:
        trial = optimizer.ask()
        optimizer.tell(trial, f(trial.params))
    assert optimizer.best.value < 0.01


@pytest.mark.quality
def test_a_spent_basin_is_left_by_decomposition(seed):
    optimizer = search(lambda x: 0.1 + sphere(x - 0.4), [(0, 1)] * 2, 600, seed)
    assert optimizer.best.value == pytest.approx(0.1, abs=1e-9)
    assert any(trial.reaction == "decomposition" for trial in optimizer.trials[50:])
    # After the opening the steps shrink, and only a new basin widens them again.
    steps = np.array([entry["step_size"] for entry in optimizer.history if entry["results"] > 50])
    assert (steps / np.minimum.accumulate(steps)).max() > 5


@pytest.mark.quality
def test_all_four_reactions_occur_and_are_accepted(seed):
    space = [cro.Int(-5, 5)] * 2 + [(-5, 5)] * 2
    runs = [search(moved(ackley, 4, each), space, 300, each).history[-1]["accepted"] for each in range(seed, seed + 3)]
    for kind in ("on-wall", "decomposition", "inter-molecular", "synthesis"):
        assert any(accepted.get(kind) for accepted in runs), kind


@pytest.mark.quality
def test_a_batch_does_not_pile_onto_one_point(seed):
    closest = []
    for each in range(seed, seed + 7):
        trials = search(moved(ackley, 3, each), [(-5, 5)] * 3, 20, each, known=False).ask_many(8)
        closest.append(pdist([trial.params for trial in trials]).min())
    assert np.median(closest) > 0.05  # about 0.01 if pending trials are ignored


@pytest.mark.slow
@pytest.mark.parametrize("space", [[(-5, 5)] * 3, [cro.Int(-5, 5), (-5, 5), cro.Choice([0, 1, 2])]])
@pytest.mark.parametrize(("scale", "shift"), [(1e-18, 0), (1e300, 0), (7, -100), (-3, 1)])
def test_the_objectives_units_do_not_matter(space, scale, shift):
    f, direction = moved(ackley, 3, 1), "minimize" if scale > 0 else "maximize"
    plain, scaled = search(f, space, 40, 0), search(lambda x: scale * f(x) + shift, space, 40, 0, direction=direction)
    for first, second in zip(plain.trials, scaled.trials, strict=True):
        assert second.params == pytest.approx(first.params, abs=1e-6)
