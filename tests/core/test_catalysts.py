"""The analytic derivatives of both catalysts, against finite differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import norm

import cro_asktell as cro
from cro_asktell.catalyst import LocalModel, Metric, acquisition, process


def test_the_wide_catalysts_gradient():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.random((25, 2)), rng.integers(3, size=25) / 3])
    prior = process.first_guess(3, noisy=False)
    arguments = (points, np.sin(4 * points).sum(axis=1), np.array([False, False, True]), prior)
    start = prior + rng.normal(0, 0.3, 4)
    numeric = approx_fprime(start, lambda parameters: process._objective(parameters, *arguments)[0], 1e-6)
    assert process._objective(start, *arguments)[1] == pytest.approx(numeric, abs=1e-3)


def test_the_local_catalysts_slope_and_curvature():
    rng, optimizer = np.random.default_rng(0), cro.Optimizer([(0, 1)] * 3)
    for point in rng.random((20, 3)):
        optimizer.add(point, np.sin(4 * point).sum(), constraints=[point @ point - 1])
    model = LocalModel(optimizer._engine.archive, np.full(3, 0.5), Metric.plain(3), 0)
    point = np.array([0.2, -0.1, 0.3])
    gradients, hessian = model._derivatives(point)
    assert gradients == pytest.approx(approx_fprime(point, lambda z: model._predict(z[None])[0][0], 1e-6), abs=1e-4)
    assert hessian == pytest.approx(approx_fprime(point, lambda z: model._derivatives(z)[0][0], 1e-6), abs=1e-4)


def test_expected_improvement_is_exact_nearby_and_keeps_its_order_far_off():
    gains = np.linspace(-5, 3, 9)
    exact = 2 * (gains * norm.cdf(gains) + norm.pdf(gains))
    assert np.exp(acquisition.log_expected_improvement(-2 * gains, np.full(9, 2.0), 0.0)) == pytest.approx(exact)
    assert (np.diff(acquisition.log_expected_improvement(np.linspace(0, 100, 999), np.ones(999), 0.0)) < 0).all()
