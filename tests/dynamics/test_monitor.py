import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtspd.dynamics import DynamicsMonitor, DynamicsSettings, MonitorSettings, analyze, fit
from rtspd.errors import SettingsError
from rtspd.geometry.metrics import get_metric
from tests.support.dynamics import RATE, SEIZURE_ONSET_S, labels, noise, seizure_recording

QUICK = MonitorSettings(baseline_s=30, span_s=16)


def watch(samples, timestamps=None, settings=QUICK):
    updates = DynamicsMonitor(settings, labels(samples), RATE).push(samples, timestamps)
    json.dumps([update.as_dict() for update in updates], allow_nan=False)
    return updates


def events(updates):
    return [(update.event, round(update.time)) for update in updates if update.event]


def states(updates):
    return [update.state for update in updates]


@pytest.fixture(scope="module")
def seizure(data):
    return watch(seizure_recording(data).samples, settings=MonitorSettings(baseline_s=100))


def test_the_event_comes_in_the_seizure_and_not_before(seizure):
    [(event, time)] = events(seizure)
    assert event == "state_change" and SEIZURE_ONSET_S < time <= 190
    # From an independent calculation, taken here at every tenth second.
    assert min(update.beta for update in seizure[99:180:10]) > 0.83
    assert seizure[189].beta == pytest.approx(0.36, abs=0.005)


@pytest.mark.parametrize("stop", [100, 115, 190, 326])
def test_an_estimate_is_the_batch_fit_of_its_span(data, seizure, stop):
    spans, settings = [(stop - 30, stop)], DynamicsSettings(lags=2, max_lags=0)
    batch = analyze(seizure_recording(data), spans, (0, 100), settings).results[0].fit
    live = seizure[stop - 1]
    expected = [*batch.regression.parameters[0], batch.r2]
    assert_allclose([*live.alpha, live.beta, live.sigma, live.r2], expected, atol=1e-10)


def test_chunking_does_not_matter():
    samples = noise(35)
    monitor = DynamicsMonitor(QUICK, labels(samples), RATE)
    cuts = np.sort(np.random.default_rng(0).integers(len(samples), size=200))
    pieces = [update for chunk in np.split(samples, cuts) for update in monitor.push(chunk)]
    assert pieces == watch(samples)


@pytest.mark.parametrize("channels", [6, 64])
def test_a_stationary_signal_raises_no_event(channels):
    updates = watch(noise(250, channels), settings=MonitorSettings())
    assert states(updates) == ["baseline"] * 59 + ["steady"] * 191
    assert np.mean([update.surprise for update in updates[59:]]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("geometry", ["affine-invariant", "quotient", "euclidean"])
def test_a_burst_that_any_gate_would_reject_raises_an_event_and_ends(geometry):
    samples = noise(85)
    samples[40 * RATE : 55 * RATE] += 300 * noise(15, channels=1, seed=1)
    (first, start), (last, stop) = events(
        watch(samples, None, QUICK.updated({"geometry": geometry}))
    )
    assert (first, last) == ("state_change", "back_to_baseline")
    assert 40 < start <= 45 and 55 < stop <= 75


def test_scattered_nan_and_an_average_reference_cost_no_estimate():
    samples = noise(60)
    samples -= samples.mean(axis=1, keepdims=True)
    clean = watch(samples)
    samples[np.arange(len(samples)) % 600 < 12] = np.nan
    samples[4321, 2] = np.inf
    spotted = watch(samples)
    assert states(spotted) == states(clean) == ["baseline"] * 29 + ["steady"] * 31
    rows = [window[np.isfinite(window).all(axis=1), :5] for window in np.split(samples, 60)]
    series = np.array([np.cov(window.T) for window in rows])
    batch = fit(series[-16:], 2, attractor=get_metric("affine-invariant").mean(series[:30]))
    assert spotted[-1].beta == pytest.approx(batch.model.beta)
    assert "rank 5" in spotted[-1].notes[0]


@pytest.mark.parametrize("value", [np.nan, 187_500.0, 1e300])
def test_a_lost_channel_gives_no_estimate_and_leaves_no_trace(value):
    samples = noise(80)
    clean = watch(samples)
    samples[40 * RATE : 55 * RATE, 2] = value
    updates = watch(samples)
    assert all(
        u.state == "bad_signal" and u.beta is None and "E3" in u.reason for u in updates[40:55]
    )
    assert updates[55].state == "warming_up" and not events(updates)
    assert updates[-1] == clean[-1]


@pytest.mark.parametrize("size", [1e4, 1e6, 1e7, 1e12, 1e50])
@pytest.mark.parametrize("second", [10, 40])
def test_a_spike_of_any_size_passes(size, second):
    samples = noise(65)
    samples[second * RATE + 5, :2] = size
    last = watch(samples)[-1]
    assert last.state == "steady" and last.surprise < 1.3


def test_no_step_spans_a_gap_and_an_old_span_is_forgotten():
    samples, stamps = noise(60), np.arange(60 * RATE) / RATE
    stamps[4050:] += 3600
    after = watch(samples, stamps)[40:]
    assert states(after) == ["warming_up"] * 9 + ["steady"] * 10


def test_an_interruption_keeps_the_baseline_and_drops_the_unfinished_window():
    samples = noise(45)
    monitor = DynamicsMonitor(QUICK, labels(samples), RATE)
    before = monitor.push(samples[:4050])[-1]
    monitor.interrupt()
    assert not monitor.push(samples[4050:4149])
    [after] = monitor.push(samples[4149:4150])
    assert after.state == "steady" and after.ranges["beta"][0] < before.ranges["beta"][0]


def test_the_baseline_waits_for_a_real_signal():
    copies = noise(30)[:, [0] * 6]
    updates = watch(np.vstack([np.zeros((5 * RATE, 6)), copies, noise(31)]))
    assert states(updates) == ["bad_signal"] * 5 + ["baseline"] * 59 + ["steady"] * 2
    assert "copies of one signal" in updates[40].reason


@pytest.mark.parametrize("changes", [{"span_s": 5}, {"baseline_s": 10}, {"baseline_s": 1e9}])
def test_impossible_lengths_are_refused(changes):
    with pytest.raises(SettingsError, match=r"span_s|baseline"):
        MonitorSettings().updated(changes)


def test_it_runs_without_the_heavy_libraries():
    program = (
        "import sys, numpy as np\n"
        "from rtspd.dynamics.monitor import DynamicsMonitor, MonitorSettings\n"
        "monitor = DynamicsMonitor(MonitorSettings(), 'abc', 100)\n"
        "print(monitor.push(np.random.default_rng(0).normal(size=(6200, 3)))[-1].state,"
        " *{'torch', 'mne', 'statsmodels', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["steady"]
