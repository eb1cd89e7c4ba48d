"""The service as a process: how it starts, what it lets in, and how it ends."""

import http.client
import json
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import uuid

import httpx
import psutil
import pytest
from websockets.exceptions import InvalidStatus

from rtspd.registry.modelfile import write_model
from tests.support.models import simulated_model
from tests.support.service import serve
from tests.support.waiting import wait_for

posix_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def assert_ends_cleanly(service, how):
    children = psutil.Process(service.process.pid).children(recursive=True)
    assert children
    service.process.send_signal(how)
    assert service.process.wait(30) == 0
    wait_for(lambda: not any(map(is_alive, children)), what="the workers to end")
    assert "Traceback" not in (service.folder / "stderr.log").read_text()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix_signals
def test_a_declared_session_waits_for_its_stream_until_ctrl_c(tmp_path):
    write_model(simulated_model(), file := tmp_path / "dora.safetensors")
    name = f"absent-{uuid.uuid4().hex[:8]}"
    flags = ("--stream", name, "--model", file, "--id", name)
    with serve(tmp_path, *flags, env={"RTSPD_TOKEN": "secret"}) as service:
        status = service.wait_until(f"/v1/sessions/{name}", lambda s: s["state"] == "waiting")
        assert status["model"] == "dora:1"
        assert service.json("GET", "/health/live") == {"status": "ok"}
        assert "--lsl-scope" in service.json("GET", "/health/ready", 503)["detail"]
        anonymous = service.json("GET", "/health/ready", 503, headers={"Authorization": ""})
        assert name not in anonymous["detail"]
        assert_ends_cleanly(service, signal.SIGINT)
    assert {"level": "info", "url": service.url}.items() <= next(
        line for line in service.log() if line["message"] == "Serving."
    ).items()


@posix_signals
def test_a_client_that_never_reads_holds_up_neither_others_nor_the_exit(tmp_path, recording):
    (config := tmp_path / "service.yaml").write_text("limits: {clients: 2, sessions: 1}")
    chunk = json.dumps({"samples": recording.samples[:10_000].tolist()})
    with serve(tmp_path, "--config", config) as service, socket.socket() as stalled:
        service.registry.add("alice", simulated_model())
        spec = {"id": "stalled", "model": "alice", "stale_after_s": 3600}
        service.json("POST", "/v1/sessions", 201, json=spec)
        service.json("POST", "/v1/sessions", 429, json={"model": "alice"})
        service.subscribe_raw(stalled, "/v1/sessions/stalled/ws?topics=prediction,signal")
        with service.socket("/v1/sessions/stalled/ws") as reader:
            with pytest.raises(InvalidStatus, match="429"):
                service.socket("/v1/sessions/stalled/ws")
            for _ in range(8):
                pushed = service.json("POST", "/v1/sessions/stalled/samples", content=chunk)
                assert [json.loads(reader.recv(60)) for _ in pushed] == pushed
        assert_ends_cleanly(service, signal.SIGTERM)


@posix_signals
def test_a_request_that_outlasts_the_service_is_told_so(tmp_path):
    with serve(tmp_path) as service, socket.socket() as slow:
        slow.settimeout(60)
        slow.connect(("127.0.0.1", service.http.base_url.port))
        slow.sendall(
            b"POST /v1/sessions HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n"
            b"Expect: 100-continue\r\n\r\n"
        )
        assert slow.recv(100).startswith(b"HTTP/1.1 100")
        service.process.terminate()
        with http.client.HTTPResponse(slow) as response:
            response.begin()
            assert response.status == 503
            assert json.load(response)["code"] == "stopping"
        assert service.process.wait(30) == 0
    assert "Traceback" not in (tmp_path / "stderr.log").read_text()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_cors_and_a_proxys_name_are_there_when_asked_for(tmp_path):
    pem = tmp_path / "both.pem"
    request = (
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=rtspd -addext subjectAltName=IP:127.0.0.1"
    )
    files = ("-keyout", pem, "-out", certificate := tmp_path / "certificate.pem")
    subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    env = {
        "RTSPD_TLS__CERTIFICATE": str(certificate),
        "RTSPD_TLS__KEY": str(pem),
        "RTSPD_CORS_ORIGINS": '["https://game.example"]',
        "RTSPD_ALLOWED_HOSTS": '["bci.example"]',
        "RTSPD_TOKEN": "secret",
    }
    with serve(tmp_path, env=env, verify=ssl.create_default_context(cafile=certificate)) as service:
        assert service.url.startswith("https://")
        service.json("GET", "/health/ready", headers={"Host": "bci.example"})
        page = {"Origin": "https://game.example"}
        asking = httpx.Request(
            "OPTIONS",
            f"{service.url}/v1/models",
            headers=page | {"Access-Control-Request-Method": "GET"},
        )
        for response in (service.http.send(asking), service.http.get("/v1/models", headers=page)):
            assert response.status_code == 200
            assert response.headers["access-control-allow-origin"] == page["Origin"]
        service.json("GET", "/v1/models", 403, headers={"Origin": "https://other.example"})


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not list a process's libraries")
def test_the_api_process_serves_without_torch(service, model, recording):
    if model.predictor().device != "cpu":
        pytest.skip("on a GPU, torch is the back end")
    window = {"samples": recording.samples[:750].tolist()}
    assert service.json("POST", "/v1/models/alice:1/predict", json=window)["status"] == "ok"
    loaded = " ".join(part.path for part in psutil.Process(service.process.pid).memory_maps())
    assert "numpy" in loaded
    assert "torch_cpu" not in loaded
