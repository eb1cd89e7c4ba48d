"""Samples to probabilities in one process, and the processor time that all the work takes."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.peer import PeerLoop
from benchmarks.speed.bench import HOP_S, hops_for, model_for
from rtspd.arrays import Array
from rtspd.cli.output import console, print_table

SIZES = ((8, 250), (22, 250), (64, 500), (128, 1000), (256, 1000))
_TURN = 52
"""Hops that each contender runs before the next has its turn: four moves of the mean."""


def race(contenders: Sequence[Any], hops: Array, warm_up: int) -> tuple[Array, Array]:
    """For each contender, its median ms to an answer, and its CPU ms for a second of signal."""
    waits: list[list[float]] = [[] for _ in contenders]
    cpu_s = np.zeros(len(contenders))
    for contender in contenders:
        for hop in hops[:warm_up]:
            contender.push(hop)
    for start in range(warm_up, len(hops), _TURN):
        for number, contender in enumerate(contenders):
            cpu_s[number] -= time.process_time()
            for hop in hops[start : start + _TURN]:
                began = time.perf_counter()
                answer = contender.push(hop)
                waits[number].append(time.perf_counter() - began)
                contender.settle()
                assert getattr(answer[-1], "status", "ok") == "ok", "a refusal would flatter"
            cpu_s[number] += time.process_time()
    return 1e3 * np.median(waits, axis=1), 1e3 * cpu_s / (HOP_S * (len(hops) - warm_up))


def main(device: str) -> None:
    rows, settings = [], {"device": device}
    for channels, rate in SIZES:
        model = model_for(channels, rate)
        decoder = model.stream(settings=settings)
        contenders = [decoder, PeerLoop(model.tensors, rate)]
        (ours, theirs), (our_cpu, their_cpu) = race(contenders, hops_for(channels, rate), 75)
        stages = ", ".join(f"{name} {1e6 * s:.0f}" for name, s in decoder.stage_seconds.items())
        rows.append(
            [
                f"{channels} / {rate}",
                *(f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}x"),
                *(f"{our_cpu:.1f}", f"{their_cpu:.0f}", f"{their_cpu / our_cpu:.1f}x"),
                stages,
            ]
        )
    header = ["channels / Hz", "ms", "peer", "ratio", "CPU ms/s", "peer", "ratio", "last hop, µs"]
    print_table(header, rows)

    decoders = [model_for(64, 500, window_s).stream(settings=settings) for window_s in (2.0, 20.0)]
    (short, long), _ = race(decoders, hops_for(64, 500), 525)
    console.print(
        f"A 20 s window against a 2 s one: {long:.3f} / {short:.3f} ms = {long / short:.2f}x"
    )
