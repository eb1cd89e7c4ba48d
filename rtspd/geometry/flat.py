"""Metrics that are Euclidean in some chart, and the Euclidean metric itself."""

from abc import abstractmethod

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.functions import unvectorize, vectorize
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
