"""Choosing the back end for a recipe and a device. Torch is imported only if one needs it."""

import copy
import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.classifiers.base import Backend
from rtspd.decoders.devices import Device, may_have_gpu, torch_device
from rtspd.decoders.recipe import Recipe
from rtspd.engine.signal_check import Usable
from rtspd.geometry.functions import congruence, invsqrtm, sqrtm

if TYPE_CHECKING:
    import torch

_ROUNDS = 15
_cpu_is_faster: dict[tuple[Recipe, tuple[int, ...]], bool] = {}
"""Timed once in a process, so that a decoder gets the device that it was rehearsed on."""


def build_backend(recipe: Recipe, tensors: Mapping[str, Array], device: Device) -> Backend:
    """A back end that still has to be given its whitener."""
    if device == "cpu" or (device == "auto" and not may_have_gpu()):
        return recipe.classifier.cpu_backend(recipe, tensors)
    target, tuned = torch_device(device), recipe.classifier.cpu_backend(recipe, tensors)
    key = recipe, tensors["reference"].shape
    if device == "auto" and (target.type == "cpu" or _cpu_is_faster.get(key)):
        return tuned

    if reason := recipe.classifier.why_not_gpu():
        tuned.note = reason if device == "cuda" else None
        return tuned

    backend = WithFallback(lambda: torch_backend(recipe, tensors, target), tuned)
    # This also captures the graph and loads the fallback's code, so no live hop waits for either.
    on_gpu, on_cpu = _seconds_a_window([backend, tuned], recipe, tensors)
    if device == "auto" and backend.note is None:
        return tuned if _cpu_is_faster.setdefault(key, on_cpu <= on_gpu) else backend
    return backend


def torch_backend(recipe: Recipe, tensors: Mapping[str, Array], device: "torch.device") -> Backend:
    """The back end that a GPU runs, on any torch device and with no fallback."""
    return recipe.classifier.torch_backend(recipe, tensors, device)


def _seconds_a_window(
    backends: list[Backend], recipe: Recipe, tensors: Mapping[str, Array]
) -> list[float]:
    """The median time of each. They take turns, so that the machine's load falls on all alike."""
    window = _typical_window(tensors, recipe.classifier.window_samples(tensors))
    times: list[list[float]] = [[] for _ in backends]
    for backend in backends:
        backend.recenter(invsqrtm(tensors["reference"]))
    for _ in range(_ROUNDS):
        for backend, own in zip(backends, times, strict=True):
            started = perf_counter()
            backend.embed(window)
            own.append(perf_counter() - started)
    return [statistics.median(own) for own in times]


def _typical_window(tensors: Mapping[str, Array], n_samples: int | None) -> Usable:
    """Noise that scatters about the reference, as the CPU's time depends on how far it lies."""
    rng, reference = np.random.default_rng(0), tensors["reference"]
    bands, n, _ = reference.shape
    noise = rng.standard_normal((bands, n, 4 * n))
    matrix = np.ascontiguousarray(congruence(noise @ noise.mT / (4 * n), sqrtm(reference)))
    if n_samples is None:
        return Usable(matrix, 1.0, None, None)
    level = tensors["zoo.level"].item() if "zoo.level" in tensors else 1.0
    shape = bands, n_samples, tensors["covariance"].shape[-1]
    return Usable(matrix, level, level**0.5 * rng.standard_normal(shape), None)


class WithFallback(Backend):
    """The CPU answers the windows that the GPU flags, and all of them once the GPU has failed.

    Torch reports a device's failures as `RuntimeError`, lack of memory among them.
    """

    def __init__(self, build: Callable[[], Backend], cpu: Backend) -> None:
        self._cpu = cpu
        self._gpu: Backend | None = None
        try:
            self._gpu = build()
            self.device = self._gpu.device
        except RuntimeError as error:
            self._give_up(error)

    def recenter(self, whitener: Array) -> None:
        # Copies, because a shallow copy of this back end still shares both with the original.
        self._cpu = _recentered(self._cpu, whitener)
        if gpu := self._gpu:
            try:
                self._gpu = _recentered(gpu, whitener)
            except RuntimeError as error:
                self._give_up(error)

    def embed(self, window: Usable) -> tuple[Array, float]:
        return self.embed_all([window])[0]

    def embed_all(self, windows: Sequence[Usable]) -> list[tuple[Array, float]]:
        if gpu := self._gpu:
            try:
                answers = gpu.embed_all(windows)
            except RuntimeError as error:
                self._give_up(error)
            else:
                self.note = self.note or gpu.note
                return [
                    self._cpu.embed(window) if math.isnan(answer[1]) else answer
                    for window, answer in zip(windows, answers, strict=True)
                ]
        return self._cpu.embed_all(windows)

    def _give_up(self, error: RuntimeError) -> None:
        said = str(error).partition("\n")[0]
        full = "out of memory" in said or "ALLOC_FAILED" in said
        cause = "ran out of memory" if full else f"failed ({said})"
        self._gpu, self.device = None, "cpu"
        self.note = f"The GPU {cause}, so decoding fell back to the CPU."


def _recentered(backend: Backend, whitener: Array) -> Backend:
    backend = copy.copy(backend)
    backend.recenter(whitener)
    return backend
