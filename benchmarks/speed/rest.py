"""REST predictions a second, against a plain FastAPI route around the peer."""

import http.client
import io
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
from pydantic import BaseModel

from benchmarks.speed.bench import beside, hops_for, model_for, service_with
from rtspd.arrays import Array, Tensors
from rtspd.cli.output import print_table

_PATH = "/v1/models/bench/predict"
_CLIENTS, _ROUNDS, _ROUND_S = 2, 4, 1.0


class Request(NamedTuple):
    port: int
    body: bytes
    media_type: str = "application/json"

    def repeat(self, seconds: float) -> int:
        """How often it was answered in this time, on one connection."""
        connection, count = http.client.HTTPConnection("127.0.0.1", self.port), 0
        end = time.perf_counter() + seconds
        while time.perf_counter() < end:
            connection.request("POST", _PATH, self.body, {"content-type": self.media_type})
            assert json.loads(connection.getresponse().read())["probabilities"]
            count += 1
        connection.close()
        return count


def as_json(window: Array) -> bytes:
    return json.dumps({"samples": window.astype(float).round(3).tolist()}).encode()


class _Samples(BaseModel):
    samples: list[list[float]]


def _serve_peer(listener: socket.socket, tensors: Tensors, rate: int) -> None:
    import uvicorn
    from fastapi import FastAPI

    from benchmarks.peer import PeerLoop
    from rtspd.decoders.devices import use_one_blas_thread

    app, peer = FastAPI(), PeerLoop(tensors, rate)
    use_one_blas_thread()

    @app.post(_PATH)
    def predict(body: _Samples) -> dict[str, list[float]]:
        return {"probabilities": peer.predict(np.array(body.samples))}

    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])


def _rates(requests: list[Request]) -> Array:
    counts, seconds = np.zeros((2, len(requests)))
    with ThreadPoolExecutor(_CLIENTS) as clients:
        for request in requests:
            request.repeat(0.2)
        for _ in range(_ROUNDS):
            for number, request in enumerate(requests):
                seconds[number] -= time.perf_counter()
                counts[number] += sum(clients.map(request.repeat, [_ROUND_S] * _CLIENTS))
                seconds[number] += time.perf_counter()
    return np.asarray(counts / seconds)


def main(device: str) -> None:
    """The service picks its own device here, as `auto` does."""
    rows = []
    for channels, rate in ((8, 250), (22, 250), (64, 500)):
        model, window = model_for(channels, rate), np.concatenate(hops_for(channels, rate)[:50])
        np.save(binary := io.BytesIO(), window)
        with (
            socket.create_server(("127.0.0.1", 0)) as listener,
            beside(_serve_peer, listener, model.tensors, rate),
            service_with(model) as (service, _),
        ):
            port = urlsplit(service.url).port or 0
            theirs, *ours = _rates(
                [
                    Request(listener.getsockname()[1], as_json(window)),
                    Request(port, as_json(window)),
                    Request(port, binary.getvalue(), "application/x-npy"),
                ]
            )
        rows.append(
            [
                f"{channels} / {rate}",
                f"{theirs:.0f}",
                *(f"{n:.0f} ({n / theirs:.1f}x)" for n in ours),
            ]
        )
    print_table(["channels / Hz", "peer, a second", "rtspd, JSON", "rtspd, .npy"], rows)
