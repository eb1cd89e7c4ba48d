"""Sessions that are fed by a client."""

from pathlib import Path

import numpy as np
import pytest

from rtspd.errors import ConflictError, InputError, NotFoundError, SettingsError
from rtspd.io.readers import read_recording
from rtspd.training.learning import CueLearner
from tests.support.models import simulated_model, simulated_recording
from tests.support.sessions import assert_same_answers
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def recording():
    return simulated_recording(day=2, trials=8)


def test_pushes_of_any_size_give_the_offline_answers(lab, recording):
    session = lab.start(model="sim")
    assert session.newest().status == "stale"
    assert lab.problems() == []
    for wrong, message in [
        ({"samples": recording.samples[:40].T}, r"must be \(n_samples, 16\)"),
        ({"samples": [[1.0], [2.0, 3.0]]}, "rows of equal length"),
        ({"samples": recording.samples[:2], "timestamps": [0, np.nan]}, "one finite timestamp"),
    ]:
        with pytest.raises(InputError, match=message):
            session.push_samples(**wrong)

    chunks = np.split(recording.samples, [1, 8, 258, 700])
    live = [prediction for chunk in chunks for prediction in session.push_samples(chunk)]

    offline = simulated_model().stream().push(recording.samples)
    assert_same_answers(live, offline)
    assert_same_answers(session.history(), offline)
    np.testing.assert_allclose([p.time for p in live], [p.time for p in offline])
    assert session.metrics.predictions["ok"] == sum(p.status == "ok" for p in offline)
    assert session.metrics.latency.buckets()[-1] == ("+Inf", session.metrics.predictions["ok"])
    wait_for(lambda: session.newest().status == "stale", what="the answer to expire")


def test_the_reference_is_frozen_resumed_reset_saved_and_picked_up(lab, recording):
    first, second, third = np.array_split(recording.samples, 3)
    session = lab.start(model="sim")
    trained = session.reference()
    session.push_samples(first)
    adapted = session.reference()
    assert not np.allclose(adapted, trained)

    session.recenter("freeze")
    session.push_samples(second)
    assert session.status().recentering["mode"] == "frozen"
    np.testing.assert_allclose(session.reference(), adapted)
    session.save_reference("alice")

    session.recenter("resume")
    session.push_samples(third)
    assert not np.allclose(session.reference(), adapted)
    with pytest.raises(SettingsError, match="did you mean 'threshold'"):
        session.change(gate={"treshold": 3})
    assert session.spec.gate == {}
    session.recenter("reset")
    np.testing.assert_allclose(session.reference(), trained)

    np.testing.assert_allclose(lab.start(model="sim", reference="alice").reference(), adapted)
    with pytest.raises(NotFoundError, match="There are: alice"):
        lab.start(model="sim", reference="bob")


def test_live_learning_equals_offline_learning_and_is_saved_or_undone(lab, recording):
    session = lab.start(model="sim")
    with pytest.raises(ConflictError, match="not learning"):
        session.save_learned()
    session.change(learn=True)
    session.push_markers([(marker.label, marker.time) for marker in recording.markers])
    live = session.push_samples(recording.samples, recording.timestamps)

    decoder = simulated_model().stream()
    learner = CueLearner(simulated_model(), decoder)
    for marker in recording.markers:
        learner.mark(marker.label, marker.time)
    assert_same_answers(live, decoder.push(recording.samples, recording.timestamps))
    session.change(learn=False)
    assert session.status().learning == learner.trials == {"left": 4, "right": 4}
    assert session.status().markers.unknown == 9  # "rest"

    assert session.save_learned("taught").ref == "taught:1"
    assert lab.registry.load("taught").manifest.provenance.base == "sim:1"
    session.rollback_learned()
    assert session.status().learning == {"left": 0, "right": 0}


def test_markers_come_from_a_trigger_channel_or_are_posted_with_an_offset(lab, recording):
    pushed = {"channels": ["C3", "C4", "TRG"], "sample_rate": 250}
    session = lab.start(pushed=pushed, markers={"trigger_channel": "TRG", "offset_s": 0.2})
    samples = recording.samples[:500, :3].copy()
    samples[:, 2] = 0
    samples[245:255, 2] = 7
    for chunk in np.split(samples, 2):
        session.push_samples(chunk)
    session.push_markers([(1.0, 1.5), ('{"label": "left"}', None)])
    with pytest.raises(InputError, match="not on the samples' clock"):
        session.push_markers([("fine", 1.0), ("left", 1.7e9)])

    markers = session.call(session.feed.markers)
    assert [marker.label for marker in markers] == ["7", "1", "left"]
    np.testing.assert_allclose([marker.time for marker in markers], [0.98, 1.7, 2.2])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_stops_the_recording_with_an_alarm_and_not_the_decoding(
    lab, recording, tmp_path, monkeypatch
):
    (full := tmp_path / "full.xdf").symlink_to("/dev/full")
    with monkeypatch.context() as patch:
        patch.setattr(lab.files, "new_recording", lambda stem: full)
        session = lab.start(model="sim", record=True)
    session.push_samples(recording.samples[:1000])
    status = session.until(lambda status: status.recording.state == "failed")
    assert "No space left on device" in status.warnings[0]
    assert session.push_samples(recording.samples[1000:1250])[-1].status == "ok"

    session.change(record=True)
    session.push_samples(recording.samples[1250:1500])
    file = session.status().recording.file
    with pytest.raises(ConflictError, match="still using"):
        lab.delete_recording(file)
    session.change(record=False)
    recorded = read_recording(lab.files.recording_path(file))
    np.testing.assert_array_equal(recorded.samples, recording.samples[1250:1500])
