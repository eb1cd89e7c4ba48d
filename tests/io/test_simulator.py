import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression

from rtspd.io.simulator import DEFAULT_CHANNELS, SimulatedParticipant, simulate_recording


@pytest.mark.parametrize("channels", [DEFAULT_CHANNELS, 1, 64, ("C3", "odd name")])
def test_chunking_does_not_change_the_signal(channels):
    whole, pieces = (SimulatedParticipant(3, 2, channels) for _ in range(2))
    chunks = [pieces.generate(size, "left") for size in (1, 0, 7, 492)]
    np.testing.assert_allclose(np.concatenate(chunks), whole.generate(500, "left"), atol=1e-9)


def test_imagery_weakens_mu_over_the_opposite_hemisphere():
    def mu_power(intent):
        hz, density = signal.welch(SimulatedParticipant().generate(15000, intent), 250, axis=0)
        return dict(zip(DEFAULT_CHANNELS, density[(hz > 9) & (hz < 13)].sum(0), strict=True))

    rest, left = mu_power(None), mu_power("left")
    assert left["C4"] < 0.6 * rest["C4"]
    assert left["C3"] == pytest.approx(rest["C3"], rel=0.05)


def test_a_second_day_defeats_a_decoder_unless_it_recenters():
    def trials(day):
        recording = simulate_recording(day=day)
        sections = signal.butter(4, [8, 30], "bandpass", fs=250, output="sos")
        filtered = signal.sosfilt(sections, recording.samples, axis=0)
        cues = [(round(250 * t), label) for t, label in recording.markers if label != "rest"]
        covariances = [np.cov(filtered[at + 125 : at + 875].T) for at, _ in cues]
        return np.array(covariances), [label for _, label in cues]

    (first, labels), (second, truth) = trials(1), trials(2)
    assert labels.count("left") == labels.count("right") == 20
    space = TangentSpace().fit(first)
    classifier = LogisticRegression().fit(space.transform(first), labels)
    assert classifier.score(space.transform(second), truth) < 0.7
    assert classifier.score(TangentSpace().fit_transform(second), truth) > 0.9
