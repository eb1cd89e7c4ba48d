"""The whole way: an amplifier on real LSL, the service, and the programs that consume it."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pylsl
import pytest

from rtspd.registry.modelfile import write_model
from tests.support.cli import rtspd
from tests.support.waiting import wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


@contextlib.contextmanager
def replay(file, name, *options):
    command = [sys.executable, "-m", "rtspd", "replay", file, "--name", name, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


@pytest.mark.timeout(600)
def test_live_probabilities_equal_those_of_decode(service, data):
    *training, held_out = (next(data.rglob(f"S001R{run:02}.edf")) for run in (4, 8, 12))
    registry = ("--registry", service.registry.root)
    trained = rtspd("train", *training, "--name", "s001", "--events", "T1=left,T2=right", *registry)
    assert trained.code == 0, trained.err
    offline = [
        json.loads(line) for line in rtspd("decode", "s001", held_out, *registry).out.splitlines()
    ]

    name = unique("amp")
    spec = {"id": name, "model": "s001", "stream": {"name": name}}
    # On a busy machine the session must neither skip hops to catch up nor give up waiting.
    with service.session(**spec, max_lag_s=3600, stale_after_s=3600) as session:
        [found] = pylsl.resolve_byprop("name", f"rtspd-{name}", timeout=60)
        inlet = pylsl.StreamInlet(found, max_buflen=360)
        inlet.open_stream(timeout=60)
        assert inlet.info(timeout=60).get_channel_labels() == ["left", "right"]
        with service.socket(f"{session}/ws") as socket, replay(held_out, name, "--speed", "30"):
            live = []
            while len(live) < len(offline):
                if (prediction := json.loads(socket.recv(120)))["status"] != "stale":
                    live.append(prediction)
        answers = [list(p["probabilities"].values()) for p in offline if p["status"] == "ok"]
        outlet = []
        while len(outlet) < len(answers):
            sample, _ = inlet.pull_sample(timeout=60)
            outlet += [] if np.isnan(sample[0]) else [sample]
        inlet.close_stream()

    assert len(answers) > 0.8 * len(offline) > 1000
    assert [(p["status"], p["decision"]) for p in live] == [
        (p["status"], p["decision"]) for p in offline
    ]
    on_socket = [list(p["probabilities"].values()) for p in live if p["status"] == "ok"]
    np.testing.assert_allclose(on_socket, answers, atol=1e-9)
    np.testing.assert_allclose(outlet, answers, atol=1e-6)


@pytest.fixture(scope="module")
def amplifier(xdf_file):
    with replay(xdf_file, name := unique("amp"), "--loop", "--speed", "4"):
        wait_for(lambda: pylsl.resolve_byprop("name", name, timeout=1), what="the amplifier")
        yield name


@pytest.fixture(scope="module")
def session_id(service, amplifier):
    with service.session(id=amplifier, model="alice:1", stream={"name": amplifier}):
        yield amplifier


def run_example(service, *command):
    token = service.http.headers["authorization"].removeprefix("Bearer ")
    env = os.environ | {"RTSPD_URL": service.url, "RTSPD_TOKEN": token, "no_proxy": "*"}
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_stream_in_sight_is_matched_to_a_model(service, model, amplifier):
    request = {"stream": {"name": amplifier}}
    match = service.json("POST", "/v1/models/alice:1/match", json=request)
    assert match["fits"]
    assert match["stream"]["channels"] == list(match["channels"].values()) == list(model.channels)
    assert match["stream"] in service.json("GET", "/v1/streams")


@pytest.mark.skipif(not (shutil.which("sh") and shutil.which("curl")), reason="needs sh and curl")
def test_the_curl_example_reaches_a_prediction(service, model, amplifier, tmp_path):
    write_model(model, file := tmp_path / "model.safetensors")
    output = run_example(service, "sh", EXAMPLES / "curl.sh", file, amplifier)
    prediction = json.loads(output.strip().splitlines()[-1])
    assert (prediction["status"], prediction["model"]) == ("ok", "example:1")
    service.json("GET", "/v1/sessions/example", 404)


def test_the_websocket_example_prints_answers(service, session_id):
    script = EXAMPLES / "websocket_client.py"
    output = run_example(service, sys.executable, script, session_id, "--count", "5")
    assert len(re.findall(r"^\d+ (left|right) [01]\.\d\d$", output, re.MULTILINE)) == 5


def test_the_cursor_example_moves(service, session_id):
    script = EXAMPLES / "lsl_cursor.py"
    output = run_example(service, sys.executable, script, session_id, "--count", "50")
    assert len(set(re.findall(r"left -*O-* right (\S+)", output))) > 5
