"""Seeded checks that the default searches well.

The bounds leave room for other platforms' rounding. Without the learnt metric the valleys miss theirs, and
without the hot molecule the ripples do.
"""

import functools
import itertools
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


def most(verdicts, count):
    """Whether more than half of so many runs succeed. It makes no more of them than it needs."""
    return any(total > count / 2 for total in itertools.accumulate(map(int, verdicts)))


@pytest.mark.parametrize(
    ("f", "size", "budget", "options", "bound"),
    [
        (sphere, 5, 60, {}, 1e-6),
        (valley, 4, 100, {}, 1e-4),
        (valley, 4, 100, {"known": False}, 1e-4),
        (valley, 4, 160, {"batch": 8}, 1e-2),
        (rippled, 8, 1200, {}, 0.1),
        (sphere, 20, 100, {}, 1e-3),
        (sphere, 40, 120, {}, 1.0),
        (valley, 4, 1200, {"algorithm": cro.Catalytic(catalyst=False)}, 1e-3),
    ],
)
def test_continuous(f, size, budget, options, bound):
    runs = (search(moved(f, size, seed), [(-5, 5)] * size, budget, seed, **options) for seed in range(3))
    assert most((run.best.value < bound for run in runs), 3)


def training(seed):
    """A mock of a network's tuning: log, integer and conditional scales, a plateau of bad results, no optimum at an
    end of a range or at its centre, and a decay that should have had a log scale."""
    rng = np.random.default_rng(seed)
    best = 0.5 + rng.choice([-1, 1], 5) * rng.uniform(0.15, 0.35, 5)
    space = {
        "rate": cro.Float(1e-5, 1, log=True),
        "units": cro.Int(8, 512, log=True),
        "layers": cro.Int(0, 8),
        "decay": cro.Float(1e-3, 1),
        "solver": cro.Choice(["sgd", "adam", "rms"]),
        "momentum": cro.Float(0, 1, when={"solver": ["sgd"]}),
        "idle": cro.Float(0, 1),
        "also idle": cro.Int(1, 100),
    }

    def error(p):
        shares = [math.log10(p["rate"]) / 5 + 1, math.log2(p["units"]) / 6 - 0.5, p["layers"] / 8, p["decay"] ** 0.4]
        offsets = np.array([*shares, p.get("momentum", best[4] + 0.2)]) - best
        return math.tanh(np.array([8, 2, 1, 3, 1]) @ offsets**2)

    return error, space


@pytest.mark.parametrize(("known", "bounds"), [(True, {25: 0.1}), (False, {16: 0.25, 25: 0.12})])
def test_few_evaluations_with_and_without_a_budget(known, bounds):
    """A run is good wherever it is stopped. One that starts with 20 blind points misses the bound at 16."""
    run = functools.cache(lambda seed: [trial.value for trial in search(*training(seed), 25, seed, known=known).trials])
    for count, bound in bounds.items():
        assert most((min(run(seed)[:count]) < bound for seed in range(30)), 30)


def test_doubt_alone_does_not_draw_the_search_to_the_bounds():
    runs = [search(moved(ackley, 7, seed), [(-5, 5)] * 7, 20, seed).trials[5:] for seed in range(6)]
    assert np.mean([np.abs(trial.params) == 5 for run in runs for trial in run]) < 0.015  # else about 0.05


def test_discrete():
    def f(x):
        return sum((value - best) ** 2 for value, best in zip(x, (1, 8, 6, 2), strict=False)) + 3 * (x[4] != "c")

    space = [cro.Int(0, 9)] * 4 + [cro.Choice(list("abcd"))]
    assert np.median([search(f, space, 70, seed).best.value for seed in range(3)]) == 0


def test_conditional():
    space = {"model": cro.Choice(list("abc"))} | {name: cro.Float(0, 1, when={"model": [name]}) for name in "abc"}

    def f(params):
        return {"a": 0.2, "b": 0.0, "c": 0.1}[params["model"]] + (params[params["model"]] - 0.8) ** 2

    assert np.median([search(f, space, 50, seed).best.value for seed in range(3)]) < 1e-5


