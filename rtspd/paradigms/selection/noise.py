"""Removing what the background EEG lets one predict, so that the rest is white noise.

Evidence from white noise simply adds up, sample by sample. The model is a vector autoregression,
whose precision matrix is block-Toeplitz: this is block-Toeplitz LDA (Sosulski and Tangermann,
2022) on the running signal, where overlapping epochs are not counted twice.
"""

import math
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.geometry.functions import invsqrtm

_MEMORY_S = 30.0
_REFIT_S = 0.5
_RIDGE = 0.02
"""A floor under the spectrum, without which the filters' stop bands would be amplified."""
_RIDGE_SAMPLES = 0.1
_LOCAL_S, _USUAL_S = 0.5, 10.0
"""Time constants of the present power and of the usual one."""
_SPIKE = 3.0
_QUIETEST, _LOUDEST = 0.8, 10.0


class Innovations(NamedTuple):
    """The part of some samples that earlier ones did not predict."""

    times: Array
    values: Array
    """(n, channels), white and of unit density in the pass band while the signal is as usual."""
    weights: Array
    """The inverse of each sample's variance, so that a blink or a clench hardly counts."""

    @classmethod
    def none(cls, n_channels: int) -> "Innovations":
        return cls(np.zeros(0), np.zeros((0, n_channels)), np.zeros(0))

    def joined(self, later: "Innovations") -> "Innovations":
        return Innovations(*map(np.concatenate, zip(self, later, strict=True)))

    def where(self, chosen: Array | slice) -> "Innovations":
        return Innovations(*(part[chosen] for part in self))


class NoiseModel:
    """Predicts each sample of all channels from the `order` samples before it.

    The fit is made in the coordinates of the running reference, and shrunk toward it. The
    reference alone thus whitens the first second, before there is much to fit.
    """

    def __init__(self, order: int, sample_rate: float) -> None:
        self._order, self._rate = order, sample_rate
        self.reset()

    def reset(self) -> None:
        """Start anew from the next window."""
        self._filter: Array | None = None
        self._unfitted: list[Array] = []
        self._moments, self._count = np.zeros((0, 0)), 0.0
        self._local = self._usual = self._filled = 1.0
        self._seen_s = _LOCAL_S

    def whiten(self, window: Array, n_new: int, whitener: Array, time: float) -> Innovations:
        """The newest `n_new` samples of an (n, channels) `window` that ends at `time`."""
        self._whitener = whitener
        if self._filter is None:
            self._begin(window)
        rows = self._lagged(window[-n_new - self._order :])
        values = rows @ self._filter
        power, hop_s = np.mean(values**2, axis=1), n_new / self._rate
        local = self._local + min(1.0, hop_s / _LOCAL_S) * (float(power.mean()) - self._local)
        variance = np.maximum(power / _SPIKE, local)
        self._unfitted.append(rows / np.sqrt(variance)[:, None])

        self._seen_s += hop_s
        share = hop_s / min(self._seen_s, _USUAL_S)
        self._usual *= min(local / self._usual, _SPIKE) ** share
        self._local = min(local, _LOUDEST * self._usual)
        return Innovations(
            time - np.arange(len(rows))[::-1] / self._rate,
            values * math.sqrt(self._filled / self._usual),
            1 / np.maximum(variance / self._usual, _QUIETEST),
        )

    def effect_on(self, response: Array) -> Array:
        """What whitening makes of an (n, channels) response, given relative to the reference."""
        before = np.zeros((self._order, response.shape[1]))
        return np.asarray(self._lagged(np.concatenate([before, response])) @ self._relative_filter)

    def settle(self) -> None:
        """Refit, if enough new signal has come."""
        if (n := sum(map(len, self._unfitted))) < _REFIT_S * self._rate:
            return
        rows, self._unfitted = np.concatenate(self._unfitted), []
        self._count = self._count * math.exp(-n / self._rate / _MEMORY_S) + n
        self._moments += (rows.T @ rows - n * self._moments) / self._count
        # The weights leave the scale free to drift, so it is tied to the usual power.
        self._moments *= self._usual
        self._local, self._usual = self._local / self._usual, 1.0
        self._fit()

    def _begin(self, window: Array) -> None:
        rows = self._lagged(window)
        self._moments, self._count = rows.T @ rows / len(rows), float(len(rows))
        self._fit()

    def _lagged(self, samples: Array) -> Array:
        """Each sample beside the ones before it: (n - order, (order + 1) * channels)."""
        n, order = len(samples), self._order
        return np.hstack([samples[order - lag : n - lag] for lag in range(order + 1)])

    def _fit(self) -> None:
        n, size = len(self._whitener), len(self._moments)
        whitener = np.kron(np.eye(self._order + 1), self._whitener)
        whitener /= math.sqrt(np.vdot(whitener @ self._moments, whitener) / size)
        moments = whitener @ self._moments @ whitener
        moments += (_RIDGE + _RIDGE_SAMPLES * size / self._count) * np.eye(size)
        errors = np.vstack([np.eye(n), -np.linalg.solve(moments[n:, n:], moments[n:, :n])])
        # The symmetric root keeps each channel in its place, and the learned response valid.
        self._relative_filter = errors @ invsqrtm(errors.T @ moments @ errors)
        self._filter = whitener @ self._relative_filter
        # The stop bands stay empty, so noise of unit density has less than unit variance.
        self._filled = float(np.vdot(self._moments @ self._filter, self._filter)) / n
        self._filter /= math.sqrt(self._filled)
