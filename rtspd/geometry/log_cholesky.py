"""The log-Cholesky metric (Lin, 2019)."""

import math

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.flat import FlatMetric
from rtspd.geometry.functions import adjoint, cholesky, diagonal, gram, symmetrize, whiten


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
