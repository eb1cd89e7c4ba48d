"""Sessions on real LSL streams that behave."""

import itertools

import numpy as np
import psutil
import pytest

from rtspd.decoders.recipe import load_recipe
from rtspd.errors import ChannelError, ConflictError
from rtspd.io.lsl.replay import Replay
from rtspd.io.readers import read_recording
from rtspd.registry.model import Model
from rtspd.training.fitting import train
from rtspd.training.replay import decode, decoder_for
from tests.support.amplifier import Amplifier, Reader, unique
from tests.support.models import EVENTS, simulated_model, simulated_recording
from tests.support.sessions import assert_same_answers, probabilities
from tests.support.waiting import wait_for


def with_manifest(**changes):
    model = simulated_model()
    return Model(model.manifest.model_copy(update=changes), model.tensors)


def test_a_fast_replay_gives_the_offline_answers_on_every_output(lab):
    recording, name = simulated_recording(day=2, trials=8), unique()
    offline = simulated_model().stream().push(recording.samples, recording.timestamps)
    streams = {"stream": {"name": name}, "markers": {"name": f"{name}-markers"}}
    session = lab.start(model="sim", record=True, evidence={"threshold": 0.8}, **streams)
    answers, decisions = Reader(f"rtspd-{session.id}"), Reader(f"rtspd-{session.id}-decisions")

    replay = Replay(recording, name, speed=25)
    session.until(lambda status: status.stream and status.markers.stream, "both streams")
    replay.wait_for_consumer()
    replay.play()
    status = session.until(lambda status: status.state == "stale", "the end")
    live = session.history()

    assert_same_answers(live, offline)
    assert status.skipped_hops == 0
    assert [p.seq for p in live] == list(range(len(live)))
    wait_for(lambda: len(answers.read()) == len(live), what="the outlet")
    answered = np.array([p.status == "ok" for p in live])
    np.testing.assert_allclose(np.array(answers.samples)[answered], probabilities(live), atol=1e-6)
    assert np.isnan(np.array(answers.samples)[~answered]).all()
    assert np.array(answers.stamps)[answered].tolist() == [p.time for p in live if p.label]
    assert answers.inlet.info().get_channel_labels() == ["left", "right"]
    assert decisions.read() == [[p.decision] for p in live if p.decision] != []

    session.change(record=False)
    recorded = read_recording(lab.files.recording_path(status.recording.file))
    assert [m.label for m in recorded.markers] == [m.label for m in recording.markers]
    decoder = simulated_model().stream(recorded.channels, recorded.sample_rate)
    assert_same_answers(live, decoder.push(recorded.samples, recorded.timestamps))


def test_a_recording_gives_the_live_answers_again_across_a_reconnection(lab):
    name = unique()
    session = lab.start(model="sim", stream={"name": name}, record=True, max_lag_s=60)
    for _ in range(2):
        with Amplifier(name, format="float32", chunk_s=0.028):
            session.until_answering()
            enough = session.newest().seq + 15
            wait_for(lambda enough=enough: session.newest().seq > enough, what="more answers")
        status = session.until(lambda status: status.state == "reconnecting")
    session.change(record=False)

    recorded = read_recording(lab.files.recording_path(status.recording.file))
    offline = list(decode(decoder_for(simulated_model(), recorded), recorded))
    assert status.reconnects == 1
    assert_same_answers(session.history(), offline)


def test_an_event_related_model_answers_each_marker_as_it_does_offline(lab):
    model = lab.registry.add("erp", train([simulated_recording()], load_recipe("p300"), EVENTS))
    recording, name = simulated_recording(day=2, trials=8), unique()
    offline = list(decode(model.stream(), recording))
    replay = Replay(recording, name, speed=10)
    session = lab.start(model="erp", stream={"name": name}, markers={"name": f"{name}-markers"})
    replay.wait_for_consumer()
    replay.play()
    session.until(lambda status: status.timing.samples == len(recording.samples))

    assert_same_answers(session.history(), offline)
    assert [p.stimulus for p in session.history() if p.stimulus] == [p.stimulus for p in offline]


def test_a_hundred_swaps_lose_no_hop(lab):
    refs = [lab.registry.add("swapped", lab.registry.load("quick")).ref for _ in range(2)]
    with Amplifier() as amplifier:
        # A busy test machine may stall the worker, and that is not what is being tested.
        patient = {"max_lag_s": 60, "stale_after_s": 60}
        session = lab.start(model=refs[0], stream={"name": amplifier.name}, **patient)
        session.until_answering()
        first = session.newest().seq
        for swap in range(1, 101):
            session.change(model=refs[swap % 2])
            wait_for(lambda swap=swap: session.newest().model == refs[swap % 2], what="the swap")
        live = session.history(after=first)

    assert [p.seq for p in live] == list(range(first + 1, first + 1 + len(live)))
    np.testing.assert_allclose(np.diff([p.time for p in live]), 0.04, atol=1e-6)
    assert {p.status for p in live} == {"ok"}
    assert sum(a.model != b.model for a, b in itertools.pairwise(live)) >= 99


def test_an_alias_is_followed_but_not_to_a_model_that_does_not_fit(lab):
    other_montage = ("X1", *simulated_model().channels[1:])
    for model in (
        simulated_model(),
        with_manifest(classes=("up", "down"), events={}),
        with_manifest(channels=other_montage),
    ):
        lab.registry.add("person", model)
    lab.registry.set_alias("person:1", "live")
    with Amplifier() as amplifier:
        session = lab.start(model="person@live", stream={"name": amplifier.name})
        with pytest.raises(ConflictError, match=f"in use by session '{session.id}'"):
            lab.registry.delete("person:1")

        lab.registry.set_alias("person:2", "live")  # As the command line does: nobody is told.
        wait_for(lambda: session.newest().label in ("up", "down"), what="the new model")

        with pytest.raises(ChannelError, match="no channel 'X1'"):
            session.change(model="person:3")
        lab.registry.set_alias("person:3", "live")
        status = session.until(lambda status: "X1" in " ".join(status.warnings))
        session.until_answering()
        assert (status.model, status.spec.model) == ("person:2", "person@live")
        assert Reader(f"rtspd-{session.id}").inlet.info().get_channel_labels() == ["up", "down"]
        assert lab.registry.delete("person:1") == ["person:1"]


def test_a_session_with_no_model_surveys_monitors_and_displays(lab):
    labels = ("Counter", "C3", "Cz", "C4")
    dynamics = {"window_s": 0.2, "baseline_s": 2.4, "span_s": 2.0, "lags": 1}
    with Amplifier(labels=labels, rate=500) as amplifier:
        session = lab.start(stream={"name": amplifier.name}, dynamics=dynamics)
        status = session.until(lambda s: s.quality and s.dynamics and s.dynamics["beta"])
        subscription = session.subscribe({"signal"})
        frame = session.call(anext, subscription).data
        session.call(subscription.close)
        worker = psutil.Process(status.pid)
        libraries = " ".join(region.path for region in worker.memory_maps())

    assert [channel["label"] for channel in status.quality["channels"]] == ["C3", "Cz", "C4"]
    assert frame["channels"] == ["C3", "Cz", "C4"]
    assert np.shape(frame["samples"]) == (len(frame["times"]), 3)
    np.testing.assert_allclose(np.diff(frame["times"]), 0.01, atol=2e-4)
    assert session.call(session.feed.dynamics)[0]["state"] == "baseline"
    assert (session.newest().status, session.newest().seq) == ("stale", -1)
    assert "torch" not in libraries
