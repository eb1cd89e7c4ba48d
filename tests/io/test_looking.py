"""The simulated person is checked with plain averages, which share nothing with the decoders."""

import numpy as np
import pytest

from rtspd.io.looking import LookingParticipant, selection_markers, simulate_selections
from rtspd.io.recording import Marker
from rtspd.paradigms.layouts import load_layout


def channel(recording, label):
    return recording.samples[:, recording.channels.index(label)]


def onsets(recording, labels):
    return [round(250 * marker.time) for marker in recording.markers if marker.label in labels]


def test_the_back_of_the_head_follows_the_code_that_is_looked_at_and_no_other():
    layout = load_layout("keyboard")
    recording = simulate_selections(layout, ["q", None])
    codes = np.array(layout.codes)[:, np.arange(2500) * 60 // 250 % 126]
    edges, signal = np.diff(codes), np.diff(channel(recording, "Oz"))
    best = []
    for start in onsets(recording, ["start"]):
        shifted = [signal[start + lag : start + lag + 2499] for lag in range(50)]
        best.append(np.abs(np.corrcoef(edges, shifted)[:28, 28:]).max(axis=1))
    looking, away = best
    assert layout.labels[looking.argmax()] == "q"
    standard_error = 2499**-0.5
    assert looking.max() > 5 * standard_error > away.max()


def test_only_flashes_of_the_wanted_key_evoke_a_p300():
    layout = load_layout("keyboard-p300")
    recording = simulate_selections(layout, ["k", "k"])
    signal = channel(recording, "Pz")

    def wave(group):
        epochs = np.array([signal[at : at + 110] for at in onsets(recording, [group])])
        return epochs[:, 80:105].mean() - epochs[:, 50:65].mean()

    assert set(sorted(layout.groups, key=wave)[-2:]) == {"row2", "col4"}


def test_a_steady_flicker_shows_at_its_frequency():
    recording = simulate_selections(load_layout("arrows-ssvep"), ["right"])
    [start] = onsets(recording, ["start"])
    power = np.abs(np.fft.rfft(channel(recording, "Oz")[start : start + 2500]))
    assert (125 + power[125:].argmax()) / 10 == 15.8


@pytest.mark.parametrize("name", ["keyboard", "keyboard-p300"])
def test_chunking_does_not_change_the_signal(name):
    layout, stamps = load_layout(name), np.arange(1000) / 250
    markers = [Marker(0, "want:a"), *selection_markers(layout, 0.5, np.random.default_rng(0))]
    whole, pieces = LookingParticipant(), LookingParticipant()
    for marker in markers:
        whole.see(layout, marker)
        pieces.see(layout, marker)
    chunks = [pieces.generate(part) for part in np.split(stamps, [1, 8, 300, 301])]
    np.testing.assert_allclose(np.concatenate(chunks), whole.generate(stamps), atol=1e-6)
