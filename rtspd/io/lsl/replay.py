"""A recording played as if an amplifier were sending it."""

import math
import time
from collections import deque

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import InputError
from rtspd.io.lsl.library import local_clock
from rtspd.io.lsl.outlets import open_marker_outlet, open_outlet
from rtspd.io.recording import Recording

UNIT_NAMES = {"V": "volts", "mV": "millivolts", "uV": "microvolts", "nV": "nanovolts"}
_CHUNK_S = 0.02
_MARKER_GRACE_S = 2.0
_LINGER_S = 1.0


class Replay:
    """Publishes the signal as `name` and the markers as `name-markers`, until it is dropped.

    Values go out as float64, and stamps keep the recording's spacing at any speed, so a
    consumer computes exactly what it would from the file.
    """

    def __init__(self, recording: Recording, name: str, *, speed: float = 1.0) -> None:
        if not 0 < speed < math.inf:
            raise InputError(f"Cannot replay at speed {speed:g}. Use 1 for real time, or more.")
        if not name.strip():
            raise InputError("The stream needs a name. Give one with --name.")
        self._recording, self._speed = recording, speed
        self._signal = open_outlet(
            name,
            "EEG",
            recording.channels,
            source_id=f"rtspd-replay:{name}",
            sample_rate=recording.sample_rate,
            value_format="double64",
            unit=UNIT_NAMES.get(recording.unit or ""),
            channel_types=[
                "Misc" if c in recording.auxiliary else "EEG" for c in recording.channels
            ],
        )
        self._markers = open_marker_outlet(f"{name}-markers", f"rtspd-replay:{name}-markers")

    def wait_for_consumer(self) -> None:
        """Return once the signal has a reader. LSL keeps nothing for one that comes late."""
        while not self._signal.wait_for_consumers(0.2):
            pass
        if self._recording.markers:
            self._markers.wait_for_consumers(_MARKER_GRACE_S)

    def play(self, *, loop: bool = False) -> None:
        stamps, period = self._recording.timestamps, 1 / self._recording.sample_rate
        due = _schedule(stamps, period) / self._speed
        start = origin = local_clock()
        while True:
            self._play_once(start + due, origin - stamps[0])
            if not loop:
                break
            start += due[-1] + period / self._speed
            origin += stamps[-1] - stamps[0] + period
        # Whatever a consumer has not pulled when an outlet closes is lost to it.
        time.sleep(_LINGER_S)

    def _play_once(self, due: Array, shift: float) -> None:
        recording = self._recording
        markers = deque(sorted(recording.markers))
        size = max(1, round(_CHUNK_S * recording.sample_rate * max(1.0, min(self._speed, 50))))
        for first in range(0, len(due), size):
            last = min(first + size, len(due)) - 1
            time.sleep(max(0.0, due[last] - local_clock()))
            until = recording.timestamps[last] if last + 1 < len(due) else math.inf
            while markers and markers[0].time <= until:
                marker = markers.popleft()
                self._markers.push_sample([marker.label], marker.time + shift)
            stamps = recording.timestamps[first : last + 1] + shift
            self._signal.push_chunk(recording.samples[first : last + 1], stamps.tolist())


def _schedule(stamps: Array, period: float) -> Array:
    """Seconds from the first sample to each: evenly paced, but with the recording's gaps."""
    steps = np.diff(stamps, prepend=stamps[0])
    steps[1:] = np.where(steps[1:] > max(0.25, 2 * period), steps[1:], period)
    return np.cumsum(steps)
