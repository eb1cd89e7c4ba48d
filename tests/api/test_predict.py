import io
import json

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException

PREDICT = "/v1/models/alice:1/predict"


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


def chances(predictions):
    """(n, classes), from predictions or from their JSON."""
    dicts = [each if isinstance(each, dict) else each.as_dict() for each in predictions]
    return np.array([list(each["probabilities"].values()) for each in dicts])


@pytest.fixture(scope="module")
def windows(model, recording):
    length = model.predictor().window_samples
    return np.stack([recording.samples[start : start + length] for start in (600, 2100, 3600)])


@pytest.fixture(scope="module")
def expected(model, windows):
    return chances(model.predictor().from_samples(windows))


def test_one_window_gives_one_prediction(service, windows, expected):
    answer = service.json("POST", PREDICT, json={"samples": windows[0].tolist()})
    assert (answer["status"], answer["model"]) == ("ok", "alice:1")
    np.testing.assert_allclose(chances([answer]), expected[:1], atol=1e-9)


@pytest.mark.parametrize(
    "encode",
    [
        lambda windows: json.dumps({"samples": windows.tolist()}),
        npy,
        lambda windows: npy(np.asfortranarray(windows).astype(">f8")),
        lambda windows: npy(windows.astype(np.float32)),
    ],
    ids=["json", "npy", "big-endian column-major npy", "float32 npy"],
)
def test_a_batch_gives_a_list(service, windows, expected, encode):
    answers = service.json("POST", PREDICT, content=encode(windows))
    np.testing.assert_allclose(chances(answers), expected, atol=1e-5)


def test_channels_are_picked_by_label_in_json_and_in_the_query(service, model, windows, expected):
    labels = ["Counter", *model.channels[::-1]]
    samples = np.c_[np.arange(len(windows[0])), windows[0][:, ::-1]]
    answers = [
        service.json("POST", PREDICT, json={"samples": samples.tolist(), "channels": labels}),
        service.json("POST", PREDICT, content=npy(samples), params={"channels": ",".join(labels)}),
    ]
    np.testing.assert_allclose(chances(answers), expected[[0, 0]], atol=1e-9)


def test_another_rate_is_resampled(service, model, recording):
    doubled = recording.samples[:1000].repeat(2, axis=0)
    answer = service.json("POST", PREDICT, content=npy(doubled), params={"sample_rate": 500})
    expected = model.predictor().from_samples([doubled], sample_rate=500)
    np.testing.assert_allclose(chances([answer]), chances(expected), atol=1e-9)


