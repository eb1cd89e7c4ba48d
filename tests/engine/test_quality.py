import json

import numpy as np
import pytest

from rtspd.engine.quality import survey
from tests.support.signals import CHANNELS, RATE

BASE = 10 * np.random.default_rng(0).standard_normal((4 * RATE, 8))


def look(samples, unit="uV"):
    quality = survey(samples, CHANNELS, RATE, unit)
    json.dumps(quality.as_dict(), allow_nan=False)
    return quality


def test_a_clean_signal_has_no_complaints_whatever_its_offset():
    quality = look(BASE + 4200)
    assert {channel.state for channel in quality.channels} == {"ok"}
    assert (quality.warnings, quality.rank, quality.mains_hz) == ([], 8, None)


def test_each_fault_is_named():
    samples = BASE.copy()
    samples[:, 0], samples[500:, 1], samples[:, 2] = 0, 187500, np.nan
    samples[:, 3] *= 40
    states = [channel.state for channel in look(samples).channels]
    assert states == ["flat", "railed", "non_finite", "noisy", *["ok"] * 4]


@pytest.mark.parametrize("hz", [50, 60])
def test_mains_and_drift_are_reported_apart_from_the_decoding_band(hz):
    times = np.arange(len(BASE))[:, None] / RATE
    quality = look(BASE + 200 * np.sin(2 * np.pi * hz * times) + 100 * times)
    assert {channel.state for channel in quality.channels} == {"ok"}
    assert quality.mains_hz == hz
    assert quality.mains_ratio == pytest.approx(200 / np.sqrt(2) / 5, rel=0.3)


def test_an_implausible_amplitude_points_to_the_unit():
    assert "channels.unit" in look(BASE * 1e-6).warnings[0]
    assert look(BASE * 1e-6, "V").warnings == []
    assert "unit is unknown" in look(np.round(BASE / 0.02235).astype(np.int32), None).warnings[0]


def test_the_rank_shows_an_average_reference_in_float32():
    quality = look((BASE - BASE.mean(axis=1, keepdims=True)).astype(np.float32))
    assert quality.rank == 7
    assert "rank 7" in quality.warnings[0]


@pytest.mark.parametrize("samples", [BASE[:0], BASE[:3], BASE * 0, BASE * np.nan])
def test_next_to_no_signal_is_still_a_report(samples):
    assert look(samples).rank <= 2
