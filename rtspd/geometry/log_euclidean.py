"""The log-Euclidean metric (Arsigny, Fillard, Pennec and Ayache, 2007)."""

from rtspd.arrays import Array
from rtspd.geometry.flat import FlatMetric
from rtspd.geometry.functions import adjoint, congruence, expm, logarithmic_means, logm, spectrum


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
