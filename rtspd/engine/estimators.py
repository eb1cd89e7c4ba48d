"""From a window's moments to the positive-definite matrix that is classified."""

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled
from rtspd.engine.covariance import Moments
from rtspd.engine.settings import CovarianceSettings
from rtspd.geometry.functions import congruence, diagonal

LEAST_SHRINKAGE = 1e-8
"""Keeps even the unshrunk estimators positive definite on rank-deficient signals."""
_OAS = -1.0


class Estimator:
    """Reduces, structures and shrinks a sample covariance, and takes out its overall level.

    Dividing by the level, the geometric mean of the diagonal, is what makes units irrelevant.
    `projection` is (bands, reduced, features).
    """

    def __init__(self, settings: CovarianceSettings, projection: Array | None = None) -> None:
        self._settings = settings
        self.projection = projection
        # Ledoit-Wolf needs the samples' fourth moment. Given only a matrix, OAS stands in.
        known = {"oas": _OAS, "ledoit-wolf": _OAS, "fixed": settings.shrinkage}
        self._intensity = np.array([known.get(settings.estimator, 0.0)])

    def estimate(self, moments: Moments) -> tuple[Array, float]:
        """A (bands, n, n) matrix and its level; their product is the estimate itself.

        The level is not a positive number where the window has no variance.
        """
        settings, matrix, n = self._settings, moments.covariance, float(moments.n_samples)
        if self.projection is not None:
            matrix = np.ascontiguousarray(congruence(matrix, self.projection))
        if settings.analytic != "off":
            matrix = _analytic(matrix, augmented=settings.analytic == "hacov")
        if settings.correlation:
            matrix = _correlation(matrix)
        intensity = self._intensity
        if settings.estimator == "ledoit-wolf":
            plain, fourth = moments.covariance, moments.fourth
            if settings.correlation:
                plain, fourth = _correlation(plain), moments.standardised_fourth
            if fourth is not None:
                intensity = _ledoit_wolf(plain, fourth, n)
        matrix, level = _shrink(matrix, intensity, n)
        return matrix, level * n / (n - 1) if settings.estimator == "bessel" else level


def _analytic(stacked: Array, *, augmented: bool) -> Array:
    """ACOV, or its real form HACOV, from the covariance of [signal, Hilbert transform]."""
    half = stacked.shape[-1] // 2
    real = stacked[:, :half, :half] + stacked[:, half:, half:]
    imaginary = stacked[:, half:, :half] - stacked[:, :half, half:]
    if augmented:
        real, imaginary = real / 2, imaginary / 2
        return np.block([[real, -imaginary], [imaginary, real]])
    return np.asarray(real + 1j * imaginary)


def _correlation(matrix: Array) -> Array:
    power = diagonal(matrix)
    scale = np.divide(1, np.sqrt(abs(power)), out=np.zeros_like(power), where=power > 0)
    return np.asarray(matrix * scale[:, :, None] * scale[:, None, :])


@compiled
def _trace_and_squared_norm(matrix: Array) -> tuple[float, float]:
    trace = squared = 0.0
    for i in range(len(matrix)):
        trace += matrix[i, i].real
    entries = matrix.reshape(-1)
    for i in range(len(entries)):
        squared += (entries[i] * np.conj(entries[i])).real
    return trace, squared


@compiled
def _ledoit_wolf(matrices: Array, fourth: Array, n: float) -> Array:
    """Ledoit and Wolf (2004): the sampling error, over the distance from the scaled identity."""
    intensity = np.ones(len(matrices))
    for band in range(len(matrices)):
        trace, squared = _trace_and_squared_norm(matrices[band])
        distance = squared - trace * trace / matrices.shape[1]
        if distance > 0:
            intensity[band] = max((fourth[band] - squared) / n / distance, 0.0)
    return intensity


@compiled
def _shrink(matrices: Array, intensities: Array, n: float) -> tuple[Array, float]:
    bands, size = matrices.shape[:2]
    keep, ridge, log_level = np.empty(bands), np.empty(bands), 0.0
    for band in range(bands):
        trace, squared = _trace_and_squared_norm(matrices[band])
        intensity = intensities[band % len(intensities)]
        if intensity == _OAS:  # Chen et al. (2010), in the form that scikit-learn uses.
            distance = squared - trace * trace / size
            intensity = (squared + trace * trace) / ((n + 1) * distance) if distance > 0 else 1.0
        intensity = min(max(intensity, LEAST_SHRINKAGE), 1.0)
        keep[band], ridge[band] = 1 - intensity, intensity * trace / size
        for i in range(size):
            log_level += np.log(keep[band] * matrices[band, i, i].real + ridge[band])
    level = np.exp(log_level / (bands * size))

    out = np.empty_like(matrices)
    for band in range(bands):
        source, target, scale = (
            matrices[band].reshape(-1),
            out[band].reshape(-1),
            keep[band] / level,
        )
        for i in range(len(source)):
            target[i] = source[i] * scale
        for i in range(size):
            out[band, i, i] += ridge[band] / level
    return out, level
