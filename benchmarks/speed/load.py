"""What a service may be asked to do while it decodes."""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from websockets.sync.client import connect

from benchmarks.speed.bench import beside, hops_for
from benchmarks.speed.rest import Request, as_json
from rtspd.cli.demo.service import DemoService
from rtspd.io.simulator import simulate_recording
from rtspd.io.xdf import XdfWriter


@contextmanager
def under_load(
    service: DemoService, session: str, folder: Path, channels: int, rate: int
) -> Iterator[None]:
    """REST requests without pause, a training job, and a WebSocket client that does not read."""
    port = urlsplit(service.url).port or 0
    requests = Request(port, as_json(np.concatenate(hops_for(channels, rate)[:50])))
    with (
        _training(service, folder / "run.xdf", channels, rate),
        beside(requests.repeat, 3600),
        beside(_stall, port, session),
    ):
        yield


@contextmanager
def _training(service: DemoService, path: Path, channels: int, rate: int) -> Iterator[None]:
    run = simulate_recording(trials=40, channels=channels, sample_rate=rate)
    with XdfWriter(path) as file:
        file.write(file.add_stream("eeg", "EEG", run.channels, rate), run.samples, run.timestamps)
        cues = file.add_stream("cues", "Markers", ["cue"], 0, "string")
        file.write(cues, [[label] for _, label in run.markers], [at for at, _ in run.markers])
    form = {"name": "load", "settings": '{"classifier": {"epochs": 10000}}'}
    upload = {"files": (path.name, path.read_bytes())}
    job = f"/jobs/{service.request('POST', '/jobs', data=form, files=upload)['id']}"
    yield
    assert service.request("GET", job)["state"] == "running", "the training ended early"
    service.request("DELETE", job)


def _stall(port: int, session: str) -> None:
    """The service drops a client that answers no ping for 20 s, so a new one keeps coming.

    Each asks for the signal too, since predictions alone would never fill TCP's buffers.
    """
    address = f"ws://127.0.0.1:{port}/v1/sessions/{session}/ws?topics=prediction,signal"
    while True:
        with socket.socket() as link:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
            link.connect(("127.0.0.1", port))
            with connect(address, sock=link, max_queue=1, ping_interval=None, close_timeout=0):
                time.sleep(35)
