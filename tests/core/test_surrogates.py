"""The surrogates alone: their derivatives against finite differences, their warps, and the acquisition function."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import norm

import cro_asktell as cro
from cro_asktell.surrogates import LocalSurrogate, Metric, acquisition
from cro_asktell.surrogates.gaussian_process import (
    DETAILED,
    SMOOTH,
    Columns,
    GaussianProcess,
    hyperprior,
    negative_log_posterior,
    tune,
)
from cro_asktell.surrogates.warping import ArcsinhWarp, LogWarp, Scale, likeliest_warp


@pytest.mark.parametrize("priors", [DETAILED, SMOOTH])
def test_the_gradient_of_the_negative_log_posterior(priors):
    """On a bounded column with points beyond its ends, an open-ended one, and a choice."""
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(-0.1, 1.1, (25, 2)), rng.integers(3, size=25) / 3])
    columns = Columns(unordered=np.array([False, False, True]), bounded=np.array([True, False, True]), priors=priors)
    mean, std = hyperprior(columns, noisy=False)
    arguments = (columns, points, np.sin(4 * points).sum(axis=1), mean, std)
    start = mean + rng.normal(0, 0.5, len(mean))
    numeric = approx_fprime(start, lambda parameters: negative_log_posterior(parameters, *arguments)[0], 1e-6)
    assert negative_log_posterior(start, *arguments)[1] == pytest.approx(numeric, abs=1e-3)


def test_input_warping_helps_with_a_column_on_the_wrong_scale():
    rng, columns = np.random.default_rng(0), Columns(np.zeros(2, dtype=bool), np.ones(2, dtype=bool))
    points, unseen = rng.random((25, 2)), rng.random((200, 2))

    def f(x):
        return np.sin(2 * np.log(x[:, 0] + 0.05)) + x[:, 1]

    def error(columns):
        model = GaussianProcess(columns, points, f(points), tune(columns, points, f(points)))
        return np.abs(model.predict(unseen)[0] - f(unseen)).mean()

    assert error(columns) < 0.6 * error(columns._replace(bounded=np.zeros(2, dtype=bool)))


def test_the_kriging_believer_keeps_the_mean_and_removes_the_variance():
    columns, points = Columns(np.array([False, True]), np.ones(2, dtype=bool)), np.array([[0.1, 0.25], [0.2, 0.25]])
    model = GaussianProcess(columns, points, np.array([0.0, 1.0]), hyperprior(columns, noisy=False)[0])
    far = np.array([[0.9, 0.75]])
    assert model.kernel.diagonal(far) == pytest.approx(model.kernel(far, far)[0])
    mean, std = model.predict(far)
    model.believe(far)
    assert model.predict(far)[0] == pytest.approx(mean) and model.predict(far)[1] < 0.01 * std


@pytest.mark.parametrize("kind", [LogWarp, ArcsinhWarp])
def test_a_warp_can_be_undone(kind):
    losses = np.array([-3.0, -2.5, 0.0, 7.0, 4000.0])
    warp = kind(Scale(losses), 0.3)
    assert warp.scale.losses(warp.expand(warp(losses))) == pytest.approx(losses, rel=1e-6, abs=1e-6)
    assert warp.compress(warp.expand(np.array([-0.5]))) == pytest.approx([-0.5])


@pytest.mark.parametrize("kind", [LogWarp, ArcsinhWarp])
def test_the_likeliest_knee_is_the_one_that_makes_the_losses_normal(kind):
    normal = norm.ppf(np.linspace(0.005, 0.995, 100))
    normal -= normal.min() if kind is LogWarp else 0
    scale, knees = Scale(normal), np.array([100, 10, 1, 0.1, 0.01])
    assert likeliest_warp(kind, scale, knees, kind(scale, 1.0).expand(normal), np.eye(100)).knee == 1
    assert likeliest_warp(kind, scale, knees, normal, np.eye(100)).knee >= 10


def test_the_local_surrogates_slope_and_curvature():
    rng, optimizer = np.random.default_rng(0), cro.Optimizer([(0, 1)] * 3)
    for point in rng.random((20, 3)):
        optimizer.add(point, np.sin(4 * point).sum(), constraints=[point @ point - 1])
    model = LocalSurrogate(optimizer._engine.archive, np.full(3, 0.5), Metric.identity(3), 0)
    point = np.array([0.2, -0.1, 0.3])
    gradients, hessian = model._derivatives(point)
    assert gradients == pytest.approx(approx_fprime(point, lambda z: model._predict(z[None])[0][0], 1e-6), abs=1e-4)
    assert hessian == pytest.approx(approx_fprime(point, lambda z: model._derivatives(z)[0][0], 1e-6), abs=1e-4)


def test_expected_improvement_is_exact_nearby_and_keeps_its_order_far_off():
    gains = np.linspace(-5, 3, 9)
    exact = 2 * (gains * norm.cdf(gains) + norm.pdf(gains))
    assert np.exp(acquisition.log_expected_improvement(-2 * gains, np.full(9, 2.0), 0.0)) == pytest.approx(exact)
    assert (np.diff(acquisition.log_expected_improvement(np.linspace(0, 100, 999), np.ones(999), 0.0)) < 0).all()


def test_the_acquisition_value_is_the_product_of_its_terms():
    mean, std = np.array([[0.0, 1.0]]), np.array([[0.5, 2.0]])
    limit_mean, limit_std = np.array([[-1.0, 0.5], [0.2, -2.0]]), np.array([[1.0, 0.5], [2.0, 1.0]])
    # The second candidate is on a bound, and halfway between a result and a failure.
    nearest, bounded = [np.array([0.0, 1.0]), np.array([1.0, 1.0])], (np.array([[0.5], [1.0]]), np.array([0.5]))
    prediction = acquisition.Prediction(mean, std, limit_mean, limit_std, nearest)
    usable = norm.cdf(0, limit_mean, limit_std).prod(axis=0) * np.exp([0, -acquisition.FAILURE_PENALTY / 16])
    improvement = [norm(m, 3 * s).expect(lambda y: 0.3 - y, ub=0.3) for m, s in zip(mean[0], std[0], strict=True)]

    value = acquisition.acquisition_value(prediction, acquisition.LogEI(0.3), 3.0, 1.5, bounded)
    assert np.exp(value) == pytest.approx(
        improvement * std[0] ** 1.5 * np.exp([0, -acquisition.BOUND_PENALTY]) * usable
    )
    # While nothing is feasible there is no incumbent.
    assert np.exp(acquisition.acquisition_value(prediction, None, 3.0, 1.5)) == pytest.approx(std[0] * usable)
    assert np.exp(acquisition.acquisition_value(prediction, None, 3.0)) == pytest.approx(usable)
