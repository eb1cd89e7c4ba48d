from dataclasses import replace

import numpy as np
import pytest

from rtspd.dynamics import DynamicsModel, fit, independence, normality, stationarity


@pytest.fixture(scope="module")
def series():
    return DynamicsModel([-0.167, -0.282, 0.413], 0.252, 0.2, np.eye(6)).simulate(300, seed=0)


def with_residuals(fitted, residuals):
    scaled = residuals / residuals.std(axis=0) * fitted.model.sigma
    return replace(fitted, regression=replace(fitted.regression, residuals=scaled))


@pytest.mark.parametrize("test", [normality, stationarity, independence])
def test_the_true_model_passes(series, test):
    assert test(fit(series, 3)).passed >= 0.85


def test_each_test_catches_its_own_violation(series):
    good = fit(series, 3)
    assert independence(fit(series, 0)).passed < 0.2
    assert normality(with_residuals(good, good.residuals**3)).passed < 0.2
    assert stationarity(with_residuals(good, good.residuals.cumsum(axis=0))).passed < 0.2
