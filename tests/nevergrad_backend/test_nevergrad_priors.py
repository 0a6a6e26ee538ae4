"""A start and a sigma inside wide bounds."""

import pickle

import nevergrad as ng
import numpy as np
import pytest
from nevergrad_helpers import QUICK, core, run, seeded

import cro_asktell as cro

pytestmark = pytest.mark.filterwarnings("error")

p = ng.p
TRUTH = np.array([1.3, -2.2, 0.4, 2.9])


def misfit(x):
    return float(np.log1p(((x - TRUTH) / 0.1) ** 2).sum())


def first_axis(optimizer):
    return core(optimizer).space[0]


@pytest.mark.quality
@pytest.mark.parametrize("method", ["bouncing", "clipping", "constraint"])
@pytest.mark.parametrize("wall", [10, 1e2, 1e6])
def test_safety_bounds_do_not_cost_a_good_start(wall, method, seed):
    space = p.Array(init=TRUTH + 0.1).set_mutation(sigma=0.1).set_bounds(-wall, wall, method=method)
    assert seeded(space, 40, seed=seed).minimize(misfit).loss < 0.05 * misfit(space.value)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: p.Scalar(init=3, lower=0, upper=900).set_mutation(sigma=2), cro.Normal(3, 2, low=0, high=900)),
        (
            lambda: p.Scalar(init=30, lower=0, upper=900).set_mutation(sigma=2).set_integer_casting(),
            cro.Normal(30, 2, low=0, high=900, step=1),
        ),
        (lambda: p.Scalar(init=3, lower=0, upper=900), cro.Float(0, 900)),
        (lambda: p.Scalar(init=3, lower=0, upper=9).set_mutation(sigma=2), cro.Float(0, 9)),
        (lambda: p.Array(shape=(1,)).set_bounds(-32, 32), cro.Float(-32, 32)),
    ],
)
def test_only_a_range_that_is_wide_for_its_sigma_is_searched_from_the_start(make, expected):
    optimizer = seeded(make(), algorithm=QUICK)
    start = optimizer.parametrization.value
    run(optimizer, lambda x: float(np.sum(abs(x - start))), 8)
    assert first_axis(optimizer) == expected


def test_the_sigma_of_a_warp_counts_at_its_slope():
    optimizer = seeded(p.Array(init=[50.0]).set_mutation(sigma=0.01).set_bounds(-100, 100, method="tanh"))
    optimizer.ask()
    assert (first_axis(optimizer).mean, first_axis(optimizer).sigma) == pytest.approx((50, 0.75), rel=1e-3)


@pytest.mark.parametrize(("best", "kind"), [(90.5, cro.Normal), (-20, cro.Float)])
def test_with_the_default_sigma_the_start_has_to_beat_the_first_probes(best, kind):
    optimizer = seeded(p.Array(init=[90.0, 90.0]).set_bounds(-100, 100), algorithm=QUICK)
    values = run(optimizer, lambda x: float(np.abs(x - best).sum()), 8)
    assert type(first_axis(optimizer)) is kind
    assert np.allclose([trial.params for trial in core(optimizer).trials if trial.state == "complete"], values)


@pytest.mark.quality
def test_a_start_that_is_no_help_is_given_up(seed):
    optimizer = seeded(p.Array(init=[1.0, 2.0]).set_mutation(sigma=0.01).set_bounds(-100, 100), 120, seed=seed)
    best = optimizer.minimize(lambda x: float(np.sum((x - 60) ** 2)))
    assert first_axis(optimizer) == cro.Float(-100, 100)
    assert best.value == pytest.approx([60, 60], abs=0.5)


@pytest.mark.parametrize("steps", [2, 9])
def test_a_dump_resumes_exactly_before_and_after_the_probes(steps):
    optimizer = seeded(p.Array(init=TRUTH + 0.5).set_bounds(-100, 100), 30, algorithm=QUICK)
    run(optimizer, misfit, steps)
    assert np.array_equal(run(pickle.loads(pickle.dumps(optimizer)), misfit, 8), run(optimizer, misfit, 8))


def test_the_probes_wait_for_a_slow_start():
    optimizer = seeded(p.Array(init=TRUTH + 0.5).set_bounds(-100, 100), 30, 2, algorithm=QUICK)
    start = optimizer.ask()
    run(optimizer, misfit, 7)
    optimizer.tell(start, misfit(start.value))
    optimizer.ask()
    assert first_axis(optimizer) == cro.Normal(1.8, 1, low=-100, high=100)
