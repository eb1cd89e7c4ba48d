import io
import json

import numpy as np
import pytest
import pyxdf
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosedOK, InvalidStatus

from tests.support.cli import rtspd
from tests.support.model_files import with_tensor

PATIENT = {"stale_after_s": 3600}
"""So that a slow machine adds no stale predictions between two pushes."""


def npy(samples):
    np.save(file := io.BytesIO(), samples)
    return file.getvalue()


def push(service, session, samples):
    return service.json("POST", f"{session}/samples", content=npy(samples))


def push_with_cues(service, session, recording, start_s=0.0):
    chunk = {
        "samples": recording.samples.tolist(),
        "timestamps": (recording.timestamps + start_s).tolist(),
        "markers": [{"label": label, "time": time + start_s} for time, label in recording.markers],
    }
    return service.json("POST", f"{session}/samples", json=chunk)


def read(socket, count):
    return [json.loads(socket.recv(60)) for _ in range(count)]


def assert_same(ours, theirs):
    assert [(p["seq"], p["status"]) for p in ours] == [(p.seq, p.status) for p in theirs]
    np.testing.assert_allclose(
        [p["probabilities"]["left"] for p in ours if p["status"] == "ok"],
        [p.probabilities["left"] for p in theirs if p.status == "ok"],
        atol=1e-9,
    )


def metrics(service, **labels):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return {s.name: s.value for s in samples if labels.items() <= s.labels.items()}


@pytest.fixture(scope="module")
def session(service, recording):
    """A session that has decoded for a while."""
    with service.session(id="shared", model="alice:1", **PATIENT) as path:
        push(service, path, recording.samples[:2500])
        yield path


def test_pushed_samples_give_the_decoders_own_predictions(service, model, recording):
    samples = recording.samples[:3000]
    expected = model.stream().push(samples)
    with service.session(model="alice:1", **PATIENT) as session:
        assert service.json("GET", f"{session}/prediction")["status"] == "stale"
        with service.socket(f"{session}/ws") as socket:
            posted = push(service, session, samples[:1000])
            socket.send(json.dumps({"samples": samples[1000:1503].tolist()}))
            socket.send(npy(samples[1503:]))
            live = read(socket, len(expected))
            assert_same(live, expected)
            assert posted == live[: len(posted)]
            assert service.json("GET", f"{session}/predictions?after=9&limit=5") == live[10:15]
            assert service.json("GET", f"{session}/prediction") == live[-1]

            service.json("PATCH", session, json={"stale_after_s": 0.05})
            assert read(socket, 1)[0]["status"] == "stale"
            assert service.json("GET", f"{session}/prediction")["probabilities"] is None

            service.json("DELETE", session, 204)
            with pytest.raises(ConnectionClosedOK):
                read(socket, 10_000)
    service.json("GET", session, 404)


def test_a_socket_resumes_after_a_sequence_number(service, session, recording):
    newest = service.json("GET", f"{session}/prediction")["seq"]
    with service.socket(f"{session}/ws?after={newest - 3}") as socket:
        added = len(push(service, session, recording.samples[:50]))
        numbers = [prediction["seq"] for prediction in read(socket, 3 + added)]
    assert numbers == list(range(newest - 2, newest + added + 1))


def test_a_bad_message_is_answered_and_the_socket_lives_on(service, session, recording):
    with service.socket(f"{session}/ws") as socket:
        for message in ("{", '{"samples": [[1, 2]]}', npy(recording.samples[:10])):
            socket.send(message)
        malformed, narrow, prediction = read(socket, 3)
    assert (malformed["topic"], malformed["data"]["status"]) == ("error", 400)
    assert "16" in narrow["data"]["detail"]
    assert prediction["model"] == "alice:1"


@pytest.mark.parametrize(("path", "status"), [("nobody/ws", 404), ("shared/ws?topics=x", 422)])
def test_a_socket_is_refused_with_a_problem(service, session, path, status):
    with pytest.raises(InvalidStatus) as refused:
        service.socket(f"/v1/sessions/{path}")
    assert json.loads(refused.value.response.body)["status"] == status


def test_topics_carry_what_a_display_needs(service, session, model, recording):
    seen = {}
    with service.socket(f"{session}/ws?topics=status,signal,marker") as socket:
        service.json("POST", f"{session}/markers", 204, json={"label": "left"})
        while len(seen) < 3:
            push(service, session, recording.samples[:250])
            [event] = read(socket, 1)
            seen[event["topic"]] = event["data"]
    assert seen["signal"]["channels"] == list(model.channels)
    assert seen["status"]["id"] == "shared"
    assert seen["marker"] == service.json("GET", f"{session}/markers")[-1]
    quality = service.wait_until(session, lambda status: status["quality"])["quality"]
    assert [channel["label"] for channel in quality["channels"]] == list(model.channels)


def test_metrics_count_what_was_published(service, session):
    published = service.json("GET", session)["predictions"]["ok"]
    assert metrics(service, session="shared", status="ok")["rtspd_predictions_total"] == published
    assert metrics(service, session="shared", stage="classify")[
        "rtspd_stage_duration_seconds_count"
    ]
    own = metrics(service, session="shared")
    assert own["rtspd_skipped_hops_total"] == own["rtspd_reconnects_total"] == 0
    assert own["rtspd_sample_age_seconds"] >= 0
    assert metrics(service, route="/v1/sessions/{id}", status="200")["rtspd_http_requests_total"]


