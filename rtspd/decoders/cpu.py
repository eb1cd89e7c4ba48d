"""The tuned CPU back ends. None of them imports torch."""

import math

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled
from rtspd.decoders.backend import Backend
from rtspd.decoders.folding import FoldedNet
from rtspd.engine.logarithm import floored_log, logarithms, map_spectrum
from rtspd.engine.screening import Usable
from rtspd.geometry.functions import congruence, invsqrtm, vectorize
from rtspd.geometry.metrics import MetricName, get_metric

_NO_FLOOR = 1e-30


class SPDNetBackend(Backend):
    """The whitener is folded into the first BiMap, and the last ReEig is fused with LogEig."""

    def __init__(self, net: FoldedNet) -> None:
        self._net = net

    def recenter(self, whitener: Array) -> None:
        first, *rest = self._net.bimaps
        *self._hidden, self._last = first @ whitener, *rest

    def embed(self, window: Usable) -> tuple[Array, float]:
        matrices, net = window.matrix, self._net
        for weights in self._hidden:
            matrices = _bimap_reeig(matrices, weights, net.floor)
        return _bimap_logeig(matrices, self._last, net.last_floor, net.power)


class TangentBackend(Backend):
    """Orthonormal coordinates in the tangent space at the reference."""

    def recenter(self, whitener: Array) -> None:
        self._whitener = whitener
        self._floor, self._power = np.full(len(whitener), _NO_FLOOR), np.ones(len(whitener))

    def embed(self, window: Usable) -> tuple[Array, float]:
        return _bimap_logeig(window.matrix, self._whitener, self._floor, self._power)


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


@compiled
def _bimap(matrix: Array, weight: Array) -> Array:
    return np.asarray(weight @ matrix @ weight.T)


@compiled
def _bimap_reeig(matrices: Array, weights: Array, floor: float) -> Array:
    out = np.empty((len(weights), weights.shape[1], weights.shape[1]))
    for band in range(len(weights)):
        out[band] = map_spectrum(_bimap(matrices[band], weights[band]), floor, False)
    return out


@compiled
def _bimap_logeig(
    matrices: Array, weights: Array, floor: Array, power: Array
) -> tuple[Array, float]:
    bands, n = weights.shape[:2]
    features = np.empty(bands * n * (n + 1) // 2)
    at = 0
    for band in range(bands):
        logarithm = floored_log(_bimap(matrices[band], weights[band]), floor[band])
        off_diagonal = math.sqrt(2) * power[band]
        for i in range(n):
            features[at] = power[band] * logarithm[i, i]
            for j in range(1, n - i):
                features[at + j] = off_diagonal * logarithm[i, i + j]
            at += n - i
    return features, np.sqrt(np.dot(features, features))
