"""The affine-invariant metric (Pennec, Fillard and Ayache, 2006).

The textbook formulas pass through a^(-1/2) b a^(-1/2), whose condition number is the product of
both, so its small eigenvalues can come out negative. These work on Cholesky factors instead.
"""

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.functions import (
    adjoint,
    cholesky,
    compose,
    congruence,
    gram,
    gram_spectrum,
    invsqrtm,
    sqrtm,
    unvectorize,
    vectorize,
    whiten,
)
from rtspd.geometry.interface import Metric, frobenius, weighted_sum

_MEAN_TOLERANCE = 1e-9
_MEAN_ITERATIONS = 100


class AffineInvariant(Metric):
    """d(a, b) = |log(a^(-1/2) b a^(-1/2))|, unchanged by any mixing of the channels."""

    name = "affine-invariant"

    def distance(self, a: Array, b: Array) -> Array:
        ratio = np.linalg.solve(cholesky(a), cholesky(b))
        singular = np.linalg.svd(ratio, compute_uv=False)
        length: Array = 2 * np.linalg.norm(np.log(singular), axis=-1)
        return length

    def geodesic(self, a: Array, b: Array, t: float) -> Array:
        values, basis = _diagonalize(a, b)
        return gram(basis * values[..., None, :] ** (t / 2))

    def log(self, base: Array, point: Array) -> Array:
        values, basis = _diagonalize(base, point)
        return compose(np.log(values), basis)

    def exp(self, base: Array, tangent: Array) -> Array:
        factor = cholesky(base)
        values, vectors = np.linalg.eigh(whiten(tangent, factor))
        return gram(factor @ vectors * np.exp(values / 2)[..., None, :])

    def transport(self, tangent: Array, start: Array, end: Array) -> Array:
        # (end start^-1)^(1/2) maps the factor of `start` to the factor of `end` nearest to it.
        old, new = cholesky(start), cholesky(end)
        left, _, right = np.linalg.svd(np.linalg.solve(old, new))
        return congruence(whiten(tangent, old), new @ adjoint(left @ right))

    def coordinates(self, base: Array, tangent: Array) -> Array:
        return vectorize(congruence(tangent, invsqrtm(base)))

    def tangent(self, base: Array, coordinates: Array) -> Array:
        hermitian = coordinates.shape[-1] == base.shape[-1] ** 2 > 1
        return congruence(unvectorize(coordinates, hermitian), sqrtm(base))

    def _mean(self, points: Array, weights: Array) -> Array:
        """Gradient descent with Barzilai-Borwein steps.

        The estimate's factor is carried along, so the points stay whitened and two successive
        gradients can be compared without a transport.
        """
        factor = cholesky(weighted_sum(weights, points))
        whitened = np.linalg.solve(factor, cholesky(points))
        descent, step, noise = _descent(whitened, weights)
        for _ in range(_MEAN_ITERATIONS):
            if (frobenius(descent) < _MEAN_TOLERANCE + noise).all():
                break
            values, vectors = np.linalg.eigh(descent)
            half = np.exp(values * step[..., None] / 2)
            factor = factor @ compose(half, vectors)
            whitened = compose(1 / half, vectors) @ whitened
            previous = descent
            descent, safe_step, noise = _descent(whitened, weights)
            step = np.clip(step * _secant_ratio(previous, descent), safe_step / 2, 1)
        return gram(factor)


def _diagonalize(a: Array, b: Array) -> tuple[Array, Array]:
    """Values and a basis with a = basis basis^H and b = basis diag(values) basis^H."""
    factor = cholesky(a)
    values, vectors = gram_spectrum(np.linalg.solve(factor, cholesky(b)))
    return values, factor @ vectors


def _descent(whitened: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The mean logarithm, a step that the curvature allows, and the rounding error to expect."""
    values, vectors = gram_spectrum(whitened)
    logs = np.log(values)
    spread = np.maximum(logs[..., -1] - logs[..., 0], 1e-6) / 2
    curvature = weighted_sum(weights, spread / np.tanh(spread))
    noise = np.finfo(values.dtype).eps * weighted_sum(weights, 10 + np.exp(spread))
    return weighted_sum(weights, compose(logs, vectors)), 2 / (1 + curvature), noise


def _secant_ratio(previous: Array, current: Array) -> Array:
    """By how much the last step should have been longer to cancel the gradient along it."""
    before = frobenius(previous) ** 2
    removed = before - np.sum(previous.conj() * current, axis=(-2, -1)).real
    ratio: Array = np.divide(before, removed, out=np.ones_like(before), where=removed > 0)
    return ratio
