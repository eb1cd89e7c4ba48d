import hashlib
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from rtspd.registry.modelfile import dump_model, write_model
from tests.support.cli import rtspd
from tests.support.model_files import BAD_FILES
from tests.support.waiting import wait_for


def upload(service, name, data):
    return service.json("POST", "/v1/models", 201, params={"name": name}, content=data)


def test_a_model_goes_up_and_comes_down_unchanged(service, model):
    data = dump_model(model)
    stored = upload(service, "bob", data)
    assert (stored["ref"], stored["sha256"]) == ("bob:1", hashlib.sha256(data).hexdigest())
    assert service.http.get("/v1/models/bob:1/file").content == data
    as_form = service.json("POST", "/v1/models", 201, files={"file": ("bob.safetensors", data)})
    assert as_form["ref"] == "bob:2"
    assert service.json("GET", "/v1/models/bob")["recipe"]["name"] == model.recipe.name
    assert service.json("DELETE", "/v1/models/bob:2") == {"deleted": ["bob:2"]}
    assert [each["ref"] for each in service.json("GET", "/v1/models?name=bob")] == ["bob:1"]


@pytest.mark.parametrize("fault", BAD_FILES)
def test_a_bad_file_is_refused_and_never_listed(service, model, fault):
    make, cause = BAD_FILES[fault]
    problem = service.json("POST", "/v1/models?name=bad", 422, content=make(model))
    assert cause in problem["detail"]
    assert "bad" not in service.registry.names()


def test_an_oversized_file_is_refused_before_it_is_sent(service):
    url = service.http.base_url
    with socket.create_connection((url.host, url.port), timeout=60) as connection:
        connection.sendall(
            f"POST /v1/models?name=big HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**12}\r\n"
            f"Authorization: {service.http.headers['authorization']}\r\n\r\n".encode()
        )
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_an_oversized_file_of_undeclared_length_is_refused(service):
    chunks = (bytes(2**16) for _ in range(20))
    problem = service.json("POST", "/v1/models?name=big", 413, content=chunks)
    assert "limits.model_mb" in problem["detail"]


def test_a_deleted_version_stops_answering(service, model, recording):
    upload(service, "gone", dump_model(model))
    window = {"samples": recording.samples[:750].tolist()}
    assert service.json("POST", "/v1/models/gone/predict", json=window)["model"] == "gone:1"
    service.json("DELETE", "/v1/models/gone")
    service.json("POST", "/v1/models/gone:1/predict", 404, json=window)


def test_no_reference_reaches_a_file(service, model, tmp_path):
    write_model(model, path := tmp_path / "m.safetensors")
    refused = service.json("POST", "/v1/sessions", 422, json={"model": str(path)})
    assert "does not name a model" in refused["detail"]
    service.json("POST", "/v1/models?name=../up", 422, content=dump_model(model))


def test_the_command_line_and_the_service_write_at_once(service, model, tmp_path):
    write_model(model, path := tmp_path / "both.safetensors")
    with ThreadPoolExecutor(2) as pool:
        uploads = [pool.submit(upload, service, "both", path.read_bytes()) for _ in range(8)]
        command = ("models", "import", path, "--registry", service.registry.root, "--json")
        stored = [rtspd(*command).json() for _ in range(8)] + [each.result() for each in uploads]
    assert sorted(each["version"] for each in stored) == list(range(1, 17))


def test_a_match_shows_the_mapping_and_what_is_missing(service, model):
    labels = ["Counter", *(f"EEG {label}-REF" for label in model.channels if label != "C4"), "A9"]
    request = {"pushed": {"channels": labels, "sample_rate": 500}}
    match = service.json("POST", "/v1/models/alice/match", json=request)
    assert (match["fits"], match["unused"]) == (False, ["Counter", "A9"])
    assert (match["channels"]["C3"], match["channels"]["C4"]) == ("EEG C3-REF", None)
    assert "'C4'" in match["problem"]
    request["channels"] = {"rename": {"A9": "C4"}}
    match = service.json("POST", "/v1/models/alice/match", json=request)
    assert (match["fits"], match["channels"]["C4"]) == (True, "A9")
    assert "Resampled" in match["notes"][0]


@pytest.fixture(scope="module")
def run(xdf_file):
    """A recording, as one file of a form."""
    return "files", ("../../run.xdf", xdf_file.read_bytes())


def test_a_job_trains_from_an_upload_and_another_is_cancelled(service, run):
    assert "spdnet" in [recipe["name"] for recipe in service.json("GET", "/v1/recipes")]
    form = {"name": "trained", "events": "left=l,right=r", "recipe": "spdnet"}
    form["settings"] = '{"classifier": {"epochs": 2}}'
    first, second = (service.json("POST", "/v1/jobs", 202, data=form, files=[run]) for _ in "12")
    assert service.json("DELETE", f"/v1/jobs/{second['id']}")["state"] == "cancelled"
    job = service.wait_until(
        f"/v1/jobs/{first['id']}", lambda job: job["state"] not in ("queued", "running")
    )
    assert (job["state"], job["model"]) == ("done", "trained:1"), job["message"]
    assert service.json("GET", "/v1/models/trained")["classes"] == ["l", "r"]
    wait_for(lambda: not list(service.folder.rglob("run.xdf")), what="the uploads to go")


@pytest.mark.parametrize(
    ("form", "copies", "status", "cause"),
    [
        ({"name": "x", "recipe": "nothing"}, 1, 404, "spdnet"),
        ({"name": "x", "recipe": "../../configs/service.yaml"}, 1, 422, "recipe"),
        ({"name": "x", "event": "T1=left"}, 1, 422, "did you mean 'events'"),
        ({"name": "x"}, 2, 422, "Two of the files"),
        ({"name": "x"}, 0, 415, "multipart"),
    ],
)
def test_a_bad_job_is_refused_at_once(service, run, form, copies, status, cause):
    problem = service.json("POST", "/v1/jobs", status, data=form, files=[run] * copies)
    assert cause in problem["detail"]
