import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtspd.dynamics import DynamicsSettings, analyze, fit
from rtspd.errors import InputError
from tests.support.dynamics import RATE, as_recording, noise


def run(samples, timestamps=None, **settings):
    recording = as_recording(samples, timestamps)
    report = analyze(recording, settings=DynamicsSettings(lags=1, **settings)).as_dict()
    return json.loads(json.dumps(report, allow_nan=False))


def test_the_default_is_plain_sample_covariance_whatever_the_offset_or_unit():
    samples = noise(40)
    plain = fit(np.array([np.cov(window.T) for window in np.split(samples, 40)]), 1)
    assert run(1e-6 * (samples + 4200))["beta"] == pytest.approx(plain.model.beta, abs=1e-9)


@pytest.mark.parametrize("reduction", ["pca", "channels"])
def test_an_average_reference_gives_the_fit_of_one_channel_fewer(reduction):
    samples = noise(40)
    samples = (samples - samples.mean(axis=1, keepdims=True)).astype(np.float32)
    report = run(samples, reduction=reduction)
    assert report["dimensions"] == 5 and "average reference" in report["notes"][0]
    assert report["beta"] == pytest.approx(run(samples[:, :5])["beta"], abs=1e-5)


def test_more_channels_than_samples_are_reduced():
    report = run(noise(20, channels=128))
    assert report["dimensions"] == 15 and "128 channels to 15" in report["notes"][0]
    assert run(noise(10, channels=32), window_s=0.2)["dimensions"] == 10


def test_dead_and_auxiliary_channels_are_left_out():
    samples = noise(30)
    samples[:, 1], samples[:, 2], samples[:, 3] = 187_500.1, np.nan, np.arange(len(samples))
    analysis = analyze(as_recording(samples, auxiliary=frozenset({"E4"})))
    assert "E2, E3" in analysis.notes[0]
    assert_allclose(
        analysis.results[0].fit.model.beta,
        analyze(as_recording(samples[:, [0, 4, 5]])).results[0].fit.model.beta,
    )


def test_spans_keep_to_the_clock_across_a_gap():
    stamps = 500 + np.arange(60 * RATE) / RATE
    stamps[20 * RATE :] += 30
    settings = DynamicsSettings(lags=1)
    whole, late = analyze(
        as_recording(noise(60), stamps), [(0, 90), (50, 90)], None, settings
    ).results
    assert (len(whole.fit.ends), len(late.fit.ends)) == (18 + 38, 38)


def test_a_clock_that_is_set_back_loses_no_signal():
    samples, stamps = noise(30), np.arange(30 * RATE) / RATE
    stamps[1050:] -= 3600
    assert run(samples, stamps) == run(samples)


def test_a_short_span_limits_the_lags_of_all():
    analysis = analyze(as_recording(noise(60)), [(0, 6), (6, 60)])
    assert [result.fit.model.lags for result in analysis.results] == [0, 0]
    assert any("longer span" in note for note in analysis.notes)


def test_diagonal_fits_in_different_coordinates_are_not_compared():
    recordings = [as_recording(noise(20, seed=seed)) for seed in range(2)]
    settings = DynamicsSettings(lags=0, coefficients="diagonal")
    assert analyze(recordings, settings=settings).dissimilarity.shape == (2, 2)
    reduced = analyze(recordings, settings=settings.updated({"dimensions": 3}))
    assert reduced.dissimilarity is None and "cannot be compared" in reduced.notes[-1]


@pytest.mark.parametrize(
    ("samples", "settings", "remedy"),
    [
        (noise(3), {}, "1 lags need 7 .* longer span"),
        (noise(1)[:50], {}, "Lower window_s"),
        (noise(20), {"window_s": 0.05}, "Raise window_s"),
        (noise(20, channels=1), {}, "at least 2 channels"),
        (np.zeros((2000, 4)), {}, "Check the electrodes"),
        (noise(20)[:, [0, 0, 0]], {}, "copies of one signal"),
        (noise(20), {"channels": "E1,Oz"}, "'Oz'.*Choose from: E1"),
    ],
)
def test_an_unusable_recording_names_the_remedy(samples, settings, remedy):
    with pytest.raises(InputError, match=remedy):
        run(samples, **settings)
