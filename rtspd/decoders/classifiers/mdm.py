"""Minimum distance to the mean of each class."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.decoders.classifiers.base import Backend, Centred, Classifier, Outline, Shapes
from rtspd.decoders.head import Head
from rtspd.engine.logarithm import logarithms
from rtspd.engine.signal_check import Usable
from rtspd.geometry.functions import congruence, invsqrtm
from rtspd.geometry.metrics import MetricName, get_metric

if TYPE_CHECKING:
    import torch

    from rtspd.decoders.gpu.passes import Pass
    from rtspd.decoders.recipe import Recipe


MDM_METRICS = ("affine-invariant", "log-euclidean", "euclidean")
"""Those that run on a GPU. The others need a factorisation of each window."""


class MDMClassifier(Classifier):
    kind: Literal["mdm"]
    metric: MetricName = "affine-invariant"

    positive_definite = ("class_means",)
    takes_complex = True

    def fit(self, model: Outline, data: Centred) -> Tensors:
        metric, matrices, n_classes = get_metric(self.metric), data.matrices, len(model.classes)
        means = np.stack([metric.mean(matrices[data.labels == k]) for k in range(n_classes)])
        return {"class_means": means} | Head.identity(n_classes).as_tensors()

    def shapes(self, tensors: Mapping[str, Array], bands: int, n: int, n_classes: int) -> Shapes:
        return {"class_means": (n_classes, bands, n, n)}

    def cpu_backend(self, recipe: "Recipe", tensors: Mapping[str, Array]) -> Backend:
        return MDMBackend(tensors["class_means"], self.metric)

    def check(self, recipe: "Recipe") -> None:
        recipe.require_complex_metric(self.metric)

    def why_not_gpu(self) -> str | None:
        lacking = self.metric not in MDM_METRICS
        return f"MDM with the {self.metric} metric runs only on the CPU." if lacking else None

    def torch_pass(
        self, recipe: "Recipe", tensors: Mapping[str, Array], device: "torch.device"
    ) -> "Pass":
        from rtspd.decoders.gpu.passes import MDMPass

        return MDMPass(tensors["class_means"], self.metric, device)


class MDMBackend(Backend):
    """Minus the squared distance to each of the (classes, bands, n, n) whitened class means."""

    def __init__(self, means: Array, metric: MetricName) -> None:
        self._means, self._metric = means, get_metric(metric)
        self._class_whiteners = invsqrtm(means) if metric == "affine-invariant" else None

    def recenter(self, whitener: Array) -> None:
        both = self._class_whiteners
        self._whitener = whitener if both is None else both @ whitener

    def embed(self, window: Usable) -> tuple[Array, float]:
        whitened = congruence(window.matrix, self._whitener)
        if self._class_whiteners is None:
            squared = (self._metric.distance(whitened, self._means) ** 2).sum(axis=-1)
        else:
            squared = np.array([np.linalg.norm(logarithms(each)) ** 2 for each in whitened])
        return -squared, math.sqrt(squared.min())