def test_the_live_reference_is_frozen_lent_saved_and_reset(service, session, recording):
    def act(action, **more):
        return service.json("POST", f"{session}/recentering", json={"action": action, **more})

    def left(**options):
        request = {"content": npy(recording.samples[:750]), "params": options}
        return service.json("POST", "/v1/models/alice:1/predict", **request)["probabilities"][
            "left"
        ]

    assert act("freeze")["recentering"]["mode"] == "frozen"
    act("save", name="today")
    live = left(session="shared")
    assert live != pytest.approx(left())
    act("reset")
    assert left(session="shared") == pytest.approx(left())
    act("load", name="today")
    assert left(session="shared") == pytest.approx(live)
    assert act("resume")["recentering"]["mode"] == "running"
    assert [file["name"] for file in service.json("GET", "/v1/references")] == ["today"]
    service.json("DELETE", "/v1/references/today", 204)
    service.json("POST", f"{session}/recentering", 404, json={"action": "load", "name": "today"})


def test_a_recording_is_started_stopped_and_downloaded(service, session, recording):
    name = service.json("PATCH", session, json={"record": True})["recording"]["file"]
    push(service, session, recording.samples[:500])
    service.json("DELETE", f"/v1/recordings/{name}", 409)
    service.json("PATCH", session, json={"record": False})
    assert name in [file["name"] for file in service.json("GET", "/v1/recordings")]
    streams, _ = pyxdf.load_xdf(io.BytesIO(service.http.get(f"/v1/recordings/{name}").content))
    [signal] = [stream for stream in streams if stream["info"]["type"] == ["EEG"]]
    np.testing.assert_array_equal(signal["time_series"], recording.samples[:500])
    service.json("DELETE", f"/v1/recordings/{name}", 204)
    service.json("GET", f"/v1/recordings/{name}", 404)


def test_the_dynamics_monitor_is_served_three_ways(service, session, recording):
    service.json("PATCH", session, json={"dynamics": {"baseline_s": 20, "span_s": 15}})
    with service.socket(f"{session}/ws?topics=dynamics") as socket:
        push(service, session, recording.samples[:10_000])
        last = read(socket, 40)[-1]["data"]
    assert last["beta"] is not None
    assert service.json("GET", f"{session}/dynamics")[-1] == last
    service.wait_until(session, lambda status: status["dynamics"] == last)
    assert metrics(service, measure="beta")["rtspd_dynamics"] == last["beta"]
    assert service.json("PATCH", session, json={"dynamics": None})["spec"]["dynamics"] is None


def test_swaps_and_aliases_lose_no_hop(service, model, recording):
    for shift in range(3):
        bias = model.tensors["head.bias"] + [0, shift]
        service.registry.add("swap", with_tensor(model, "head.bias", bias))
    alias, registry = "/v1/models/swap/aliases/live", ("--registry", service.registry.root)
    service.json("PUT", alias, json={"version": 1})
    chunks, predictions = iter(recording.samples[:6000].reshape(8, 750, -1)), []

    def decodes_with():
        predictions.extend(added := push(service, session, next(chunks)))
        return {prediction["model"] for prediction in added}

    with service.session(model="swap@live", **PATIENT) as session:
        assert decodes_with() == {"swap:1"}
        service.json("PUT", "/v1/models/swap:2/aliases/live")
        assert decodes_with() == {"swap:2"}
        service.json("POST", f"{alias}/rollback")
        assert decodes_with() == {"swap:1"}
        rtspd("models", "alias", "swap:2", "live", *registry)
        service.wait_until(session, lambda status: status["model"] == "swap:2")
        assert service.json("PATCH", session, json={"model": "swap:3"})["model"] == "swap:3"
        assert decodes_with() == {"swap:3"}

        assert "in use" in service.json("DELETE", "/v1/models/swap:3", 409)["detail"]
        assert "in use" in rtspd("models", "delete", "swap:3", *registry).err
        service.json("DELETE", "/v1/models/swap:1")

        service.json("PATCH", session, 404, json={"model": "swap:1"})
        misfit = {"model": "swap:2", "channels": {"rename": {"C3": "X"}}}
        assert service.json("PATCH", session, 422, json=misfit)["code"] == "channels"
        assert decodes_with() == {"swap:3"}
    unswapped = model.stream().push(recording.samples[:3750])
    assert [(p["seq"], p["status"]) for p in predictions] == [(p.seq, p.status) for p in unswapped]
    service.json("DELETE", "/v1/models/swap:3")


def test_a_session_calibrates_from_nothing_and_keeps_learning(service, recording):
    pushed = {"channels": recording.channels, "sample_rate": recording.sample_rate}
    with service.session(id="carol", pushed=pushed, **PATIENT) as session:
        calibration = f"{session}/calibration"
        service.json("GET", calibration, 404)
        start = {"action": "start", "events": {"left": "left", "right": "right"}}
        start |= {"recipe": "spdnet", "settings": {"classifier": {"epochs": 2}}}
        assert service.json("POST", calibration, json=start)["state"] == "collecting"
        push_with_cues(service, session, recording)
        service.wait_until(calibration, lambda status: sum(status["trials"].values()) == 12)
        done = service.json("POST", calibration, json={"action": "finish", "wait": True})
        assert (done["state"], done["model"]) == ("done", "carol:1"), done["problem"]

        assert service.json("PATCH", session, json={"learn": True})["model"] == "carol:1"
        push_with_cues(service, session, recording, start_s=recording.duration_s)
        service.wait_until(session, lambda status: sum((status["learning"] or {}).values()) >= 10)
        saved = service.json("POST", f"{session}/learning", json={"action": "save"})
        assert saved["saved"] == "carol:2"
        undone = service.json("POST", f"{session}/learning", json={"action": "rollback"})
        assert sum(undone["trials"].values()) == 0
