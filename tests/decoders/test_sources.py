"""One signal, as different files and amplifiers deliver it."""

from dataclasses import replace

import numpy as np
import pytest

from rtspd.decoders.recipe import load_recipe
from rtspd.io.readers import ReadOptions, read_recording
from rtspd.io.simulator import simulate_recording
from rtspd.registry.modelfile import dump_model, parse_model
from rtspd.training.fitting import train
from rtspd.training.replay import decode
from tests.support.recordings import write_xdf
from tests.support.signals import (
    CHANNELS,
    HANDS,
    RATE,
    assert_same,
    base_model,
    base_signal,
    beliefs,
    statuses,
)


def test_a_model_from_an_edf_file_keeps_its_unit_and_answers_alike_in_volts(data):
    recording = read_recording(data / "eegmmidb" / "S001R04.edf")
    motor = replace(
        recording, samples=recording.samples[:, 7:14], channels=recording.channels[7:14]
    )
    model = parse_model(dump_model(train([motor], load_recipe("mdm"), {"T1": "l", "T2": "r"})))
    microvolts = motor.samples[:1000]
    assert model.manifest.unit == "uV"
    assert 5 < microvolts.std() < 200
    assert_same(model.stream().push(microvolts / 1e6), model.stream().push(microvolts))


def test_a_marker_offset_restores_the_epochs_of_a_signal_stamped_late(tmp_path):
    recording = simulate_recording(trials=8, channels=CHANNELS)
    model = train([recording], load_recipe("p300"), HANDS)
    write_xdf(recording, tmp_path / "true.xdf")
    write_xdf(replace(recording, timestamps=recording.timestamps + 0.2), tmp_path / "late.xdf")

    def answers(name, offset_s=0):
        read = read_recording(tmp_path / name, ReadOptions(marker_offset_s=offset_s))
        return list(decode(model.stream(), read))

    true = answers("true.xdf")
    assert_same(answers("late.xdf", 0.2), true)
    assert not np.allclose(beliefs(answers("late.xdf"))[-4:], beliefs(true)[-4:], equal_nan=True)


def test_float32_with_eigenvalues_twelve_decades_apart_gives_finite_answers():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
    sources = np.random.default_rng(1).standard_normal((12 * RATE, 8)) * np.logspace(-4.5, 1.5, 8)
    decoder = base_model().stream()
    predictions = decoder.push((sources @ rotation).astype(np.float32))
    assert statuses(predictions[-50:]) == {"ok"}
    assert np.isfinite(beliefs(predictions[-50:])).all()
    assert np.linalg.eigvalsh(decoder.reference).min() > 0


def test_scattered_losses_are_counted():
    signal = base_signal(20)
    kept = np.flatnonzero(np.arange(len(signal)) % 20 < 11)
    decoder = base_model().stream()
    decoder.push(signal[kept], kept / RATE)
    assert decoder.report()["timing"]["lost_samples"] == pytest.approx(0.45 * len(signal), rel=0.02)
