"""From pushing a chunk into LSL to receiving its answer, at 64 channels and 500 Hz."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from websockets.sync.client import connect

from benchmarks.speed.bench import HOP_S, beside, hops_for, model_for, service_with
from benchmarks.speed.rest import Request, as_json
from rtspd.arrays import Array, Tensors
from rtspd.cli.demo.service import Service
from rtspd.cli.output import print_table
from rtspd.io.lsl.config import confine
from rtspd.io.lsl.library import liblsl, local_clock
from rtspd.io.lsl.outlets import open_outlet
from rtspd.io.simulator import simulate_recording
from rtspd.io.xdf import XdfWriter

CHANNELS, RATE, HOP = 64, 500, 20
CONTENDERS = ("relay", "rtspd", "peer")


def _inlet(name: str) -> Any:
    [stream] = liblsl().resolve_byprop("name", name, timeout=120)
    inlet = liblsl().StreamInlet(stream, recover=False)
    inlet.open_stream(30)
    inlet.info(30)
    return inlet


def _loop(name: str, tensors: Tensors | None) -> None:
    """The peer or, with no tensors, the relay: one sample out for each hop in."""
    confine("machine")
    peer = None
    if tensors is not None:
        from benchmarks.peer import PeerLoop
        from rtspd.decoders.threads import use_one_blas_thread

        peer = PeerLoop(tensors, RATE)
        use_one_blas_thread()
    outlet = open_outlet(f"rtspd-{name}", "Probabilities", ["left", "right"], source_id=name)
    inlet = _inlet(name)
    while True:
        samples, stamps = inlet.pull_chunk(60, HOP, as_numpy=True)
        outlet.push_sample(peer.push(samples) if peer else [0.5, 0.5], stamps[-1])
        if peer:
            time.sleep(1e-4)  # Lets the answer leave first, as rtspd does.
            peer.settle()


def _measure(lanes: Sequence[tuple[Any, Any]], hops: Array) -> Array:
    """(lanes, hops) milliseconds. The lanes share each 40 ms period, one after the other."""
    waits, due = np.empty((len(lanes), len(hops))), time.perf_counter()
    for number, hop in enumerate(hops):
        for lane, (outlet, inlet) in enumerate(lanes):
            due += HOP_S / len(lanes)
            time.sleep(max(0.0, due - time.perf_counter()))
            stamps = local_clock() + np.arange(1 - HOP, 1) / RATE
            inlet.flush()
            began = time.perf_counter()
            outlet.push_chunk(hop, stamps[-1])
            answer, _ = inlet.pull_sample(5)
            waits[lane, number] = (
                time.perf_counter() - began if np.isfinite(answer).all() else np.nan
            )
    return 1e3 * waits


@contextmanager
def _under_load(service: Service, session: str, folder: Path, window: Array) -> Iterator[None]:
    """REST requests without pause, a training job, and a WebSocket client that never reads."""
    run = simulate_recording(trials=40, channels=CHANNELS, sample_rate=RATE)
    with XdfWriter(folder / "run.xdf") as file:
        file.write(file.add_stream("eeg", "EEG", run.channels, RATE), run.samples, run.timestamps)
        cues = file.add_stream("cues", "Markers", ["cue"], 0, "string")
        file.write(cues, [[label] for _, label in run.markers], [at for at, _ in run.markers])
    form = {"name": "load", "settings": '{"classifier": {"epochs": 5000}}'}
    upload = {"files": ("run.xdf", (folder / "run.xdf").read_bytes())}
    job = f"/jobs/{service.request('POST', '/jobs', data=form, files=upload)['id']}"
    requests = Request(urlsplit(service.url).port or 0, as_json(window))
    address = f"{service.url.replace('http', 'ws')}/v1/sessions/{session}/ws"
    with (
        beside(requests.repeat, 3600),
        connect(address, max_queue=1, ping_interval=None, close_timeout=0, proxy=None),
    ):
        yield
    assert service.request("GET", job)["state"] == "running", "the load ended early"
    service.request("DELETE", job)


def _rows(condition: str, waits: Array, service: Service, session: str) -> list[list[object]]:
    """The percentiles of the settled hops, and how rtspd's time divides."""
    waits, rows = waits[:, 250:], []
    history = service.request("GET", f"/sessions/{session}/predictions")
    inside = np.array([p["latency_ms"] for p in history if p["status"] != "stale"])[
        -len(waits[1]) :
    ]
    for percentile in (50, 99):
        relay, ours, peer, *split = np.nanpercentile(
            [*waits, inside, waits[1] - inside], percentile, axis=1
        )
        figures = [f"{relay:.2f}", *(f"{ms:.2f} ({ms / relay:.2f}x)" for ms in (ours, peer))]
        rows.append([condition, percentile, *figures, *np.round(split, 2), np.isnan(waits).sum()])
    return rows


def main(device: str) -> None:
    model, hops = model_for(CHANNELS, RATE), hops_for(CHANNELS, RATE)
    names = {who: f"speed-{os.getpid()}-{who}" for who in CONTENDERS}
    outlets = [
        open_outlet(name, "EEG", model.channels, source_id=f"{name}-in", sample_rate=RATE)
        for name in names.values()
    ]
    with ExitStack() as stack:
        service, folder = stack.enter_context(service_with(model))
        stack.enter_context(beside(_loop, names["relay"], None))
        stack.enter_context(beside(_loop, names["peer"], model.tensors))
        spec = {"id": names["rtspd"], "model": "bench", "stream": {"name": names["rtspd"]}}
        service.request("POST", "/sessions", json=spec | {"device": device})
        lanes = [
            (out, _inlet(f"rtspd-{name}"))
            for out, name in zip(outlets, names.values(), strict=True)
        ]
        for outlet in outlets:
            outlet.wait_for_consumers(60)

        rows = _rows("idle", _measure(lanes, hops), service, names["rtspd"])
        with _under_load(service, names["rtspd"], folder, np.concatenate(hops[:50])):
            rows += _rows("under load", _measure(lanes, hops), service, names["rtspd"])
    split = ["in rtspd's worker", "outside it", "refused hops"]
    print_table(["LSL to LSL, ms", "percentile", *CONTENDERS, *split], rows)
