"""Stages that give each channel more features: its quadrature, its past, its other bands."""

import math
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtspd.arrays import Array
from rtspd.engine.settings import FrontendSettings


class Expansion(Protocol):
    """Maps (bands, n, features) to more features. Feature f always belongs to channel f mod C."""

    def process(self, block: Array) -> Array: ...

    def reset(self) -> None: ...


class _Memory:
    """The samples that came just before a block."""

    def __init__(self, length: int) -> None:
        self._length = length
        self.reset()

    def reset(self) -> None:
        self._past: Array | None = None

    def _with_past(self, block: Array) -> Array:
        if self._past is None:
            self._past = np.zeros((len(block), self._length, block.shape[2]))
        extended = np.concatenate([self._past, block], axis=1)
        self._past = extended[:, block.shape[1] :]
        return extended


class DelayEmbedding(_Memory):
    """Stacks x(t), x(t - lag), ..., x(t - copies * lag)."""

    def __init__(self, copies: int, lag: int) -> None:
        super().__init__(copies * lag)
        self._starts = range(copies * lag, -1, -lag)

    def process(self, block: Array) -> Array:
        extended, n = self._with_past(block), block.shape[1]
        return np.concatenate([extended[:, start : start + n] for start in self._starts], axis=2)


class AnalyticSignal(_Memory):
    """Stacks the signal and its Hilbert transform, both `delay` samples late.

    The transform looks ahead, so a causal one must wait. One period of the lowest frequency
    is enough for a Kaiser-windowed transformer to stay within 1% of the ideal one.
    """

    def __init__(self, lowest_hz: float, sample_rate: float) -> None:
        self.delay = math.ceil(sample_rate / lowest_hz)
        super().__init__(2 * self.delay)
        lags = np.arange(self.delay, -self.delay - 1, -1)
        ideal = np.divide(2, np.pi * lags, out=np.zeros(len(lags)), where=lags % 2 == 1)
        self._taps = ideal * np.kaiser(len(lags), 5.0)

    def process(self, block: Array) -> Array:
        spans = sliding_window_view(self._with_past(block), len(self._taps), axis=1)
        return np.concatenate([spans[..., self.delay], spans @ self._taps], axis=2)


class CrossFrequency:
    """Lays the bands side by side, so that one matrix also holds the covariance between them."""

    def process(self, block: Array) -> Array:
        return np.concatenate(list(block), axis=1)[None]

    def reset(self) -> None:
        pass


def expansions(settings: FrontendSettings, sample_rate: float) -> list[Expansion]:
    covariance, stages = settings.covariance, list[Expansion]()
    if covariance.cross_frequency:
        stages.append(CrossFrequency())
    if covariance.delays:
        lag = max(1, round(covariance.delay_s * sample_rate))
        stages.append(DelayEmbedding(covariance.delays, lag))
    if covariance.analytic != "off":  # Last, so that the two halves are signal and transform.
        stages.append(AnalyticSignal(min(low for low, _ in settings.filters.bands), sample_rate))
    return stages


def feature_shape(settings: FrontendSettings, n_channels: int) -> tuple[int, int]:
    """(bands, features) after the filters and all expansions."""
    covariance, bands = settings.covariance, max(1, len(settings.filters.bands))
    features = n_channels * (covariance.delays + 1) * (1 if covariance.analytic == "off" else 2)
    return (1, bands * features) if covariance.cross_frequency else (bands, features)
