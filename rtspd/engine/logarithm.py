"""The matrix logarithm of the hot path: products where they are enough, `eigh` where not.

With Z = (A - cI)(A + cI)⁻¹, log A = log c + 2 atanh Z = log c + 2 Z (1 + Z²/3 + Z⁴/5 + ...).
Whitened covariances lie close to the identity, so the series is short, and for a small matrix a
few dozen products cost less than one eigendecomposition. The powers of Z also bound A's
spectrum, which tells how many terms to take and proves that no eigenvalue needs the floor.
"""

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled

TOLERANCE = 1e-10
_LARGEST_BY_PRODUCTS = 64
_POWERS = 8
_MOST_BLOCKS = 32


@compiled
def map_spectrum(matrix: Array, floor: float, logarithm: bool) -> Array:
    """The matrix with its eigenvalues raised to `floor`, or the logarithm of that."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, floor)
    if logarithm:
        values = np.log(values)
    adjoint = np.ascontiguousarray(np.conj(vectors).T)
    return np.asarray(np.ascontiguousarray(vectors * values) @ adjoint)


@compiled
def floored_log(matrix: Array, floor: float) -> Array:
    """log(max(matrix, floor)) of one real symmetric matrix: ReEig and LogEig in one step."""
    if len(matrix) <= _LARGEST_BY_PRODUCTS:
        logarithm, converged = log_by_products(matrix, floor)
        if converged:
            return logarithm
    return map_spectrum(matrix, floor, True)


def logarithms(matrices: Array) -> Array:
    """The logarithms of (bands, n, n) matrices that are positive definite but for rounding."""
    if np.iscomplexobj(matrices):
        return np.stack([map_spectrum(matrix, 1e-30, True) for matrix in matrices])
    return np.stack([floored_log(matrix, 1e-30) for matrix in matrices])


@compiled
def log_by_products(matrix: Array, floor: float) -> tuple[Array, bool]:
    """The logarithm, and whether it is valid: not so for a wide spectrum or one near `floor`."""
    n = len(matrix)
    centre = 0.0
    for i in range(n):
        centre += np.log(matrix[i, i])
    # The diagonal overstates the middle of the spectrum.
    centre = 0.7 * np.exp(centre / n)
    z = _cayley(matrix, centre)

    powers = np.empty((_POWERS, n, n))
    np.dot(z, z, powers[0])
    for k in range(1, _POWERS):
        np.dot(powers[k - 1], powers[0], powers[k])
    highest = powers[-1].reshape(-1)
    ratio = np.dot(highest, highest) ** (0.5 / _POWERS)  # No eigenvalue of Z² is larger.
    radius = np.sqrt(ratio)
    if not (ratio < 1 and centre * (1 - radius) / (1 + radius) > floor):
        return z, False
    terms = np.log(TOLERANCE * (1 - ratio) * _POWERS) / np.log(max(ratio, 1e-3))
    blocks = int(terms / _POWERS) + 1
    if blocks > _MOST_BLOCKS:
        return z, False

    logarithm = z @ _series(powers, blocks)
    for i in range(n):
        logarithm[i, i] += np.log(centre)
    return logarithm, True


@compiled
def _cayley(matrix: Array, centre: float) -> Array:
    """I - 2c (A + cI)⁻¹, by Gauss-Jordan elimination. A + cI is too benign to need pivoting."""
    n = len(matrix)
    work, pivot_row = matrix.copy(), np.empty(n)
    for i in range(n):
        work[i, i] += centre
    for k in range(n):
        scale = 1 / work[k, k]
        for j in range(n):
            pivot_row[j] = work[k, j] * scale
        # With this entry, the one loop below also writes column k of the inverse.
        pivot_row[k] = 1 + scale
        for i in range(n):
            factor = work[i, k]
            for j in range(n):
                work[i, j] -= factor * pivot_row[j]
        pivot_row[k] = scale
        for j in range(n):
            work[k, j] = pivot_row[j]
    work *= -2 * centre
    for i in range(n):
        work[i, i] += 1
    return work


@compiled
def _series(powers: Array, blocks: int) -> Array:
    """2 Σ Qᵏ/(2k + 1) from Q ... Q⁸, eight terms a product (Paterson and Stockmeyer, 1973)."""
    n = powers.shape[1]
    weights = np.empty((blocks, _POWERS))
    for k in range(blocks * _POWERS):
        weights[k // _POWERS, k % _POWERS] = 2 / (2 * k + 3)
    parts = (weights @ powers.reshape(_POWERS, n * n)).reshape(blocks, n, n)
    product = np.empty((n, n))
    for block in range(blocks - 2, -1, -1):
        np.dot(parts[block + 1], powers[-1], product)
        part, carried = parts[block].reshape(-1), product.reshape(-1)
        for i in range(n * n):
            part[i] += carried[i]
    for i in range(n):
        parts[0, i, i] += 2
    return np.asarray(parts[0])
