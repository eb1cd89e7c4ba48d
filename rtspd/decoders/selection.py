"""Choosing the back end for a recipe and a device. Torch is imported only if one needs it."""

import statistics
from collections.abc import Mapping
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders import cpu
from rtspd.decoders.backend import Backend
from rtspd.decoders.devices import may_have_gpu, torch_device
from rtspd.decoders.folding import fold
from rtspd.decoders.gpu.fallback import WithFallback
from rtspd.decoders.recipe import Device, Recipe
from rtspd.engine.screening import Usable
from rtspd.geometry.functions import congruence, invsqrtm, sqrtm

if TYPE_CHECKING:
    import torch

_ROUNDS = 15
_cpu_is_faster: dict[tuple[Recipe, tuple[int, ...]], bool] = {}
"""Timed once in a process, so that a decoder gets the device that it was rehearsed on."""


def build_backend(recipe: Recipe, tensors: Mapping[str, Array], device: Device) -> Backend:
    """A back end that still has to be given its whitener."""
    if device == "cpu" or (device == "auto" and not may_have_gpu()):
        return _cpu_backend(recipe, tensors)
    target, tuned = torch_device(device), _cpu_backend(recipe, tensors)
    key = recipe, tensors["reference"].shape
    if device == "auto" and (target.type == "cpu" or _cpu_is_faster.get(key)):
        return tuned

    from rtspd.decoders.gpu.passes import MDM_METRICS

    if recipe.classifier.kind == "mdm" and recipe.classifier.metric not in MDM_METRICS:
        if device == "cuda":
            tuned.note = f"MDM with the {recipe.classifier.metric} metric runs only on the CPU."
        return tuned

    backend = WithFallback(lambda: torch_backend(recipe, tensors, target), tuned)
    # This also captures the graph and loads the fallback's code, so no live hop waits for either.
    on_gpu, on_cpu = _seconds_a_window([backend, tuned], tensors)
    if device == "auto" and backend.note is None:
        return tuned if _cpu_is_faster.setdefault(key, on_cpu <= on_gpu) else backend
    return backend


def torch_backend(recipe: Recipe, tensors: Mapping[str, Array], device: "torch.device") -> Backend:
    """The back end that a GPU runs, on any torch device and with no fallback."""
    if recipe.classifier.kind == "zoo":
        from rtspd.decoders.zoo.backend import ZooBackend

        return ZooBackend(recipe, recipe.classifier, tensors, device)

    from rtspd.decoders.gpu.backend import TorchBackend
    from rtspd.decoders.gpu.passes import build_pass

    return TorchBackend(build_pass(recipe, tensors, device), device)


def _cpu_backend(recipe: Recipe, tensors: Mapping[str, Array]) -> Backend:
    classifier = recipe.classifier
    if classifier.kind == "spdnet":
        return cpu.SPDNetBackend(fold(classifier, tensors))
    if classifier.kind == "mdm":
        return cpu.MDMBackend(tensors["class_means"], classifier.metric)
    if classifier.kind == "zoo":
        return torch_backend(recipe, tensors, torch_device("cpu"))
    analytic = recipe.covariance.analytic != "off"
    return cpu.AnalyticTangentBackend() if analytic else cpu.TangentBackend()


def _seconds_a_window(backends: list[Backend], tensors: Mapping[str, Array]) -> list[float]:
    """The median time of each. They take turns, so that the machine's load falls on all alike."""
    window = _typical_window(tensors)
    times: list[list[float]] = [[] for _ in backends]
    for backend in backends:
        backend.recenter(invsqrtm(tensors["reference"]))
    for _ in range(_ROUNDS):
        for backend, own in zip(backends, times, strict=True):
            started = perf_counter()
            backend.embed(window)
            own.append(perf_counter() - started)
    return [statistics.median(own) for own in times]


def _typical_window(tensors: Mapping[str, Array]) -> Usable:
    """Noise that scatters about the reference, as the CPU's time depends on how far it lies."""
    rng, reference = np.random.default_rng(0), tensors["reference"]
    bands, n, _ = reference.shape
    noise = rng.standard_normal((bands, n, 4 * n))
    matrix = np.ascontiguousarray(congruence(noise @ noise.mT / (4 * n), sqrtm(reference)))
    if "zoo.samples" not in tensors:
        return Usable(matrix, 1.0, None, None)
    level = tensors["zoo.level"].item() if "zoo.level" in tensors else 1.0
    shape = bands, int(tensors["zoo.samples"].item()), tensors["covariance"].shape[-1]
    return Usable(matrix, level, level**0.5 * rng.standard_normal(shape), None)
