"""Simulate, fit, and expect the parameters back. The truth is Table 4.1 of Ding (2023)."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from rtspd.dynamics import DynamicsModel, fit, select_lags
from rtspd.errors import InputError
from rtspd.geometry.functions import congruence, correlation, vectorize
from tests.support.matrices import random_spd

ALPHA, BETA, SIGMA = np.array([-0.167, -0.282, 0.413]), 0.252, 0.212
TRUTH = np.array([*ALPHA, BETA, SIGMA])


def attractor(n):
    return random_spd(np.random.default_rng(0), n, condition=10)


def covered(fitted, truth):
    low, high = np.moveaxis(fitted.regression.intervals(0.95), -1, 0)
    return (low < truth) & (truth < high)


@pytest.fixture(scope="module")
def series():
    return DynamicsModel(ALPHA, BETA, SIGMA, attractor(10)).simulate(300, seed=0)[-100:]


def test_the_thesis_table_is_reproduced(series):
    fitted = fit(series, 3)
    intervals = fitted.intervals()
    half_widths = np.diff(np.vstack([intervals["alpha"], intervals["beta"]])).ravel() / 2
    assert_allclose(fitted.regression.parameters[0], TRUTH, atol=0.035)
    assert_allclose(half_widths, [0.026, 0.023, 0.022, 0.021], atol=0.002)
    assert fitted.r2 == pytest.approx(0.58, abs=0.03)
    assert select_lags(series).lags == 3


@pytest.fixture(scope="module")
def runs():
    model = DynamicsModel(ALPHA, BETA, SIGMA, attractor(10))
    return [model.simulate(115, seed)[-100:] for seed in range(50)]


def test_intervals_cover_the_truth_as_often_as_they_claim(runs):
    fits = [fit(series, 3, attractor=attractor(10)) for series in runs]
    assert 0.92 <= np.mean([covered(each, TRUTH) for each in fits]) <= 0.98
    assert fits[0].debiased is None


def test_debiasing_restores_the_coverage_that_an_estimated_attractor_costs(runs):
    fits = [fit(series, 3) for series in runs]
    assert np.mean([each.model.beta for each in fits]) > BETA + 0.02
    assert np.mean([each.debiased.model.beta for each in fits]) == pytest.approx(BETA, abs=0.005)
    assert 0.91 <= np.mean([covered(each.debiased, TRUTH) for each in fits]) <= 0.98


@pytest.mark.parametrize("geometry", ["euclidean", "quotient", "euclidean-correlation"])
def test_other_geometries_are_recovered(geometry):
    sigma = 0.01 if geometry == "euclidean-correlation" else SIGMA
    model = DynamicsModel(ALPHA, BETA, sigma, attractor(7), geometry)
    fitted = fit(model.simulate(120, seed=1), 3, attractor=model.attractor, geometry=geometry)
    low, high = fitted.regression.intervals(0.999)[0].T
    truth = [*ALPHA, BETA, sigma]
    assert (low < truth).all() and (truth < high).all() and (high - low).max() < 0.15


@pytest.mark.parametrize(("geometry", "m"), [("affine-invariant", 28), ("quotient", 21)])
def test_diagonal_coefficients_are_recovered(geometry, m):
    rng = np.random.default_rng(0)
    alpha = ALPHA[:, None] + rng.normal(0, 0.08, (3, m))
    beta, sigma = rng.uniform(0.1, 0.5, m), rng.uniform(0.05, 0.2, m)
    model = DynamicsModel(alpha, beta, sigma, attractor(7), geometry)
    options = {"attractor": model.attractor, "geometry": geometry, "coefficients": "diagonal"}
    fitted = fit(model.simulate(250, seed=2), 3, **options)
    assert covered(fitted, np.column_stack([alpha.T, beta, sigma])).mean() >= 0.9
    assert np.corrcoef(fitted.model.beta, beta)[0, 1] > 0.8
    assert fitted.intervals()["alpha"].shape == (3, m, 2)


def test_the_euclidean_fit_is_statsmodels_least_squares(series):
    points = vectorize(series)
    moves = np.diff(points, axis=0)
    terms = np.column_stack([moves[:-1].ravel(), (points.mean(axis=0) - points[1:-1]).ravel()])
    theirs = sm.OLS(moves[1:].ravel(), terms).fit()
    ours = fit(series, 1, geometry="euclidean").regression
    assert_allclose(ours.coefficients[0], theirs.params)
    assert_allclose(ours.intervals(0.95)[0, :2], theirs.conf_int())
    assert_allclose(ours.log_likelihood, theirs.llf)


def test_mixing_the_channels_or_changing_the_unit_changes_nothing(series):
    mixing = 1e-6 * np.random.default_rng(0).standard_normal((10, 10))
    mixed = fit(congruence(series, mixing), 2).regression.parameters
    assert_allclose(mixed, fit(series, 2).regression.parameters, atol=1e-8)


def test_no_step_spans_a_break(series):
    broken = series.copy()
    broken[50] = np.nan
    assert set(fit(series, 2).ends) - set(fit(broken, 2).ends) == {50, 51, 52, 53}


def test_independent_matrices_need_no_lags_and_revert_fully():
    series = DynamicsModel([], 1.0, 0.1, attractor(5)).simulate(200, seed=0)
    assert select_lags(series).lags == 0
    assert fit(series, 0).model.beta == pytest.approx(1, abs=0.05)


def test_a_forecast_is_the_next_point_but_for_the_noise(series):
    fitted = fit(series, 3)
    history = series[:60]
    quiet = DynamicsModel([], 1.0, 0.0, attractor(10))
    assert_allclose(quiet.forecast(history), quiet.attractor, atol=1e-10)
    # In flat geometry the forecast misses by exactly the residual.
    flat = fit(series, 3, geometry="euclidean")
    miss = vectorize(series[60] - flat.model.forecast(history))
    assert_allclose(miss, flat.residuals[flat.ends == 60][0], atol=1e-10)
    with pytest.raises(InputError, match="last 4 matrices"):
        fitted.model.forecast(series[:3])


@pytest.mark.parametrize(
    ("spoil", "options", "remedy"),
    [
        (lambda s: s[:10], {}, "longer span, fewer lags"),
        (lambda s: s[0], {}, r"\(time, n, n\)"),
        (np.triu, {}, "not symmetric"),
        (np.ones_like, {}, "shrink it or reduce"),
        (lambda s: s[[0] * 50], {}, "stands still"),
        (correlation, {"geometry": "euclidean", "coefficients": "diagonal"}, "'quotient'"),
        (np.copy, {"geometry": "round"}, "affine-invariant"),
        (np.copy, {"attractor": np.eye(3)}, r"shape \(10, 10\)"),
    ],
)
def test_an_unusable_series_names_the_remedy(series, spoil, options, remedy):
    with pytest.raises(InputError, match=remedy):
        fit(spoil(series), 3, **options)


def test_an_unusable_model_names_the_remedy():
    with pytest.raises(InputError, match="6 numbers"):
        DynamicsModel([0.1], [0.1, 0.2], 0.1, np.eye(3))
    with pytest.raises(InputError, match="ran away"):
        DynamicsModel([1.5], 0.0, 0.5, np.eye(3)).simulate(200, seed=0)