def test_an_optimum_on_the_bounds_or_far_away():
    assert search(lambda x: x[0] - x[1] + (x[2] - 0.3) ** 2, [(0, 1)] * 3, 50, 0).best.params[:2].tolist() == [0, 1]
    far = search(lambda x: sphere(x - 1e5), [cro.Normal(0, 1)] * 2, 120, 0)
    assert far.best.params == pytest.approx([1e5, 1e5], abs=1e-2)


def test_an_optimum_on_a_constraints_edge():
    result = cro.minimize(lambda x: {"value": x.sum(), "constraints": [x @ x - 1]}, [(-2, 2)] * 4, budget=70, seed=0)
    assert -2 <= result.value < -1.999


def test_a_failing_region_is_avoided():
    optimizer = search(lambda x: sphere(x - 0.3) if x[0] < 0.45 else math.nan, [(0, 1)] * 3, 70, 0)
    assert np.mean([trial.state == "failed" for trial in optimizer.trials[20:]]) < 0.2
    assert optimizer.best.value < 1e-6


def test_under_noise_points_are_measured_again_and_luck_is_discounted():
    recommended, luckiest, repeats = [], [], 0
    for seed in range(24):
        f, rng = moved(sphere, 2, seed), np.random.default_rng(seed)
        optimizer = search(lambda x, f=f, rng=rng: f(x) + 2 * rng.normal(), [(-5, 5)] * 2, 70, seed, noisy=True)
        recommended.append(f(optimizer.recommend().params))
        luckiest.append(f(optimizer.best.params))
        repeats += 70 - len({tuple(trial.params) for trial in optimizer.trials})
    assert repeats >= 24 and np.mean(recommended) < 0.7 * np.mean(luckiest)


def test_added_results_are_a_warm_start():
    f, optimizer = moved(sphere, 4, 0), cro.Optimizer([(-5, 5)] * 4, budget=12, seed=0)
    for point in np.random.default_rng(0).uniform(-5, 5, (30, 4)):
        optimizer.add(point, f(point))
    while optimizer.remaining:
        trial = optimizer.ask()
        optimizer.tell(trial, f(trial.params))
    assert optimizer.best.value < 0.01


def test_a_spent_basin_is_left_by_decomposition():
    """A broad decoy beside a narrower, deeper dip."""
    optimizer = search(lambda x: min(0.1 + sphere(x - 0.4), 4 * sphere(x - 0.93)), [(0, 1)] * 2, 600, 0)
    assert optimizer._engine.search._basin.number > 0 and optimizer.best.value < 1e-6


def test_all_four_reactions_occur_and_are_accepted():
    f = moved(ackley, 4, 0)
    accepted = search(f, [cro.Int(-5, 5)] * 2 + [(-5, 5)] * 2, 200, 0).history[-1]["accepted"]
    assert all(accepted[kind] for kind in ("on-wall", "decomposition", "inter-molecular", "synthesis"))


def test_a_batch_does_not_pile_onto_one_point():
    closest = []
    for seed in range(7):
        trials = search(moved(ackley, 3, seed), [(-5, 5)] * 3, 20, seed, known=False).ask_many(8)
        closest.append(pdist([trial.params for trial in trials]).min())
    assert np.median(closest) > 0.05  # about 0.01 if pending trials are ignored


@pytest.mark.parametrize("space", [[(-5, 5)] * 3, [cro.Int(-5, 5), (-5, 5), cro.Choice([0, 1, 2])]])
@pytest.mark.parametrize(("scale", "shift"), [(1e-18, 0), (1e300, 0), (7, -100), (-3, 1)])
def test_the_objectives_units_do_not_matter(space, scale, shift):
    f, direction = moved(ackley, 3, 1), "minimize" if scale > 0 else "maximize"
    plain, scaled = search(f, space, 40, 0), search(lambda x: scale * f(x) + shift, space, 40, 0, direction=direction)
    for first, second in zip(plain.trials, scaled.trials, strict=True):
        assert second.params == pytest.approx(first.params, abs=1e-6)
