"""From a stream's chunks to unbroken stretches of the model's channels at the model's rate."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtspd.arrays import Array, real_numbers
from rtspd.compiling import compiled
from rtspd.engine.resampling import Resampler
from rtspd.engine.timeline import Timeline
from rtspd.errors import InputError

_SAME_RATE = 1e-3
"""Rates this close, relatively, differ by no more than two crystals do."""
_MOST_RESAMPLING = 256


class Intake:
    """Picks `picks` out of `n_channels`, finds gaps, and resamples."""

    def __init__(
        self, n_channels: int, picks: Sequence[int], from_rate: float, to_rate: float
    ) -> None:
        if not to_rate / _MOST_RESAMPLING <= from_rate <= to_rate * _MOST_RESAMPLING:
            raise InputError(
                f"A signal at {from_rate:g} Hz cannot be resampled to the model's {to_rate:g} Hz. "
                "Give its true, regular sample rate."
            )
        self.picks, self.from_rate, self.to_rate = tuple(picks), from_rate, to_rate
        self.timeline = Timeline(from_rate)
        same_rate = math.isclose(from_rate, to_rate, rel_tol=_SAME_RATE)
        self.resampler = None if same_rate else Resampler(from_rate, to_rate)
        self._n_channels = n_channels
        self._columns = None if list(picks) == list(range(n_channels)) else np.array(picks)
        self.count = 0
        """Samples taken in so far."""
        self.note = (
            f"Resampled from {from_rate:g} Hz to the model's {to_rate:g} Hz, which delays the "
            f"signal by {1e3 * self.resampler.delay_s:.0f} ms."
            if self.resampler
            else None
        )

    def reads_like(self, other: "Intake") -> bool:
        ours, theirs = ((i._n_channels, i.picks, i.from_rate, i.to_rate) for i in (self, other))
        return ours == theirs

    def reset(self) -> None:
        self.timeline.reset()
        if self.resampler:
            self.resampler.reset()

    def stretches(
        self, samples: ArrayLike, timestamps: ArrayLike | None
    ) -> list[tuple[Array, Array]]:
        """Private float64 copies of samples and stamps. A gap lies between each two pairs."""
        signal = self._signal(samples)
        stamps = self._stamps(timestamps, len(signal))
        self.count += len(signal)
        stretches = []
        while True:
            n = self.timeline.follow(stamps)
            stretch = signal[:n], stamps[:n]
            stretches.append(self.resampler.process(*stretch) if self.resampler and n else stretch)
            if n == len(signal):
                return stretches
            self.reset()
            signal, stamps = signal[n:], stamps[n:]

    def _signal(self, samples: ArrayLike) -> Array:
        signal = real_numbers(samples, "Samples")
        if signal.ndim != 2 or signal.shape[1] != self._n_channels:
            if signal.size:
                raise InputError(
                    f"Samples must be (n_samples, {self._n_channels}), with time down the rows, "
                    f"but are {signal.shape}. Transpose them, or give their channel labels."
                )
            signal = signal.reshape(0, self._n_channels)
        return signal if self._columns is None else signal.take(self._columns, axis=1)

    def _stamps(self, timestamps: ArrayLike | None, n: int) -> Array:
        if timestamps is None:
            return _counted_stamps(self.count, n, float(self.from_rate))
        stamps = real_numbers(timestamps, "Timestamps")
        if stamps.shape != (n,) or not _all_finite(stamps):
            raise InputError(f"Give one finite timestamp for each of the {n} samples, or none.")
        return stamps


# After 40 ms of waiting the caches are cold, and numpy's general machinery for these two costs
# more than filtering the hop does.


@compiled
def _counted_stamps(first: int, n: int, sample_rate: float) -> Array:
    return np.arange(first, first + n) / sample_rate


@compiled
def _all_finite(values: Array) -> bool:
    return bool(np.isfinite(values).all())