def test_covariances_are_taken_singly_and_in_batches(service, model):
    one = model.tensors["covariance"]
    expected = chances(model.predictor().from_covariances(one[np.newaxis]))
    single = service.json("POST", PREDICT, json={"covariance": one.squeeze().tolist()})
    batch = service.json("POST", PREDICT, content=npy([one, one]), params={"kind": "covariance"})
    np.testing.assert_allclose(chances([single, *batch]), expected[[0, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("missing", ["NaN", "null", "Infinity"])
def test_missing_values_are_flagged_and_spoil_no_other_window(service, windows, expected, missing):
    batch = [windows[0].tolist(), np.full_like(windows[0], np.nan).tolist()]
    body = json.dumps({"samples": batch}).replace("NaN", missing)
    good, bad = service.json("POST", PREDICT, content=body)
    assert (bad["status"], bad["probabilities"], bad["label"]) == ("bad_signal", None, None)
    np.testing.assert_allclose(chances([good]), expected[:1], atol=1e-9)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ("", 400, "not valid JSON"),
        ("[]", 422, "JSON object"),
        ("{}", 422, "either 'samples'"),
        ('{"samples": [[1]], "covariance": [[1]]}', 422, "either 'samples'"),
        ('{"samples": [1, 2]}', 422, "1 axis"),
        ('{"samples": [[1, 2], [3]]}', 422, "equally long"),
        ('{"samples": [["1", "2"]]}', 422, "lists of numbers"),
        ('{"samples": [[]]}', 422, "not empty"),
        ('{"samples": [[1, 2]]}', 422, "(n_samples, 16)"),
        (json.dumps({"samples": [[1] * 16]}), 422, "Send at least"),
        ('{"samples": [[1]], "channels": ["C3"]}', 422, "no channel"),
        ('{"samples": [[1]], "samplerate": 1}', 422, "did you mean 'sample_rate'"),
        ('{"samples": [[1]], "session": "nobody"}', 404, "nobody"),
        ('{"samples": ' + "[" * 5000 + "]" * 5000 + "}", 400, "nested"),
        (npy(np.array([{}]), allow_pickle=True), 422, "pickled"),
        (npy(np.ones((500, 16)))[:-8], 400, "does not fit its shape"),
        (npy(np.ones((500, 16)))[:20], 400, "not a .npy file"),
        (npy(np.ones((500, 16), complex)), 422, "real numbers"),
        (npy(np.ones((2, 2000))), 413, "transposed"),
        (npy(np.ones((2000, 1, 1))), 413, "limits.batch"),
        (npy(np.ones((300_001, 1), np.int8)), 413, "limits.window_samples"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_bad_input_gets_a_problem_that_names_the_cause(service, body, status, cause):
    response = service.http.post(PREDICT, content=body)
    assert response.headers["content-type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    assert cause in response.json()["detail"]


@pytest.fixture
def client(service):
    with triton.InferenceServerClient(service.url.removeprefix("http://")) as client:
        yield client


@pytest.fixture
def token(service):
    return {"headers": {"Authorization": service.http.headers["authorization"]}}


def test_tritons_client_reads_health_and_metadata(client, token):
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.get_server_metadata(**token)["name"] == "rtspd"
    assert client.is_model_ready("alice", "1", **token)
    assert not client.is_model_ready("alice", "99", **token)
    metadata = client.get_model_metadata("alice", **token)
    assert metadata["inputs"][0] == {"name": "samples", "datatype": "FP64", "shape": [-1, -1, 16]}


@pytest.mark.parametrize("binary", [True, False])
def test_tritons_client_infers(client, token, model, windows, expected, binary):
    batch = np.concatenate([windows, np.zeros_like(windows[:1])]).astype(np.float32)
    samples = triton.InferInput("samples", batch.shape, "FP32")
    samples.set_data_from_numpy(batch, binary_data=binary)
    names = ("probabilities", "label", "status")
    outputs = None if binary else [triton.InferRequestedOutput(name, False) for name in names]
    result = client.infer("alice", [samples], "1", outputs, request_id="r1", **token)
    probabilities, labels, statuses = map(result.as_numpy, names)
    np.testing.assert_allclose(probabilities, [*expected, [np.nan] * 2], atol=1e-5)
    assert list(labels.astype(str)) == [*np.array(model.classes)[expected.argmax(axis=1)], ""]
    assert list(statuses.astype(str)) == ["ok", "ok", "ok", "bad_signal"]
    assert result.get_response()["id"] == "r1"


def test_tritons_client_shows_our_errors(client, token):
    samples = triton.InferInput("samples", [1, 2, 3], "FP64")
    samples.set_data_from_numpy(np.ones((1, 2, 3)))
    with pytest.raises(InferenceServerException, match=r"\(n_samples, 16\)"):
        client.infer("alice", [samples], **token)
    with pytest.raises(InferenceServerException, match="token"):
        client.infer("alice", [samples])


def test_the_starter_fits_the_requests_cap_and_takes_only_that_caps_reference(service, recording):
    url, cap = "/v1/models/imagery/predict", ["C3", "Cz", "C4"]
    window = recording.samples[:500, [recording.channels.index(site) for site in cap]].tolist()
    body = {"samples": window, "channels": cap, "sample_rate": 250}
    assert list(service.json("POST", url, json=body)["probabilities"]) == ["left", "right", "rest"]

    with service.session(id="cap", model="imagery", pushed={"channels": cap, "sample_rate": 250}):
        assert service.json("POST", url, json=body | {"session": "cap"})["status"] == "ok"
        service.json(
            "POST", url, 409, json=body | {"session": "cap", "channels": ["CP3", "Cz", "CP4"]}
        )
