"""The quotient geometry of correlation matrices (Ding, 2023, section 2.4).

A correlation matrix c stands for its fibre: every covariance d c d with d positive and diagonal.
A direction along the fibre is vertical, and one at right angles to it is horizontal. The geometry
is the affine-invariant one, restricted to horizontal directions.
"""

import math

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import InputError
from rtspd.geometry.affine import AffineInvariant
from rtspd.geometry.flat import Euclidean
from rtspd.geometry.functions import (
    adjoint,
    cholesky,
    compose,
    congruence,
    correlation,
    diagonal,
    gram_spectrum,
    logarithmic_means,
    symmetrize,
    unvectorize,
    vectorize,
    whiten,
)
from rtspd.geometry.interface import Metric

_AFFINE = AffineInvariant()
_TOLERANCE = 1e-7
_ITERATIONS = 100
_BLOCK = 128  # matrices aligned at once; each takes n^3 of memory


class Quotient(Metric):
    """d(a, b) = the least affine-invariant distance from a to any d b d. Channel gains drop out.

    Real matrices only. A covariance counts as its correlation matrix, points come back with a
    unit diagonal, and tangent vectors have a zero diagonal.
    """

    name = "quotient"

    def distance(self, a: Array, b: Array) -> Array:
        return _AFFINE.distance(a, align(b, a))

    def geodesic(self, a: Array, b: Array, t: float) -> Array:
        return correlation(_AFFINE.geodesic(a, align(b, a), t))

    def log(self, base: Array, point: Array) -> Array:
        base = correlation(base)
        return _submerse(base, _AFFINE.log(base, align(point, base)))

    def exp(self, base: Array, tangent: Array) -> Array:
        base = correlation(base)
        frame = cholesky(base)
        lifted = unvectorize(_lift(tangent, frame, _vertical(frame)))
        return correlation(_AFFINE.exp(base, congruence(lifted, frame)))

    def transport(self, tangent: Array, start: Array, end: Array) -> Array:
        """Affine-invariant transport, then the least rotation back to the horizontal.

        The thesis projects instead of rotating, which shortens vectors. Both approximate the
        Levi-Civita transport, which has no closed form.
        """
        start, end = correlation(start), correlation(end)
        old = cholesky(start)
        left, _, right = np.linalg.svd(np.linalg.solve(old, cholesky(align(end, start))))
        new = cholesky(end) @ adjoint(left @ right)
        vertical = _vertical(old)
        moved = _rotate(_lift(tangent, old, vertical), vertical, _vertical(new))
        return _submerse(end, congruence(unvectorize(moved), new))

    def coordinates(self, base: Array, tangent: Array) -> Array:
        """One coordinate for each pair of channels, (..., n(n-1)/2), carried from the identity."""
        n = base.shape[-1]
        return _pair_coordinates(self.transport(tangent, base, np.eye(n)))

    def tangent(self, base: Array, coordinates: Array) -> Array:
        n = base.shape[-1]
        return self.transport(_hollow_matrix(coordinates, n), np.eye(n), base)

    def _mean(self, points: Array, weights: Array) -> Array:
        """Alternate between sliding the points along their fibres and averaging them."""
        mean = _AFFINE.mean(correlation(points), weights)
        for _ in range(_ITERATIONS):
            points = align(points, mean)
            previous, mean = mean, _AFFINE.mean(points, weights)
            if (_AFFINE.distance(previous, mean) < 10 * _TOLERANCE).all():
                break
        return correlation(mean)


class EuclideanCorrelation(Euclidean):
    """The straight-line geometry of correlation matrices, to set beside the quotient one."""

    name = "euclidean-correlation"

    def chart(self, point: Array) -> Array:
        return correlation(point)

    def coordinates(self, base: Array, tangent: Array) -> Array:
        return _pair_coordinates(self._push(base, tangent))

    def tangent(self, base: Array, coordinates: Array) -> Array:
        return self._pull(base, _hollow_matrix(coordinates, base.shape[-1]))


def _pair_coordinates(hollow: Array) -> Array:
    """Orthonormal coordinates (..., n(n-1)/2) of symmetric matrices with a zero diagonal."""
    rows, columns = np.triu_indices(hollow.shape[-1], 1)
    coordinates: Array = math.sqrt(2) * hollow[..., rows, columns]
    return coordinates


def _hollow_matrix(coordinates: Array, n: int) -> Array:
    """The inverse of `_pair_coordinates`."""
    rows, columns = np.triu_indices(n, 1)
    hollow = np.zeros((*coordinates.shape[:-1], n, n))
    hollow[..., rows, columns] = hollow[..., columns, rows] = coordinates / math.sqrt(2)
    return hollow


