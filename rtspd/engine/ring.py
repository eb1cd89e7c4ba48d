"""The ring buffer."""

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled


class RingBuffer:
    """The newest `capacity` samples of (bands, time, features), with zeros before the first.

    Each sample is stored twice, `capacity` apart, so any stretch is one view with no wrap.
    """

    def __init__(self, bands: int, features: int, capacity: int) -> None:
        self.capacity = capacity
        self.data = np.zeros((bands, 2 * capacity, features))
        self.count = 0

    def reset(self) -> None:
        self.data[:] = 0
        self.count = 0

    @property
    def end(self) -> int:
        """The row of `data` just after the newest sample."""
        return self.count % self.capacity + self.capacity

    def write(self, block: Array) -> None:
        _write(self.data, self.count, block)
        self.count += block.shape[1]

    def latest(self, n: int) -> Array:
        """A view of the newest `n` samples, valid until they are overwritten."""
        end = self.end
        return self.data[:, end - n : end]


@compiled
def _write(data: Array, count: int, block: Array) -> None:
    capacity = data.shape[1] // 2
    for band in range(len(data)):
        for row in range(block.shape[1]):
            at = (count + row) % capacity
            source, first, second = block[band, row], data[band, at], data[band, at + capacity]
            for feature in range(len(source)):
                first[feature] = second[feature] = source[feature]
