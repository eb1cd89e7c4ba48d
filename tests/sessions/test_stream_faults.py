"""Sessions on real LSL streams that are missing, ambiguous, wrong or vanishing."""

import os
import signal
import sys
import time

import numpy as np
import pylsl
import pytest

from rtspd.errors import ChannelError, ConflictError
from rtspd.io.lsl.discovery import list_streams
from rtspd.io.lsl.streams import StreamSelector
from rtspd.io.simulator import DEFAULT_CHANNELS
from rtspd.sessions.spec import CalibrationSpec, SessionSpec
from rtspd.sessions.worker.decoding import prepare
from rtspd.sessions.worker.sources import LslSource
from tests.support.amplifier import Amplifier, Reader, marker_outlet, unique
from tests.support.models import simulated_model
from tests.support.waiting import wait_for

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")


def test_a_stream_that_is_absent_then_silent_then_gone_then_changed(lab):
    name = unique()
    session = lab.start(model="quick", stream={"name": name})
    outlet = Reader(f"rtspd-{session.id}")
    [problem] = lab.problems()
    assert session.status().state == "waiting"
    for fact in (name, "scope machine", "peers", "session", "--lsl-peer", "--network host"):
        assert fact in problem

    with Amplifier(name, source_id="") as amplifier:
        session.until_answering()
        amplifier.silent = True
        session.until(lambda status: status.state == "stale")
        assert (session.newest().status, session.newest().probabilities) == ("stale", None)
        wait_for(lambda: np.isnan(outlet.read()[-1]).all(), what="NaN on the outlet")
        amplifier.silent = False
        session.until_answering()
    assert session.until(lambda status: status.state == "reconnecting").stream is None
    assert session.newest().status == "stale"

    with Amplifier(name, ("X1", *DEFAULT_CHANNELS[1:])):
        refused = session.until(lambda status: status.state == "refused")
        assert f"no channel '{DEFAULT_CHANNELS[0]}'" in refused.problem
    with Amplifier(name, DEFAULT_CHANNELS[::-1], rate=500):
        session.until_answering()
        status = session.until(lambda status: status.state == "running")

    assert (status.reconnects, status.restarts) == (1, 0)
    assert status.stream.channels == list(DEFAULT_CHANNELS[::-1])
    assert "500 Hz" in " ".join(status.decoder["notes"])
    assert [p.seq for p in session.history()] == list(range(len(session.history())))


def test_two_streams_of_one_name_are_refused(lab):
    with Amplifier(source_id="left-seat") as one, Amplifier(one.name, source_id="right-seat"):
        with pytest.raises(ConflictError, match=r"(?=.*left-seat)(?=.*right-seat).*hostname.*uid"):
            lab.start(stream={"name": one.name})
        assert lab.sessions == []
        assert not list(lab.folder.glob("sessions/*/*"))


def test_unlabelled_channels_are_never_guessed(lab):
    with Amplifier(labels=(), count=17, kind="Data") as amplifier:
        session = lab.start(stream={"name": amplifier.name})
        with pytest.raises(ChannelError, match=r"does not label its 17 channels.*channels\.labels"):
            session.change(model="quick")
        session.change(model="quick", channels={"labels": list(DEFAULT_CHANNELS)})
        session.until_answering()


def test_one_label_too_few_is_reported_and_needs_an_explicit_map():
    with Amplifier(count=17) as amplifier:
        [stream] = wait_for(lambda: [s for s in list_streams() if s.name == amplifier.name])
    spec = SessionSpec(id=unique("s"), model="sim")
    with pytest.raises(ChannelError, match="has 17 channels but 16 labels"):
        prepare(simulated_model(), spec, stream, None)
    mapped = spec.updated({"channels": {"labels": DEFAULT_CHANNELS}})
    decoder = prepare(simulated_model(), mapped, stream, None).decoder
    assert decoder.report()["channels"] == {c: f"#{n + 1}" for n, c in enumerate(DEFAULT_CHANNELS)}


def test_half_the_declared_rate_raises_an_alarm_and_degrades_the_answers(lab):
    with Amplifier(pace=0.5) as amplifier:
        session = lab.start(model="quick", stream={"name": amplifier.name})
        status = session.until(lambda s: "not the declared 250 Hz" in " ".join(s.warnings))
        wait_for(lambda: "not the declared 250 Hz" in (session.newest().reason or ""))
    assert status.timing.measured_rate == pytest.approx(125, rel=0.2)


def test_stamps_in_unix_milliseconds_decode_but_markers_need_arrival_time(lab):
    cues = marker_outlet(name := unique("cues"))
    with Amplifier(stamp=lambda stamps: 1e3 * (1.7e9 + stamps)) as amplifier:
        streams = {"stream": {"name": amplifier.name}, "markers": {"name": name}}
        session = lab.start(model="quick", **streams)
        session.until_answering()
        session.until(lambda status: status.markers.stream)
        assert cues.wait_for_consumers(30)
        session.start_calibration(CalibrationSpec(settings={"trial_s": [0.0, 2.0]}))

        cues.push_sample(["left"])
        status = session.until(lambda status: status.markers.off_clock == 1)
        assert "different clocks" in status.calibration.problem
        assert (status.timing.clock, status.timing.input_delay_ms) == ("foreign", None)
        assert status.latency_ms < 60_000

        session.change(markers={"clock": "arrival"})
        cues.push_sample(["right"])
        status = session.until(lambda status: sum(status.calibration.trials.values()))
    assert (status.calibration.trials, status.calibration.problem) == (
        {"left": 0, "right": 1},
        None,
    )


def test_a_sender_that_answers_no_clock_probe_is_read_and_called_unsynchronised(monkeypatch):
    def never(self, timeout):
        assert timeout <= 3
        raise pylsl.util.TimeoutError

    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", never)
    with Amplifier() as amplifier:
        source = LslSource(StreamSelector(name=amplifier.name), accept=lambda stream: None)
        wait_for(lambda: source.pull(0.1) and "unsynchronised" in " ".join(source.warnings()))
        timing = source.timing()
        source.follower.close()
    assert (timing.clock, timing.input_delay_ms) == ("unsynchronised", None)
    assert timing.samples > 0


@needs_signals
def test_a_frozen_worker_is_stale_and_then_skips_to_the_present(lab):
    with Amplifier() as amplifier:
        session = lab.start(model="quick", stream={"name": amplifier.name})
        session.until_answering()
        pid = session.status().pid
        os.kill(pid, signal.SIGSTOP)
        try:
            wait_for(lambda: session.newest().status == "stale", what="the service to notice")
            before = session.history()[-1]
            time.sleep(3)  # The fault itself: the length of the freeze.
        finally:
            os.kill(pid, signal.SIGCONT)
        status = session.until(lambda status: status.skipped_hops > 25)
        wait_for(lambda: session.newest().time > before.time + 4, what="the present")

    assert status.decoder["timing"]["lost_samples"] == 0
    assert "warming_up" not in {p.status for p in session.history(after=before.seq)}
