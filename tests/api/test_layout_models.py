import pytest

from rtspd.io.looking import simulate_selections
from rtspd.paradigms.layouts import load_layout
from tests.api.test_sessions import PATIENT, push_with_cues


def test_a_model_made_from_a_layout_selects_in_a_session_and_is_saved_as_the_persons(service):
    created = service.json("POST", "/v1/models/look/from-layout", 201, json={"layout": "yes-no"})
    assert created == service.json("GET", "/v1/models/look")
    assert [target["label"] for target in created["recipe"]["layout"]["targets"]] == ["yes", "no"]

    recording = simulate_selections(load_layout("yes-no"), ["no"], 0, ["O1", "Oz", "O2"], 200.0)
    pushed = {"channels": recording.channels, "sample_rate": recording.sample_rate}
    spec = {"id": "look", "model": "look", "pushed": pushed} | PATIENT
    service.json("POST", "/v1/sessions", 201, json=spec)
    answers = push_with_cues(service, "/v1/sessions/look", recording)
    assert [each["decision"] for each in answers if each["decision"]] == ["no"]
    assert service.json("GET", "/v1/sessions/look")["markers"]["unknown"] == 0

    outcome = service.json("POST", "/v1/sessions/look/learning", json={"action": "save"})
    assert outcome == {"saved": "look:2", "trials": {"yes": 0, "no": 1}}
    assert service.json("GET", "/v1/models/look:2")["channels"] == ["O1", "Oz", "O2"]
    refusal = service.json("POST", "/v1/sessions/look/calibration", 422, json={"action": "start"})
    assert "learn to true" in refusal["detail"]
    service.http.delete("/v1/sessions/look")
    service.http.delete("/v1/models/look?all=true")


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("configs/layouts/arrows.yaml", "No layout is called"),
        ({"paradigm": "cvep", "targets": [{"label": "a"}, {"label": "a"}]}, "same label"),
    ],
)
def test_a_path_or_a_bad_layout_is_refused(service, layout, cause):
    answer = service.http.post("/v1/models/bad/from-layout", json={"layout": layout})
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)
