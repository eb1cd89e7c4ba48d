"""Noticing faulty electrodes, and decoding without a few of them."""

from collections.abc import Mapping, Sequence

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled
from rtspd.engine.conditioning import Fault
from rtspd.engine.covariance import Moments
from rtspd.engine.quality import covariance_rank
from rtspd.engine.window import Window
from rtspd.geometry.functions import diagonal

_FLAT_RATIO = 50.0
"""A channel with this many times too little amplitude is as good as flat."""
_LEAST_WEIGHT = 0.02
_RANK_CHECK_AT = 10
"""By this many windows, too few samples no longer limit the rank."""


class Electrodes:
    """Knows how the channels normally covary: in training, and lately.

    `trained` is the mean sample covariance, (bands, features, features). The first `n_signal`
    features come from electrodes, feature f from channel f mod `n_channels`.
    """

    def __init__(self, trained: Array, n_channels: int, n_signal: int) -> None:
        self.usual = self._trained = trained
        self.note: str | None = None
        self._n_channels, self._n_signal = n_channels, n_signal
        self._trained_power = _channel_power(trained, n_channels, n_signal)
        self._seen = 0
        self._filling: tuple[tuple[int, ...], Array, Array] | None = None

    def out_of_range(self, covariance: Array, noisy_ratio: float) -> dict[int, Fault]:
        """Channels far stronger or weaker, against the others, than they were in training."""
        gain, spread = _gains(covariance, self._trained_power, self._n_signal)
        if spread <= min(noisy_ratio, _FLAT_RATIO) ** 2:
            return {}
        typical = np.median(gain[gain > 0]) if gain.any() else np.inf
        faults: dict[int, Fault] = {}
        for channel, value in enumerate(gain):
            if value > typical * noisy_ratio**2:
                faults[channel] = "noisy"
            elif value < typical / _FLAT_RATIO**2:
                faults[channel] = "flat"
        return faults

    def observe(self, covariance: Array) -> None:
        """Learn from a window in which every channel works."""
        self._seen += 1
        weight = max(1 / self._seen, _LEAST_WEIGHT)
        self.usual = (1 - weight) * self.usual + covariance * (weight / _mean_power(covariance))
        self._filling = None
        if self._seen == _RANK_CHECK_AT and self._n_signal == self._n_channels:
            channels = (0, slice(self._n_channels), slice(self._n_channels))
            now, then = (covariance_rank(each[channels]) for each in (self.usual, self._trained))
            if now != then:
                self.note = (
                    f"The signal has rank {now}, and the training data had {then}. It is "
                    "referenced differently, or channels are bridged."
                )

    def take_over(self, other: "Electrodes") -> None:
        self.usual, self._seen, self._filling = other.usual, other._seen, None

    def fill_in(self, window: Window, moments: Moments, faulty: Mapping[int, Fault]) -> Window:
        """The window to be expected, given the good channels, had the faulty ones worked."""
        regression, residual = self._regression(tuple(sorted(faulty)))
        covariance = regression @ moments.covariance @ regression.mT
        expected = regression @ self.usual @ regression.mT
        covariance += residual * (_mean_power(covariance) / _mean_power(expected))
        samples = None
        if window.samples is not None:
            samples = window.samples @ regression[:, : self._n_signal, : self._n_signal].mT
        filled = Moments(covariance, None, moments.n_samples)
        return Window(window.time, filled, samples, window.faults, window.stimulus, window.onset)

    def _regression(self, faulty: tuple[int, ...]) -> tuple[Array, Array]:
        """The map that predicts faulty features from good ones, and the covariance it misses."""
        if self._filling is None or self._filling[0] != faulty:
            features = np.arange(self.usual.shape[-1])
            is_bad = np.isin(features % self._n_channels, faulty) & (features < self._n_signal)
            good, bad = features[~is_bad], features[is_bad]
            usual = self.usual + 1e-6 * _mean_power(self.usual) * np.eye(len(features))
            weights = np.linalg.solve(usual[:, good[:, None], good], usual[:, good[:, None], bad])
            regression = np.zeros_like(usual)
            regression[:, good, good] = 1
            regression[:, bad[:, None], good] = weights.mT
            self._filling = faulty, regression, usual - regression @ usual @ regression.mT
        return self._filling[1:]


def typical_covariance(covariances: Sequence[Array]) -> Array:
    """Their mean, with each at the same power so that none dominates."""
    total = np.zeros_like(covariances[0])
    for covariance in covariances:
        total += covariance / max(_mean_power(covariance), 1e-300)
    return total / len(covariances) + 1e-12 * np.eye(total.shape[-1])


def _mean_power(covariance: Array) -> float:
    return float(diagonal(covariance).mean())


@compiled
def _channel_power(covariance: Array, n_channels: int, n_signal: int) -> Array:
    power = np.zeros(n_channels)
    for band in range(len(covariance)):
        for feature in range(n_signal):
            power[feature % n_channels] += max(covariance[band, feature, feature], 0.0)
    return power


@compiled
def _gains(covariance: Array, trained_power: Array, n_signal: int) -> tuple[Array, float]:
    gain = _channel_power(covariance, len(trained_power), n_signal) / trained_power
    return gain, gain.max() / gain.min()
