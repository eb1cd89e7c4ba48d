"""A marker stream, read on a thread of its own so that each marker's arrival can be timed."""

import threading
import time
from collections import deque
from typing import NamedTuple

from rtspd.errors import RtspdError
from rtspd.io.lsl.follower import ReconnectingInlet
from rtspd.io.lsl.library import local_clock
from rtspd.io.lsl.streams import StreamDescription, StreamSelector
from rtspd.io.markers import marker_label

_MOST_WAITING = 10_000


class Arrival(NamedTuple):
    label: str
    stamp: float
    """On the sender's clock."""
    clock_offset_s: float
    hostname: str
    arrived: float
    """By `time.perf_counter`."""
    lsl_time: bool
    """Whether the stamp is close to LSL time."""


class MarkerReader:
    """Follows the stream until `close`. Take what it has read from the left of `arrivals`."""

    def __init__(self, selector: StreamSelector, channel: int | str | None = None) -> None:
        self.arrivals: deque[Arrival] = deque(maxlen=_MOST_WAITING)
        self.closed_at: deque[float] = deque(maxlen=1)
        """When the stream last went away, by `time.perf_counter`."""
        self.unreadable = 0
        self._channel = channel
        self._fault: str | None = None
        self._follower = ReconnectingInlet(selector, "markers", self._accept)
        self._stopping = False
        self._thread = threading.Thread(target=self._read, name="markers", daemon=True)
        self._thread.start()

    @property
    def stream(self) -> StreamDescription | None:
        inlet = self._follower.inlet
        return inlet.description if inlet else None

    @property
    def error(self) -> RtspdError | None:
        """Why no stream is connected, once it has been looked for."""
        return self._follower.problem

    @property
    def problem(self) -> str | None:
        return str(self.error) if self.error else self._fault

    def close(self, *, wait: bool = True) -> None:
        self._stopping = True
        if wait:
            self._thread.join()

    def _accept(self, stream: StreamDescription) -> None:
        self._fault = None

    def _read(self) -> None:
        while not self._stopping:
            was_connected = self._follower.inlet is not None
            chunk = self._follower.pull(0.2)
            arrived = time.perf_counter()
            self._follower.tend_clock()
            if chunk is not None:
                for sample, stamp in zip(chunk[0].tolist(), chunk[1].tolist(), strict=True):
                    self._note(sample, stamp, arrived)
            elif was_connected and self._follower.inlet is None:
                self.closed_at.append(arrived)
        self._follower.close()

    def _note(self, sample: list[bytes | float], stamp: float, arrived: float) -> None:
        inlet = self._follower.inlet
        assert inlet is not None
        stream, offset = inlet.description, inlet.clock_offset_s or 0.0
        try:
            label = marker_label(sample, stream.channels or [], self._channel)
        except RtspdError as error:
            self.unreadable += 1
            self._fault = str(error)
            return
        if label is not None:
            lsl_time = abs(stamp + offset - local_clock()) < 10
            self.arrivals.append(Arrival(label, stamp, offset, stream.hostname, arrived, lsl_time))
