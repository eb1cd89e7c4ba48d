"""What real amplifiers do to a signal, and what the decoder must then say."""

import json

import numpy as np
import pytest

import rtspd
from rtspd.io.simulator import DEFAULT_CHANNELS, SimulatedParticipant
from tests.support.signals import (
    C3,
    C4,
    RATE,
    assert_same,
    base_model,
    base_signal,
    beliefs,
    between,
    statuses,
)

SIGNAL = base_signal(20)
TIMES = np.arange(len(SIGNAL)) / RATE


def decode(samples, timestamps=None):
    decoder = base_model().stream()
    predictions = decoder.push(samples, timestamps)
    json.dumps([[p.as_dict() for p in predictions], decoder.report()], allow_nan=False)
    assert all(p.reason and p.label is p.decision is None for p in predictions if p.status != "ok")
    return predictions, decoder.report()


def right_share(decoder, participant, spoil, trials=6):
    right = []
    for hand in ["left", "right"] * (trials // 2):
        predictions = decoder.push(spoil(participant.generate(4 * RATE, hand)))
        right += [p.label == hand for p in predictions[60:]]
    return np.mean(right)


def test_a_railed_channel_is_flagged_and_the_reference_waits():
    samples = SIGNAL.copy()
    samples[5 * RATE : 10 * RATE, C3] = 187500
    decoder = base_model().stream()
    decoder.push(samples[: 5 * RATE])
    reference = decoder.reference
    railed = decoder.push(samples[5 * RATE : 10 * RATE])
    assert "ok" not in statuses(railed)
    assert (railed[-1].status, railed[-1].reason) == ("bad_signal", "C3 is railed")
    np.testing.assert_array_equal(decoder.reference, reference)
    assert statuses(between(decoder.push(samples[10 * RATE :]), 12.1, 20)) == {"ok"}
    assert not np.array_equal(decoder.reference, reference)


def test_short_runs_of_nan_are_flagged_counted_and_bridged():
    samples = SIGNAL.copy()
    for start in range(600, len(samples), 600):
        samples[start : start + 12] = np.nan
    samples[1000, 0] = np.inf
    (predictions, report), (clean, _) = decode(samples), decode(SIGNAL)
    assert report["non_finite_samples"] == 8 * 12 * 8 + 1
    assert predictions[60].status == "bad_signal"
    assert np.mean([p.status == "ok" for p in predictions[49:]]) > 0.95
    assert np.nanmean(np.abs(beliefs(predictions) - beliefs(clean))) < 0.03


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1e300])
def test_a_signal_that_goes_dead_is_bad_and_then_recovers(value):
    samples = SIGNAL.copy()
    samples[5 * RATE : 10 * RATE] = value
    predictions, _ = decode(samples)
    assert statuses(between(predictions, 5.3, 11.5)) == {"bad_signal"}
    assert statuses(between(predictions, 12.1, 20)) == {"ok"}


def test_a_spike_is_an_artifact_and_leaves_the_reference_untouched():
    samples = SIGNAL.copy()
    samples[5 * RATE, C4] = 1e12
    decoder = base_model().stream()
    decoder.push(samples[: 5 * RATE])
    reference = decoder.reference
    flagged = decoder.push(samples[5 * RATE : 7 * RATE])
    assert statuses(flagged) == {"artifact"}
    assert "C4" in flagged[0].reason
    np.testing.assert_array_equal(decoder.reference, reference)
    assert statuses(decoder.push(samples[7 * RATE :])[1:]) == {"ok"}


@pytest.mark.parametrize("channels", [slice(None), slice(0, 3)])
def test_a_burst_of_muscle_is_gated(channels):
    samples = SIGNAL.copy()
    burst = samples[8 * RATE : 9 * RATE, channels]
    burst += 250 * np.random.default_rng(0).standard_normal(burst.shape)
    predictions, _ = decode(samples)
    assert statuses(between(predictions, 8.6, 10.4)) == {"artifact"}
    assert statuses(between(predictions, 11.5, 20)) == {"ok"}


@pytest.mark.parametrize("mode", ["running", "frozen", "off"])
def test_the_gate_does_not_lock_out_a_real_shift(mode):
    samples = SIGNAL.copy()
    samples[6 * RATE :] *= 8
    predictions = base_model().stream(settings={"recentering": {"mode": mode}}).push(samples)
    assert statuses(between(predictions, 7, 10)) == {"artifact"}
    assert statuses(between(predictions, 12, 20)) == {"ok"}


def test_a_change_that_was_adopted_is_announced_for_a_while():
    samples = base_signal(26)
    samples[6 * RATE :] *= 8
    predictions, _ = decode(samples)
    assert all("re-seated" in p.reason for p in between(predictions, 12, 20))
    assert {p.reason for p in between(predictions, 23, 26)} == {None}


@pytest.mark.parametrize("kind", ["common", "hum", "on each channel"])
def test_lasting_noise_stays_refused_and_leaves_the_reference(data, kind):
    run = rtspd.read_recording(data / "eegmmidb/S007R04.edf")
    rng, rate = np.random.default_rng(0), 160
    noise = {
        "common": rng.uniform(-300, 300, (20 * rate, 1)),
        "hum": 200 * np.sin(2 * np.pi * 16.7 * np.arange(20 * rate) / rate)[:, None],
        "on each channel": rng.uniform(-300, 300, (20 * rate, len(run.channels))),
    }[kind] * {"uV": 1, "V": 1e-6}[run.unit]
    decoder = rtspd.load("imagery-wide").stream(run.channels)
    decoder.push(run.samples[: 30 * rate])
    decoder.push(run.samples[30 * rate : 31 * rate] + noise[:rate])
    reference = decoder.reference
    noisy = decoder.push(run.samples[31 * rate : 50 * rate] + noise[rate:])
    assert statuses(noisy) == {"artifact"}
    assert "does not look like EEG" in noisy[-1].reason
    np.testing.assert_array_equal(decoder.reference, reference)
    after = decoder.push(run.samples[50 * rate : 56 * rate])[60:]
    assert {(p.status, p.reason) for p in after} == {("ok", None)}


