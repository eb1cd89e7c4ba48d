import numpy as np
import pytest
from pyriemann.estimation import Covariances
from scipy import signal
from sklearn.covariance import ledoit_wolf, shrunk_covariance

from rtspd.engine.covariance import moments_of
from rtspd.engine.estimators import Estimator
from rtspd.engine.frontend import Frontend
from rtspd.engine.inputs import InputAdapter
from rtspd.engine.settings import CovarianceSettings, FrontendSettings
from rtspd.geometry.metrics import get_metric

RNG = np.random.default_rng(0)
SIGNAL = RNG.standard_normal((3000, 6)) @ RNG.standard_normal((6, 6))
UNFILTERED = {"filters": {"bands": []}}


def windows(samples, rate=250, **settings):
    n = samples.shape[1]
    frontend = Frontend(FrontendSettings(**settings), InputAdapter(n, range(n), rate, rate))
    for window in frontend.push(samples):
        if window.moments is not None:
            yield window


def estimates(samples, **settings):
    estimator = Estimator(CovarianceSettings(**settings.get("covariance", {})))
    return [np.multiply(*estimator.estimate(w.moments)) for w in windows(samples, **settings)]


def band_passed(samples, band=(8, 30)):
    sections = signal.butter(4, band, "bandpass", fs=250, output="sos")
    return signal.sosfilt(sections, samples - samples[0], axis=0)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("oas", "oas"), ("ledoit-wolf", "lwf"), ("empirical", "scm"), ("bessel", "cov")],
)
@pytest.mark.parametrize("filtered", [True, False])
def test_every_window_agrees_with_pyriemann(ours, theirs, filtered):
    source = band_passed(SIGNAL) if filtered else SIGNAL
    epochs = np.stack([source[end - 500 : end].T for end in range(500, 3001, 10)])
    found = estimates(SIGNAL, covariance={"estimator": ours}, **({} if filtered else UNFILTERED))
    np.testing.assert_allclose(
        np.array(found)[:, 0], Covariances(theirs).transform(epochs), atol=1e-6
    )


def test_fixed_shrinkage_and_correlation():
    covariance = {"estimator": "fixed", "shrinkage": 0.3, "correlation": True}
    expected = shrunk_covariance(np.corrcoef(band_passed(SIGNAL)[-500:].T), 0.3)
    np.testing.assert_allclose(estimates(SIGNAL, covariance=covariance)[-1][0], expected)


def test_bands_apart_are_the_diagonal_blocks_of_cross_frequency():
    bank, bands = {"filters": {"bands": [(8, 12), (16, 24)]}}, [(8, 12), (16, 24)]
    expected = np.cov(np.hstack([band_passed(SIGNAL, band) for band in bands])[-500:].T, bias=True)
    *_, apart = windows(SIGNAL, **bank)
    *_, joined = windows(SIGNAL, covariance={"cross_frequency": True}, **bank)
    np.testing.assert_allclose(joined.moments.covariance[0], expected, atol=1e-12)
    np.testing.assert_allclose(apart.moments.covariance[1], expected[6:, 6:], atol=1e-12)


def test_forgetting_weighs_each_hop_by_its_age():
    *_, last = windows(SIGNAL, covariance={"forget_s": 1.0}, **UNFILTERED)
    weights = np.exp(-0.04 * np.repeat(np.arange(300)[::-1], 10))
    expected = np.cov(SIGNAL.T, aweights=weights, bias=True)
    np.testing.assert_allclose(last.moments.covariance[0], expected)


@pytest.mark.parametrize(("window_s", "hop_s"), [(2, 0.04), (0.33, 0.07), (1, 1), (0.5, 0.3)])
def test_the_sums_equal_a_fresh_computation_through_a_fading_blast(window_s, hop_s):
    gain = 1 + 1e9 * np.exp(-(((np.arange(3000) - 1200) / 60) ** 2))
    checked = 0
    for window in windows(SIGNAL * gain[:, None], 160, window_s=window_s, hop_s=hop_s):
        fresh = np.cov(window.samples[0].T, bias=True)
        assert np.abs(window.moments.covariance[0] - fresh).max() < 1e-9 * np.trace(fresh)
        checked += 1
    assert checked > 10


def test_a_spike_leaves_no_trace():
    spiked = SIGNAL.copy()
    spiked[1000, 2] = 1e12
    np.testing.assert_allclose(estimates(spiked)[-1], estimates(SIGNAL)[-1], atol=1e-9)


@pytest.mark.parametrize("estimator", ["oas", "ledoit-wolf", "empirical", "bessel", "fixed"])
def test_rank_deficient_signals_give_positive_definite_matrices(estimator):
    few = RNG.standard_normal((32, 64))
    averaged = SIGNAL - SIGNAL.mean(axis=1, keepdims=True)
    for samples in (few, averaged, SIGNAL[:, [0, 1, 1]]):
        settings = CovarianceSettings(estimator=estimator)
        matrix, _ = Estimator(settings).estimate(moments_of(samples[None]))
        assert np.linalg.eigvalsh(matrix).min() > 0


def test_acov_is_the_covariance_of_scipys_analytic_signal():
    found = estimates(SIGNAL, covariance={"analytic": "acov", "estimator": "empirical"})[150][0]
    analytic = signal.hilbert(band_passed(SIGNAL), axis=0)[1500 - 32 : 2000 - 32]
    expected = np.cov(analytic.T, bias=True)
    assert np.linalg.norm(found - expected) < 0.005 * np.linalg.norm(expected)


@pytest.mark.parametrize("metric", ["affine-invariant", "log-euclidean"])
def test_hacov_distances_are_root_two_times_acov_distances(metric):
    distances = []
    for analytic in ("acov", "hacov"):
        found = estimates(SIGNAL, covariance={"analytic": analytic, "estimator": "empirical"})
        distances.append(get_metric(metric).distance(found[0], np.array(found[20::20])))
    np.testing.assert_allclose(distances[1], np.sqrt(2) * distances[0], rtol=1e-7)


def test_ledoit_wolf_on_correlations_is_scikit_learns_on_the_standardised_signal():
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((200, 6)) @ rng.standard_normal((6, 6)) * np.logspace(0, 3, 6)
    chosen = CovarianceSettings(estimator="ledoit-wolf", correlation=True)
    settings = FrontendSettings(window_s=1, filters={"bands": []}, covariance=chosen)
    *_, window = Frontend(settings, InputAdapter(6, range(6), 100, 100)).push(signal)
    matrix, level = Estimator(chosen).estimate(window.moments)
    expected, _ = ledoit_wolf(signal[100:] / signal[100:].std(axis=0))
    np.testing.assert_allclose(matrix[0] * level, expected, atol=1e-9)
