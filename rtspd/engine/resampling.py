"""Causal resampling, for a stream at another rate than the model's."""

import math
from fractions import Fraction

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled

_HALF_LENGTH = 8
"""Half of the interpolation kernel, in samples at the lower of the two rates."""


class Resampler:
    """Polyphase windowed-sinc resampling, which delays the signal by `delay_s`."""

    def __init__(self, from_rate: float, to_rate: float) -> None:
        ratio = Fraction(from_rate / to_rate).limit_denominator(1024)
        self._step, phases = ratio.numerator, ratio.denominator
        stretch = max(1.0, float(ratio))
        half = math.ceil(_HALF_LENGTH * stretch)
        self.delay_s = half / from_rate

        offsets = np.arange(2 * half) + np.arange(phases)[:, None] / phases - half
        kaiser = np.i0(6 * np.sqrt(1 - (offsets / half) ** 2))
        taps = np.sinc(0.9 * offsets / stretch) * kaiser
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self.reset()

    def reset(self) -> None:
        self._history: Array | None = None
        self._position = 0

    def process(self, samples: Array, timestamps: Array) -> tuple[Array, Array]:
        """Resample (n, channels). Each output bears the stamp of the newest input that it used."""
        phases, length = self._taps.shape
        if self._history is None:
            self._history = np.repeat(samples[:1], length - 1, axis=0)
        signal = np.concatenate([self._history, samples])
        self._history = signal[len(samples) :]

        end = len(samples) * phases
        positions = np.arange(self._position, end, self._step)
        self._position += len(positions) * self._step - end
        return _interpolate(signal, self._taps, positions), timestamps[positions // phases]


@compiled
def _interpolate(signal: Array, taps: Array, positions: Array) -> Array:
    phases, length = taps.shape
    out = np.zeros((len(positions), signal.shape[1]))
    for row, position in enumerate(positions):
        newest = position // phases + length - 1
        # Working on differences keeps a flat channel exactly flat, so that it is still noticed.
        for age in range(length):
            tap = taps[position % phases, age]
            for channel in range(signal.shape[1]):
                out[row, channel] += tap * (signal[newest - age, channel] - signal[newest, channel])
        for channel in range(signal.shape[1]):
            out[row, channel] += signal[newest, channel]
    return out