def test_noise_that_creeps_in_is_refused_before_it_is_the_reference(data):
    run = rtspd.read_recording(data / "eegmmidb/S007R08.edf")
    ramp = np.linspace(0, 300, 3200)[:, None] * {"uV": 1, "V": 1e-6}[run.unit]
    samples = run.samples[:9600].copy()
    samples[4800:8000] += ramp * np.random.default_rng(0).uniform(-1, 1, ramp.shape)
    predictions = rtspd.load("imagery-8").stream(run.channels).push(samples)
    assert statuses(between(predictions, 42, 50)) == {"artifact"}
    assert statuses(between(predictions, 52, 60)) == {"ok"}


def test_a_session_that_starts_in_noise_takes_up_the_eeg_that_follows():
    samples = base_signal(24)
    samples[: 8 * RATE] += np.random.default_rng(0).uniform(-600, 600, (8 * RATE, 1))
    assert statuses(between(decode(samples)[0], 20, 24)) == {"ok"}


def test_control_returns_within_seconds_of_another_cap_position():
    decoder = base_model().stream()
    decoder.push(base_signal(120))
    moved = SimulatedParticipant(day=2, channels=base_model().channels)
    right_share(decoder, moved, np.asarray, trials=4)
    assert right_share(decoder, moved, np.asarray) > 0.85


@pytest.mark.parametrize(("fault", "gain"), [("flat", 0), ("non-finite", np.nan), ("noisy", 100)])
def test_one_faulty_electrode_of_many_is_named_and_filled_in(fault, gain):
    decoder, participant = base_model(DEFAULT_CHANNELS).stream(), SimulatedParticipant(run=2)
    gains = np.where(np.array(DEFAULT_CHANNELS) == "C3", gain, 1)
    right_share(decoder, participant, np.asarray)
    assert right_share(decoder, participant, lambda samples: samples * gains) > 0.85
    last = decoder.push(participant.generate(RATE) * gains)[-1]
    assert (last.status, last.reason) == ("ok", f"C3 is {fault}; filled in from the other channels")


def test_many_dead_electrodes_are_a_bad_signal():
    samples = base_signal(4, DEFAULT_CHANNELS)
    samples[:, :4] = 0
    last = base_model(DEFAULT_CHANNELS).stream().push(samples)[-1]
    assert (last.status, last.reason.count("is flat")) == ("bad_signal", 4)


def test_mains_and_drift_hardly_matter():
    hum = 200 * np.sin(2 * np.pi * 50 * TIMES) + 300 * np.sin(0.5 * TIMES)
    model = base_model(recipe="motor-imagery")
    noisy, clean = model.stream().push(SIGNAL + hum[:, None]), model.stream().push(SIGNAL)
    assert statuses(noisy[49:]) == {"ok"}
    assert np.nanmean(np.abs(beliefs(noisy) - beliefs(clean))) < 0.05


@pytest.mark.parametrize(
    "remix",
    [np.eye(8) - 1 / 8, np.eye(8)[:, [0, 1, C3, 3, C3, 5, 6, 7]]],
    ids=["average", "bridge"],
)
def test_a_rank_deficient_signal_is_decoded_with_a_warning(remix):
    predictions, report = decode(SIGNAL @ remix)
    assert statuses(predictions[49:]) == {"ok"}
    assert "rank 7, and the training data had 8" in report["notes"][0]


@pytest.mark.parametrize("burst", [9, 250])
def test_bursts_of_stamps_are_no_gaps(burst):
    index = np.arange(len(SIGNAL))
    predictions, report = decode(SIGNAL, index // burst * burst / RATE + index % burst * 1e-5)
    assert report["timing"] == {"gaps": 0, "lost_samples": 0, "backward_stamps": 0}
    assert_same(predictions, decode(SIGNAL)[0], 0)


def test_losses_are_counted_and_no_window_spans_a_long_one():
    kept = np.r_[:1000, 1012:2000, 2500:5000]
    predictions, report = decode(SIGNAL[kept], TIMES[kept])
    assert report["timing"] == {"gaps": 1, "lost_samples": 512, "backward_stamps": 0}
    assert statuses(between(predictions, 2, 8)) == {"ok"}
    assert statuses(between(predictions, 10, 11.99)) == {"warming_up"}
    assert statuses(between(predictions, 12, 20)) == {"ok"}


def test_stamps_that_step_back_or_repeat_are_reported_and_decoding_goes_on():
    stamps = TIMES - 2 * (TIMES > 8)
    stamps[3000:3010] = stamps[3000]
    predictions, report = decode(SIGNAL, stamps)
    assert report["timing"] == {"gaps": 0, "lost_samples": 0, "backward_stamps": 1}
    assert_same(predictions, decode(SIGNAL)[0], 0)


@pytest.mark.parametrize("stamps", [1.7e9 + TIMES, 1e3 * (1.7e9 + TIMES), TIMES * 0])
def test_a_foreign_clock_does_not_stop_decoding(stamps):
    assert_same(decode(SIGNAL, stamps)[0], decode(SIGNAL)[0], 0)
