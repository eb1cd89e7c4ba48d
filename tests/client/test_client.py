import itertools
import socket

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from rtspd import Client
from rtspd.errors import ConflictError, InputError, NotFoundError, UnavailableError
from tests.support.relay import Relay
from tests.support.waiting import wait_for


def test_every_prediction_comes_once_through_overflows_and_lost_connections(
    service, session, signal
):
    first, second, third = np.split(signal[:9000], 3)
    with Relay(service.url) as relay, Client(relay.url) as remote:
        stream = remote.session(session.id).predictions()
        decisions = session.decisions()
        sent = session.push(first)
        received = list(itertools.islice(stream, 5))
        with relay.cut():
            sent += session.push(second)
        received += itertools.islice(stream, len(sent) - 10)
        with relay.cut():
            sent += session.push(third)
        received += itertools.islice(stream, len(sent) - len(received))
        assert received == sent
        decided = [prediction.decision for prediction in sent if prediction.decision]
        assert len(decided) > 2
        assert list(itertools.islice(decisions, len(decided))) == decided

        impatient = remote.session(session.id).predictions(reconnect_s=0)
        with relay.cut(), pytest.raises(UnavailableError, match="rtspd serve"):
            next(impatient)
        assert next(session.predictions(after=sent[6].seq)) == sent[7]
        connected = session.predictions()
        session.stop()
        assert [prediction.status for prediction in connected] == ["stale"]
        assert list(stream) == []  # It was away when the session stopped.


def test_a_session_is_marked_changed_and_told_of_missing_values(client, session, signal):
    with pytest.raises(ConflictError, match="No samples"):
        session.clock()
    session.push(signal[:750], 500 + np.arange(750) / 250)
    assert 502.99 < session.clock() < 503 + 60
    session.mark("a/b", 501.5)
    markers = client.request("GET", f"/v1/sessions/{session.id}/markers")
    assert markers == [{"time": 501.5, "label": "a/b"}]
    assert session.update(max_lag_s=3).spec.max_lag_s == 3
    assert session.push(np.full((250, 16), np.nan))[-1].status == "bad_signal"
    wait_for(lambda: session.prediction().status == "bad_signal")
    assert [status.model for status in client.sessions()] == ["alice:1"]


def test_refusals_are_errors_with_the_service_s_explanation(service, client):
    with pytest.raises(NotFoundError, match="alice"):
        client.start_session("alise")
    with pytest.raises(InputError, match="did you mean 'record'"):
        client.start_session("alice", recrod=True)
    with pytest.raises(NotFoundError, match=r"no session 'a\?b'"):
        client.session("a?b").predictions()
    with Client(service.url, "wrong") as stranger, pytest.raises(InputError, match="RTSPD_TOKEN"):
        stranger.sessions()
    with pytest.raises(InputError, match="http://"):
        Client("localhost:8000")


def test_a_session_sends_osc_here_and_is_refused_another_machine(client, signal):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(60)
        sinks = {"osc": {"port": listener.getsockname()[1], "prefix": "/bci"}}
        with client.start_session("alice", sinks=sinks) as session:
            session.push(signal[:25])
            first = OscMessage(listener.recv(65536))
    assert (first.address, first.params) == ("/bci/classes", ["left", "right"])

    # With no model a session has no sinks, so nothing could be sent even if it were let through.
    pushed = {"channels": ["Cz"], "sample_rate": 250}
    with pytest.raises(InputError, match="sink_hosts"):
        client.start_session(pushed=pushed, sinks={"osc": {"host": "192.0.2.1"}})
    assert client.sessions() == []
