"""One connection to one stream, with a bound on every wait."""

import contextlib
import math
import socket
from collections.abc import Iterator
from typing import Any

from rtspd.arrays import Array
from rtspd.errors import NotFoundError
from rtspd.io.lsl.library import describe, liblsl

CONNECT_TIMEOUT_S = 3.0
_FLUSH_S = 0.05
_SAME_CLOCK_S = 0.05


class StreamLostError(NotFoundError):
    """The stream closed, or does not answer."""


class Inlet:
    """Used by one thread at a time, and closed by dropping it.

    liblsl's own recovery is off: it never reports a loss, and it misses a changed montage.
    So is its stamp processing, which hides gaps.
    """

    def __init__(self, info: Any) -> None:
        lsl = liblsl()
        self.description = describe(info)
        rate = self.description.sample_rate
        # The sender must pass on each 50 ms of signal, even if it never asks to flush.
        flush_every = min(math.ceil(rate * _FLUSH_S), 4096) if rate else 1
        self._errors = (lsl.util.LostError, lsl.util.TimeoutError, lsl.util.InternalError)
        self._inlet = lsl.StreamInlet(info, max_chunklen=flush_every, recover=False, as_numpy=True)
        self._most = 1024 if self.description.carries_signal else 32
        self._same_host = self.description.hostname == socket.gethostname()
        self._offset: float | None = None
        with self._answering():
            # Also a precondition of pulling, which otherwise fetches it with no time limit.
            self.description = describe(self._inlet.info(CONNECT_TIMEOUT_S))

    def open(self) -> None:
        """Subscribe. Samples from before this call are never delivered."""
        self.measure_clock(0.0 if self._same_host else CONNECT_TIMEOUT_S / 2)
        with self._answering():
            self._inlet.open_stream(CONNECT_TIMEOUT_S)

    def pull(self, timeout_s: float) -> tuple[Array, Array]:
        """Wait for one sample and take all that have come: (n, channels) values, (n,) stamps.

        Strings come as bytes. Raises StreamLostError.
        """
        try:
            chunk: tuple[Array, Array] = self._inlet.pull_chunk(
                timeout_s, self._most, min_samples=1
            )
        except self._errors:
            raise StreamLostError(f"Stream '{self.description.name}' has closed.") from None
        return chunk

    @property
    def drained(self) -> bool:
        return not self._inlet.samples_available()

    @property
    def clock_offset_s(self) -> float | None:
        """What to add to a stamp to get this machine's time; None while that is unknown."""
        return self._offset

    def measure_clock(self, timeout_s: float = 0.0) -> None:
        """Take liblsl's newest estimate of the offset. The first one needs 0.7 s, and UDP."""
        with contextlib.suppress(*self._errors):
            offset = self._inlet.time_correction(timeout_s)
            # On one machine the true offset is zero, and the estimate only adds its noise.
            self._offset = 0.0 if self._same_host and abs(offset) < _SAME_CLOCK_S else offset

    @contextlib.contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except self._errors:
            raise StreamLostError(
                f"Stream {self.description.origin} is in sight but does not answer. "
                "A firewall may be blocking TCP ports 16572-16604 on its machine."
            ) from None
