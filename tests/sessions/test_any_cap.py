"""The starter for any cap, in a session on a real LSL stream."""

import numpy as np
import pytest

import rtspd
from rtspd.errors import ChannelError
from rtspd.io.lsl.replay import Replay
from rtspd.io.simulator import simulate_recording
from tests.support.amplifier import Reader, unique
from tests.support.sessions import assert_same_answers
from tests.support.waiting import wait_for

CYTON = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
CROWN = ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"]


def test_it_fits_the_stream_publishes_control_values_and_keeps_its_reference_to_that_cap(lab):
    run, name = simulate_recording(trials=3, channels=CROWN, sample_rate=256), unique()
    offline = rtspd.load("imagery").stream(CROWN, 256).push(run.samples, run.timestamps)
    session = lab.start(model="imagery", stream={"name": name}, max_lag_s=60)
    control = Reader(f"rtspd-{session.id}-control")

    replay = Replay(run, name, speed=25)
    session.until(lambda status: status.stream, "the stream")
    replay.wait_for_consumer()
    replay.play()
    status = session.until(lambda status: status.state == "stale", "the end")

    assert sorted(status.channels) == sorted(CROWN)
    assert_same_answers(session.history(), offline)
    expected = [list(each.control.values()) for each in offline if each.control]
    wait_for(lambda: len(control.read()) > len(expected), what="the outlet")
    np.testing.assert_allclose(control.samples[: len(expected)], expected, atol=1e-4)
    assert np.isnan(control.samples[-1]).all()
    assert control.inlet.info().get_channel_labels() == ["left", "right", "rest"]

    session.save_reference("crown")
    lab.start(model="imagery", pushed={"channels": CROWN, "sample_rate": 256}, reference="crown")
    with pytest.raises(ChannelError, match="channels differ"):
        lab.start(
            model="imagery", pushed={"channels": CYTON, "sample_rate": 256}, reference="crown"
        )
