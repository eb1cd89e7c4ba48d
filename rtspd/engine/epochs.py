"""Windows that follow markers, for event-related potentials."""

import bisect
from collections.abc import Iterator

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.covariance import Moments, moments_of
from rtspd.engine.ring import RingBuffer
from rtspd.engine.timeline import GAP_S

LATEST_MARKER_S = 5.0
"""How long after its epoch has ended a marker may still arrive."""
_MOST_PENDING = 100_000


class Epochs:
    """Cuts `length` samples from a ring buffer at each marker, whichever of them comes first."""

    def __init__(self, ring: RingBuffer, length: int, sample_rate: float) -> None:
        self._ring, self._length = ring, length
        self._duration_s = (length - 1) / sample_rate
        self._stamps = RingBuffer(1, 1, ring.capacity)
        self._pending: list[tuple[float, str]] = []

    def reset(self) -> None:
        self._stamps.reset()

    def mark(self, label: str, time: float) -> None:
        bisect.insort(self._pending, (time, label))
        del self._pending[_MOST_PENDING:]

    def stamp(self, timestamps: Array) -> None:
        """Note the stamps of the samples that were just written to the ring."""
        self._stamps.write(timestamps.reshape(1, -1, 1))

    def complete(self) -> Iterator[tuple[str, float, int | None]]:
        """Each marker whose epoch has ended: label, time, and how many samples back it starts.

        The last is None where the ring does not hold the epoch.
        """
        stamps = self._stamps.latest(min(self._stamps.count, self._stamps.capacity)).ravel()
        while self._pending and stamps[-1] >= self._pending[0][0] + self._duration_s:
            time, label = self._pending[0]
            onset = int(np.argmin(np.abs(stamps - time)))
            back = len(stamps) - onset
            lost = abs(stamps[onset] - time) > GAP_S or (onset == 0 and time < stamps[0])
            if not lost and back < self._length:
                return
            del self._pending[0]
            yield label, time, None if lost else back

    def cut(self, back: int) -> Array:
        return self._ring.latest(back)[:, : self._length]


def erp_moments(epoch: Array, prototypes: Array | None) -> Moments:
    """Moments of a (bands, n, features) epoch with the (bands, n, k) prototypes beside it.

    Their cross-covariance holds the waveform, which a covariance alone would lose (Barachant and
    Congedo, 2014).
    """
    scaled = unit_power(epoch)
    return moments_of(scaled if prototypes is None else np.concatenate([scaled, prototypes], 2))


def unit_power(epoch: Array) -> Array:
    """The epoch at a median channel variance of one, which matches it to prototypes in any unit."""
    power = np.median(epoch.var(axis=1))
    return epoch / np.sqrt(power) if power > 0 else epoch
