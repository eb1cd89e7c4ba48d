"""Metrics that are Euclidean in some chart: Euclidean, log-Euclidean (Arsigny, Fillard, Pennec
and Ayache, 2007) and log-Cholesky (Lin, 2019).
"""

import math
from abc import abstractmethod

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.functions import (
    adjoint,
    cholesky,
    congruence,
    diagonal,
    expm,
    gram,
    logarithmic_means,
    logm,
    spectrum,
    symmetrize,
    unvectorize,
    vectorize,
    whiten,
)
from rtspd.geometry.interface import Metric, frobenius, weighted_sum


class FlatMetric(Metric):
    """A subclass supplies a chart onto Hermitian matrices, and its differential."""

    @abstractmethod
    def chart(self, point: Array) -> Array:
        """The image of `point`, where the Frobenius norm measures distance."""

    @abstractmethod
    def unchart(self, image: Array) -> Array:
        """The inverse of `chart`."""

    @abstractmethod
    def _push(self, base: Array, tangent: Array) -> Array:
        """The differential of `chart` at `base`."""

    @abstractmethod
    def _pull(self, base: Array, velocity: Array) -> Array:
        """The inverse of `_push`."""

    def distance(self, a: Array, b: Array) -> Array:
        return frobenius(self.chart(a) - self.chart(b))

    def geodesic(self, a: Array, b: Array, t: float) -> Array:
        return self.unchart((1 - t) * self.chart(a) + t * self.chart(b))

    def log(self, base: Array, point: Array) -> Array:
        return self._pull(base, self.chart(point) - self.chart(base))

    def exp(self, base: Array, tangent: Array) -> Array:
        return self.unchart(self.chart(base) + self._push(base, tangent))

    def transport(self, tangent: Array, start: Array, end: Array) -> Array:
        return self._pull(end, self._push(start, tangent))

    def coordinates(self, base: Array, tangent: Array) -> Array:
        return vectorize(self._push(base, tangent))

    def tangent(self, base: Array, coordinates: Array) -> Array:
        hermitian = coordinates.shape[-1] == base.shape[-1] ** 2 > 1
        return self._pull(base, unvectorize(coordinates, hermitian))

    def _mean(self, points: Array, weights: Array) -> Array:
        return self.unchart(weighted_sum(weights, self.chart(points)))


class Euclidean(FlatMetric):
    """d(a, b) = |a - b|. Its `exp` can leave the positive definite matrices."""

    name = "euclidean"

    def chart(self, point: Array) -> Array:
        return point

    def unchart(self, image: Array) -> Array:
        return image

    def _push(self, base: Array, tangent: Array) -> Array:
        same: Array = tangent + np.zeros_like(base)  # broadcasts, as the other metrics do
        return same

    def _pull(self, base: Array, velocity: Array) -> Array:
        return self._push(base, velocity)


class LogEuclidean(FlatMetric):
    """d(a, b) = |log a - log b|, unchanged by rotation, scaling and inversion."""

    name = "log-euclidean"

    def chart(self, point: Array) -> Array:
        return logm(point)

    def unchart(self, image: Array) -> Array:
        return expm(image)

    def _push(self, base: Array, tangent: Array) -> Array:
        values, vectors = spectrum(base)
        inner = congruence(tangent, adjoint(vectors))
        return congruence(inner / logarithmic_means(values), vectors)

    def _pull(self, base: Array, velocity: Array) -> Array:
        values, vectors = spectrum(base)
        inner = congruence(velocity, adjoint(vectors))
        return congruence(inner * logarithmic_means(values), vectors)


class LogCholesky(FlatMetric):
    """Euclidean in a Cholesky factor's strict triangle and the logarithm of its diagonal.

    It needs no eigendecomposition, but depends on the order and the unit of the channels.
    """

    name = "log-cholesky"

    def chart(self, point: Array) -> Array:
        factor = cholesky(point)
        return _fold(factor, np.log(diagonal(factor)))

    def unchart(self, image: Array) -> Array:
        return gram(_unfold(image, np.exp(diagonal(image))))

    def _push(self, base: Array, tangent: Array) -> Array:
        factor = cholesky(base)
        whitened = whiten(tangent, factor)
        rates = diagonal(whitened) / 2
        return _fold(factor @ (np.tril(whitened, -1) + _diagonal_matrix(rates)), rates)

    def _pull(self, base: Array, velocity: Array) -> Array:
        factor = cholesky(base)
        change = _unfold(velocity, diagonal(velocity) * diagonal(factor))
        return 2 * symmetrize(change @ adjoint(factor))


def _diagonal_matrix(values: Array) -> Array:
    matrix: Array = values[..., None] * np.eye(values.shape[-1])
    return matrix


def _fold(lower: Array, on_diagonal: Array) -> Array:
    """The Hermitian matrix as long as the strict triangle of `lower` with a new diagonal."""
    folded: Array = math.sqrt(2) * symmetrize(np.tril(lower, -1)) + _diagonal_matrix(on_diagonal)
    return folded


def _unfold(image: Array, on_diagonal: Array) -> Array:
    lower: Array = math.sqrt(2) * np.tril(image, -1) + _diagonal_matrix(on_diagonal)
    return lower
