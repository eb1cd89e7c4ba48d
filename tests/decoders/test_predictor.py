import numpy as np
import pytest
from scipy import signal

from rtspd.errors import InputError
from tests.support.signals import RATE, base_model, base_signal

SIGNAL = base_signal(6)
SECTIONS = signal.butter(4, (8, 30), "bandpass", fs=RATE, output="sos")
COVARIANCE = np.cov(signal.sosfilt(SECTIONS, SIGNAL - SIGNAL[0], axis=0)[-500:].T)


def test_samples_and_their_covariance_get_the_streams_answer():
    predictor = base_model().predictor()
    expected = base_model().stream(settings={"recentering": {"mode": "off"}}).push(SIGNAL)[-1]
    answers = [
        *predictor.from_samples([SIGNAL, SIGNAL * 1e-6]),
        *predictor.from_covariances([COVARIANCE, COVARIANCE * 1e-12]),
    ]
    for answer in answers:
        assert answer.probabilities == pytest.approx(expected.probabilities, abs=1e-9)


def test_a_live_reference_gives_the_live_answer_and_is_not_kept():
    decoder, predictor, samples = (
        base_model().stream(),
        base_model().predictor(),
        base_signal(day=2),
    )
    [before] = predictor.from_samples([samples])
    decoder.push(samples[:-10])
    [answer] = predictor.from_samples([samples], reference=decoder.reference)
    assert answer.probabilities == pytest.approx(decoder.push(samples[-10:])[0].probabilities)
    assert predictor.from_samples([samples])[0].probabilities == before.probabilities


def test_one_bad_window_does_not_spoil_its_batch():
    answers = base_model().predictor().from_samples([SIGNAL * np.nan, SIGNAL, SIGNAL * 0])
    assert [answer.status for answer in answers] == ["bad_signal", "ok", "bad_signal"]
    assert base_model().predictor().from_covariances([COVARIANCE * 0])[0].status == "bad_signal"


def test_too_few_samples_are_refused_with_the_number_needed():
    with pytest.raises(InputError, match="500 samples"):
        base_model().predictor().from_samples([SIGNAL[:499]])


@pytest.mark.parametrize(
    ("matrix", "complaint"),
    [
        (np.eye(7), "must be 8 x 8"),
        (COVARIANCE * np.nan, "not finite"),
        (np.triu(COVARIANCE), "symmetric"),
        (-COVARIANCE, "semi-definite"),
    ],
)
def test_what_is_no_covariance_is_refused(matrix, complaint):
    with pytest.raises(InputError, match=complaint):
        base_model().predictor().from_covariances([matrix])
