import numpy as np
import pytest
from scipy import signal

from rtspd.engine.filters import AnalyticSignal, DelayEmbedding, FilterBank
from rtspd.engine.inputs import Resampler
from rtspd.engine.settings import FilterSettings
from rtspd.errors import SettingsError
from tests.support.signals import split

NOISE = np.random.default_rng(0).standard_normal((5000, 3))


def in_chunks(stage, samples):
    return np.concatenate([stage.process(chunk[None]) for chunk in split(samples, [1, 7, 90])], 1)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
def test_the_bank_is_scipys_butterworth(order):
    bands = ((8, 30), (0.5, 100), (12.85, 13.15))
    bank = FilterBank(FilterSettings(bands=bands, order=order), 3, 250)
    ours = np.concatenate([bank.process(chunk) for chunk in split(NOISE, [1, 7, 90])], axis=1)
    for filtered, band in zip(ours, bands, strict=True):
        sections = signal.butter(order, band, "bandpass", fs=250, output="sos")
        np.testing.assert_allclose(filtered, signal.sosfilt(sections, NOISE, axis=0), atol=1e-10)


def test_a_notch_is_scipys_and_one_out_of_range_is_passed_over():
    ours = FilterBank(FilterSettings(bands=(), notch_hz=(50, 200)), 3, 250).process(NOISE)[0]
    expected = signal.lfilter(*signal.iirnotch(50, 50 / 4, fs=250), NOISE, axis=0)
    np.testing.assert_allclose(ours, expected, atol=1e-10)


def test_a_band_above_nyquist_is_refused():
    with pytest.raises(SettingsError, match="rate above 60 Hz"):
        FilterBank(FilterSettings(), 3, 50)


@pytest.mark.parametrize("rate", [125, 160, 250, 1000])
def test_the_analytic_signal_is_scipys_one_period_late(rate):
    band = FilterBank(FilterSettings(), 3, rate).process(NOISE)[0]
    stage = AnalyticSignal(8, rate)
    real, imaginary = np.split(in_chunks(stage, band)[0, stage.delay :], 2, axis=1)
    ours = (real + 1j * imaginary)[500:-500]
    ideal = signal.hilbert(band, axis=0)[: -stage.delay][500:-500]
    assert stage.delay / rate == pytest.approx(0.125, abs=1 / rate)
    assert np.linalg.norm(ours - ideal) < 0.003 * np.linalg.norm(ideal)


def test_delayed_copies_hold_the_past_and_never_wrap():
    embedded = in_chunks(DelayEmbedding(2, 5), NOISE)[0]
    np.testing.assert_array_equal(embedded[10:], np.hstack([NOISE[10:], NOISE[5:-5], NOISE[:-10]]))
    assert not embedded[:10, 6:].any()


@pytest.mark.parametrize(("source", "target"), [(500, 250), (128, 160), (2048, 160), (125, 250)])
def test_resampling_keeps_the_band_in_any_chunking(source, target):
    times = np.arange(4 * source) / source
    tones = np.sin(2 * np.pi * times[:, None] * [8, 30])
    resampler = Resampler(source, target)
    parts = zip(split(tones, [1, 7, 90]), split(times, [1, 7, 90]), strict=True)
    resampled = np.concatenate([resampler.process(*part)[0] for part in parts])
    late = np.arange(4 * target) / target - resampler.delay_s
    expected = np.sin(2 * np.pi * late[:, None] * [8, 30])
    np.testing.assert_allclose(resampled[target:], expected[target:], atol=0.005)


def test_resampling_does_not_alias():
    times = np.arange(4000) / 1000
    resampled, _ = Resampler(1000, 250).process(np.sin(2 * np.pi * 230 * times)[:, None], times)
    assert np.abs(resampled[50:]).max() < 0.002
