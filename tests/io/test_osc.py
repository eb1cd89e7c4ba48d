"""The OSC sink, heard by a listener on loopback. Nothing here is sent anywhere else."""

import socket

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from rtspd.engine.prediction import Prediction
from rtspd.errors import SettingsError
from rtspd.io.sinks import check_destinations
from rtspd.io.sinks.osc import open_osc


@pytest.fixture
def listener():
    with socket.socket(type=socket.SOCK_DGRAM) as bound:
        bound.bind(("127.0.0.1", 0))
        bound.settimeout(60)
        yield bound


def heard(listener, count):
    messages = [OscMessage(listener.recv(65536)) for _ in range(count)]
    return {message.address: message.params for message in messages}


def test_an_answer_a_decision_and_a_refusal_arrive(listener):
    classes = ["/a*", "é b"]
    sink = open_osc("s", classes, {"host": "localhost", "port": listener.getsockname()[1]}, None)
    answer = Prediction.answer(0, 1.0, classes[::-1], np.array([0.25, 0.75]), "m:1")
    answer.decision, answer.control = "/a*", {"é b": 0.125, "/a*": 0.5}
    sink.publish(answer, 0.0)
    assert heard(listener, 5) == {
        "/rtspd/s/decision": ["/a*"],
        "/rtspd/s/classes": classes,
        "/rtspd/s/probabilities": [0.75, 0.25],
        "/rtspd/s/control": [0.5, 0.125],
        "/rtspd/s/status": ["ok", ""],
    }
    sink.publish(Prediction.refusal(1, 1.0, "bad_signal", "flat", "m:1"), 0.0)
    assert heard(listener, 3) == {
        "/rtspd/s/probabilities": [0.0, 0.0],
        "/rtspd/s/control": [0.0, 0.0],
        "/rtspd/s/status": ["bad_signal", "flat"],
    }


@pytest.mark.parametrize("options", [{"port": 0}, {"prefix": "a b"}, {"prot": 9000}])
def test_bad_options_are_refused(options):
    with pytest.raises(SettingsError, match=r"sinks\.osc"):
        open_osc("s", ["a", "b"], options, None)


@pytest.mark.parametrize("key", ["host", " HOST"])
@pytest.mark.parametrize("host", ["192.0.2.1", "Stage.invalid", "127.0.0.1.invalid", "0.0.0.0"])
def test_another_machine_must_be_allowed(key, host):
    """The check reads text, and opens no socket."""
    with pytest.raises(SettingsError, match="sink_hosts"):
        check_destinations({"osc": {key: host}}, ["other.invalid"])
    check_destinations({"osc": {key: host}}, [host.upper()])


@pytest.mark.parametrize("options", [{}, {"host": "127.0.0.2"}, {"host": "::1"}])
def test_this_machine_needs_no_permission(options):
    check_destinations({"osc": options}, [])