def align(point: Array, target: Array) -> Array:
    """The matrix d `point` d that is nearest to `target`, by damped Newton steps on log d."""
    if np.iscomplexobj(point) or np.iscomplexobj(target):
        raise InputError("The quotient metric takes real matrices. Use affine-invariant instead.")
    own, fixed = np.broadcast_arrays(cholesky(point), cholesky(target))
    shape, n = own.shape, own.shape[-1]
    own, fixed = own.reshape(-1, n, n), fixed.reshape(-1, n, n)
    gains = np.empty((len(own), n))
    for start in range(0, len(own), _BLOCK):
        block = slice(start, start + _BLOCK)
        gains[block] = _best_log_gains(own[block], fixed[block])
    scale = np.exp(gains).reshape(shape[:-1])
    aligned: Array = point * (scale[..., :, None] * scale[..., None, :])
    return aligned


def _best_log_gains(own: Array, fixed: Array) -> Array:
    """log d (k, n), from the factors (k, n, n) of the points and of their targets."""
    # Start from equal variances, so that the result does not depend on the points' own gains.
    gains = np.log(np.linalg.norm(fixed, axis=-1) / np.linalg.norm(own, axis=-1))
    cost, step = _newton(own, fixed, gains)
    for _ in range(_ITERATIONS):
        busy = np.flatnonzero(np.abs(step).max(axis=-1) > _TOLERANCE)
        if not len(busy):
            break
        trial_cost, trial_step = _newton(own[busy], fixed[busy], gains[busy] + step[busy])
        better = trial_cost <= cost[busy] * (1 + 1e-12)
        moved = busy[better]
        gains[moved] += step[moved]
        cost[moved], step[moved] = trial_cost[better], trial_step[better]
        step[busy[~better]] /= 4
    best: Array = gains + step
    return best


def _newton(own: Array, fixed: Array, gains: Array) -> tuple[Array, Array]:
    """The squared distance (k,) at these log gains (k, n), and a step that should lower it."""
    values, vectors = gram_spectrum(np.linalg.solve(fixed, np.exp(gains)[..., None] * own))
    logs = np.log(values)
    basis = fixed @ vectors
    dual = adjoint(np.linalg.inv(basis))
    gradient = np.einsum("kij,kj,kij->ki", basis, logs, dual)
    # Raising gain i moves the whitened point by z diag(values) + diag(values) z^T.
    z = dual[..., :, None] * basis[..., None, :]
    change = symmetrize(z * values[:, None, None, :]) * 2 / logarithmic_means(values)[:, None]
    rows = (*gains.shape, -1)
    curvatures, axes = np.linalg.eigh(symmetrize(z).reshape(rows) @ adjoint(change.reshape(rows)))
    # The fibre is curved, so the cost need not be convex: mirror any negative curvature.
    inverse = compose(1 / np.maximum(np.abs(curvatures), 1e-3), axes)
    step = -np.einsum("kij,kj->ki", inverse, gradient)
    return (logs**2).sum(axis=-1), step / np.maximum(np.abs(step).max(axis=-1, keepdims=True), 1)


def _submerse(base: Array, tangent: Array) -> Array:
    """How the correlations change when the correlation matrix `base` moves along `tangent`."""
    hollow: Array = tangent - symmetrize(diagonal(tangent)[..., None] * base)
    return hollow


def _vertical(frame: Array) -> Array:
    """An orthonormal basis (..., m, n) of the vertical space, whitened by `frame`."""
    spanning = adjoint(np.linalg.inv(frame))[..., :, None] * frame[..., None, :]
    return np.linalg.qr(adjoint(vectorize(symmetrize(spanning)))).Q


def _lift(tangent: Array, frame: Array, vertical: Array) -> Array:
    """The horizontal part (..., m) of `tangent`, whitened by `frame`."""
    vector = vectorize(whiten(tangent, frame))[..., None]
    horizontal: Array = (vector - vertical @ (adjoint(vertical) @ vector))[..., 0]
    return horizontal


def _rotate(vector: Array, old: Array, new: Array) -> Array:
    """The least rotation from the span of `old` to that of `new`, of a vector normal to `old`."""
    left, cosines, right = np.linalg.svd(adjoint(old) @ new)
    old, new = old @ left, new @ adjoint(right)
    excess = adjoint(new) @ vector[..., None] / (1 + cosines[..., None])
    rotated: Array = vector - ((old + new) @ excess)[..., 0]
    return rotated
