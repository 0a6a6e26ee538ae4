"""Optuna's own cases for samplers."""

import pytest
from optuna.testing import pytest_samplers

from cro_optuna import CROSampler


class TestCROSampler(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: CROSampler(seed=0)
