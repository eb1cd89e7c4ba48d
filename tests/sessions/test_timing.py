"""Clocks and pace, with time given rather than waited for."""

import numpy as np
import pytest

from rtspd.sessions.worker.clock import Backlog, BurstDetector, SampleClock


def followed(seconds, true_rate, stamp_rate, *, chunk=10, kept=1.0):
    """A clock that has followed a stream declared as 250 Hz, with jitter in its arrivals."""
    clock, random = SampleClock(250), np.random.default_rng(0)
    for first in range(0, int(seconds * true_rate), chunk):
        indices = np.arange(first, first + chunk)
        if random.random() < kept:
            clock.note(indices / stamp_rate, indices[-1] / true_rate + random.exponential(0.003))
    return clock


@pytest.mark.parametrize("chunk", [1, 10, 250])
def test_a_healthy_stream_raises_no_alarm(chunk):
    clock = followed(20, 250, 250, chunk=chunk)
    assert clock.rates()[0] == pytest.approx(250, rel=0.02)
    assert clock.warnings() == []


@pytest.mark.parametrize(
    ("true_rate", "stamp_rate", "kept", "effective"),
    [(125, 125, 1, 125), (125, 250, 1, 125), (500, 500, 1, 500), (250, 250, 0.55, 137.5)],
)
def test_a_wrong_rate_and_lost_samples_are_measured(true_rate, stamp_rate, kept, effective):
    clock = followed(20, true_rate, stamp_rate, chunk=3, kept=kept)
    assert clock.rates()[0] == pytest.approx(effective, rel=0.1)
    assert "not the declared 250 Hz" in clock.rate_fault()


def test_a_fast_replay_is_named_and_is_no_fault():
    clock = followed(8, 2500, 250)
    assert clock.rate_fault() is None
    assert clock.warnings() == ["The signal runs at 10.0 times real time."]


def test_stamps_that_count_samples_slip_and_true_stamps_do_not():
    counted, true = (followed(1800, 250.05, rate, chunk=25) for rate in (250, 250.05))
    assert counted.drift_s() == pytest.approx(-0.36, abs=0.01)
    assert "slipped -0.36 s" in counted.warnings()[0]
    assert true.drift_s() == pytest.approx(0, abs=0.01)
    assert true.warnings() == []


@pytest.mark.parametrize("ticks", [1, 1e3, 1e6])
def test_a_foreign_clock_is_read_in_seconds_and_no_sample_is_lost(ticks):
    clock, samples = SampleClock(250), np.arange(100.0)[:, None]
    bursts = 1.7e9 + np.arange(100) // 9 * 0.036 + np.arange(100) % 9 * 1e-5
    passed = []
    for sample, stamp in zip(samples, bursts, strict=True):
        chunk = clock.in_seconds(sample[None], np.array([stamp * ticks]), lsl_now=500.0)
        if len(chunk[1]):
            clock.note(chunk[1], 0.0)
            passed.append(chunk)
    assert clock.foreign
    np.testing.assert_array_equal(np.concatenate([chunk[0] for chunk in passed]), samples)
    np.testing.assert_allclose(np.concatenate([chunk[1] for chunk in passed]), bursts, rtol=1e-14)


def test_stamps_that_are_not_numbers_are_counted_on():
    clock = SampleClock(250)
    clock.note(np.array([10.0]), 0.0)
    _, stamps = clock.in_seconds(np.zeros((2, 1)), np.array([np.nan, np.inf]), 10.0)
    np.testing.assert_allclose(stamps, [10.004, 10.008])


def test_inference_at_twice_the_hop_time_never_builds_up_lag():
    backlog, hop_s, now, done, lags = Backlog(), 0.04, 0.04, 0, []
    while now < 600:
        arrived = int(now / hop_s)
        done = arrived if backlog.overdue(now, now - done * hop_s, 0.5) else done + 1
        now += 2 * hop_s
        lags.append(now - done * hop_s)
    assert max(lags) < 0.7
    assert max(lags[20:]) < 3.1 * hop_s


def test_a_large_chunk_and_a_fast_replay_are_not_a_backlog():
    backlog = Backlog()
    for second in range(5):
        assert not backlog.overdue(second, 1.0, 0.5)
        backlog.drained(second + 0.01, 0.01, 0.5)
    assert not any(backlog.overdue(5.0 + busy_s, -30.0, 0.5) for busy_s in range(10))


def test_after_an_outage_old_samples_are_skipped_until_fresh_ones_come():
    backlog = Backlog()
    backlog.drained(0.0, 0.0, 0.5)
    assert backlog.overdue(10.0, 10.0, 0.5)
    backlog.drained(10.001, 6.0, 0.5)
    assert backlog.overdue(10.002, 6.0, 0.5)
    backlog.drained(10.003, 0.01, 0.5)
    assert not backlog.overdue(10.04, 0.04, 0.5)


def test_a_sender_of_whole_seconds_is_given_time_but_one_hiccup_earns_none():
    lumps, steady = BurstDetector(), BurstDetector()
    for now in (0.0, 0.001, 1.0, 1.001):
        lumps.arrived(now)
    for now in (*np.arange(0, 1, 0.04), 2.0):
        steady.arrived(now)
    assert (lumps.patience_s, steady.patience_s) == (pytest.approx(1.5, abs=0.01), 0)
