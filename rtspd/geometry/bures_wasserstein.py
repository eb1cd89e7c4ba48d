"""The Bures-Wasserstein metric (Bhatia, Jain and Lim, 2019).

It is the Euclidean geometry of factors f with a = f f^H, up to a rotation of f. Working on the
factors avoids the cancellation in tr a + tr b - 2 tr (a b)^(1/2) between nearby matrices.
"""

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.functions import (
    adjoint,
    cholesky,
    congruence,
    gram,
    spectrum,
    symmetrize,
    unvectorize,
    vectorize,
)
from rtspd.geometry.interface import Metric, frobenius, weighted_sum

_MEAN_TOLERANCE = 1e-11
_MEAN_ITERATIONS = 500


class BuresWasserstein(Metric):
    """The 2-Wasserstein distance between centred Gaussians, unchanged by rotation."""

    name = "bures-wasserstein"

    def distance(self, a: Array, b: Array) -> Array:
        return frobenius(_segment(a, b)[1])

    def geodesic(self, a: Array, b: Array, t: float) -> Array:
        factor, direction = _segment(a, b)
        return gram(factor + t * direction)

    def log(self, base: Array, point: Array) -> Array:
        return _project(*_segment(base, point))

    def exp(self, base: Array, tangent: Array) -> Array:
        factor = cholesky(base)
        return gram(factor + _lift(factor, tangent))

    def transport(self, tangent: Array, start: Array, end: Array) -> Array:
        """Integrates the transport equation, which has a closed form only if the ends commute."""
        from scipy.integrate import solve_ivp

        factor, direction = _segment(start, end)
        lifted = _lift(factor, tangent) + np.zeros_like(direction)
        size = frobenius(lifted)[..., None, None] + np.finfo(float).tiny

        def rate(t: float, flat: Array) -> Array:
            return _turning(factor + t * direction, direction, flat.reshape(lifted.shape)).ravel()

        path = solve_ivp(rate, (0, 1), (lifted / size).ravel(), "DOP853", rtol=1e-9, atol=1e-11)
        return _project(factor + direction, size * path.y[:, -1].reshape(lifted.shape))

    def coordinates(self, base: Array, tangent: Array) -> Array:
        values, vectors = spectrum(base)
        inner = congruence(tangent, adjoint(vectors)) / np.sqrt(2 * _pair_sums(values))
        return vectorize(congruence(inner, vectors))

    def tangent(self, base: Array, coordinates: Array) -> Array:
        hermitian = coordinates.shape[-1] == base.shape[-1] ** 2 > 1
        values, vectors = spectrum(base)
        inner = congruence(unvectorize(coordinates, hermitian), adjoint(vectors))
        return congruence(inner * np.sqrt(2 * _pair_sums(values)), vectors)

    def _mean(self, points: Array, weights: Array) -> Array:
        """Generalised Procrustes analysis: align the factors with their average, and repeat."""
        factors = cholesky(points)
        mean = cholesky(weighted_sum(weights, points))
        for _ in range(_MEAN_ITERATIONS):
            previous, mean = mean, weighted_sum(weights, _align(factors, mean))
            if (frobenius(mean - previous) < _MEAN_TOLERANCE * frobenius(mean)).all():
                break
        return gram(mean)


def _align(factor: Array, target: Array) -> Array:
    """The rotation of `factor` that is nearest to `target`."""
    left, _, right = np.linalg.svd(adjoint(factor) @ target)
    aligned: Array = factor @ left @ right
    return aligned


def _segment(a: Array, b: Array) -> tuple[Array, Array]:
    """A factor of `a`, and the shortest step from it to a factor of `b`."""
    factor = cholesky(a)
    return factor, _align(cholesky(b), factor) - factor


def _pair_sums(values: Array) -> Array:
    sums: Array = values[..., :, None] + values[..., None, :]
    return sums


def _project(factor: Array, velocity: Array) -> Array:
    """How fast factor factor^H changes when the factor moves with `velocity`."""
    return 2 * symmetrize(velocity @ adjoint(factor))


def _lift(factor: Array, tangent: Array) -> Array:
    """The smallest velocity of the factor that `_project` maps to `tangent`."""
    left, singular, right = np.linalg.svd(factor)
    inner = congruence(tangent, adjoint(left)) / _pair_sums(singular**2)
    lifted: Array = left @ (inner * singular[..., None, :]) @ right
    return lifted


def _turning(factor: Array, direction: Array, lifted: Array) -> Array:
    """The pure rotation of the factor that keeps `lifted` horizontal as the factor moves."""
    left, singular, right = np.linalg.svd(factor)
    twist = right @ adjoint(lifted) @ direction @ adjoint(right)
    spin = (twist - adjoint(twist)) / _pair_sums(singular**2)
    rate: Array = left @ (singular[..., :, None] * spin) @ right
    return rate
