"""The log-Euclidean metric (Arsigny, Fillard, Pennec and Ayache, 2007)."""

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.flat import FlatMetric
from rtspd.geometry.functions import adjoint, congruence, expm, logm, spectrum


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
        return congruence(inner / _logarithmic_means(values), vectors)

    def _pull(self, base: Array, velocity: Array) -> Array:
        values, vectors = spectrum(base)
        inner = congruence(velocity, adjoint(vectors))
        return congruence(inner * _logarithmic_means(values), vectors)


def _logarithmic_means(values: Array) -> Array:
    """(x - y) / (log x - log y) for each pair, written so that close values do not cancel."""
    roots = np.sqrt(values)
    half_gap = np.log(roots[..., :, None] / roots[..., None, :])
    ratio = np.divide(np.sinh(half_gap), half_gap, out=np.ones_like(half_gap), where=half_gap != 0)
    means: Array = roots[..., :, None] * roots[..., None, :] * ratio
    return means
