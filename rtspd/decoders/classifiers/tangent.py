"""Logistic regression in the tangent space at the reference."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from rtspd.arrays import Array, Tensors
from rtspd.compiling import compiled
from rtspd.decoders.classifiers.base import Backend, Centred, Classifier, Outline, Shapes
from rtspd.decoders.head import fit_head
from rtspd.engine.logarithm import floored_log, logarithms
from rtspd.engine.signal_check import Usable
from rtspd.geometry.functions import congruence, vectorize

if TYPE_CHECKING:
    import torch

    from rtspd.decoders.gpu.passes import Pass
    from rtspd.decoders.recipe import Recipe


_NO_FLOOR = 1e-30


class TangentClassifier(Classifier):
    kind: Literal["tangent"]
    penalty: float = Field(1.0, gt=0)
    """Strength of the logistic regression's L2 penalty."""

    takes_complex = True

    def fit(self, model: Outline, data: Centred) -> Tensors:
        features, _ = data.through(self.cpu_backend(model.recipe, {}))
        return fit_head(features, data.labels, data.weights, self.penalty).as_tensors()

    def shapes(self, tensors: Mapping[str, Array], bands: int, n: int, n_classes: int) -> Shapes:
        return {}

    def cpu_backend(self, recipe: "Recipe", tensors: Mapping[str, Array]) -> Backend:
        return TangentBackend() if recipe.covariance.analytic == "off" else AnalyticTangentBackend()

    def torch_pass(
        self, recipe: "Recipe", tensors: Mapping[str, Array], device: "torch.device"
    ) -> "Pass":
        from rtspd.decoders.gpu.passes import TangentPass

        return TangentPass(tensors["reference"].shape[-1], recipe.covariance.analytic, device)


class TangentBackend(Backend):
    """Orthonormal coordinates in the tangent space at the reference."""

    def recenter(self, whitener: Array) -> None:
        self._whitener = whitener
        self._floor, self._power = np.full(len(whitener), _NO_FLOOR), np.ones(len(whitener))

    def embed(self, window: Usable) -> tuple[Array, float]:
        return bimap_logeig(window.matrix, self._whitener, self._floor, self._power)


class AnalyticTangentBackend(Backend):
    """The same for ACOV, and for HACOV within the subspace that its structure confines it to."""

    def recenter(self, whitener: Array) -> None:
        self._whitener = whitener

    def embed(self, window: Usable) -> tuple[Array, float]:
        tangent = logarithms(congruence(window.matrix, self._whitener))
        if not np.iscomplexobj(tangent):  # [[A, -B], [B, A]] holds A + iB twice.
            half = tangent.shape[-1] // 2
            tangent = math.sqrt(2) * (tangent[:, :half, :half] + 1j * tangent[:, half:, :half])
        features = vectorize(tangent).ravel()
        return features, float(np.linalg.norm(features))


@compiled
def bimap(matrix: Array, weight: Array) -> Array:
    return np.asarray(weight @ matrix @ weight.T)


@compiled
def bimap_logeig(
    matrices: Array, weights: Array, floor: Array, power: Array
) -> tuple[Array, float]:
    bands, n = weights.shape[:2]
    features = np.empty(bands * n * (n + 1) // 2)
    at = 0
    for band in range(bands):
        logarithm = floored_log(bimap(matrices[band], weights[band]), floor[band])
        off_diagonal = math.sqrt(2) * power[band]
        for i in range(n):
            features[at] = power[band] * logarithm[i, i]
            for j in range(1, n - i):
                features[at + j] = off_diagonal * logarithm[i, i + j]
            at += n - i
    return features, np.sqrt(np.dot(features, features))
