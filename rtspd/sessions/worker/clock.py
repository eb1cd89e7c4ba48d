"""A stream's stamps, rate and backlog, against our own clock. Times are given, never read."""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array

_FOREIGN_S = 10.0
"""Stamps further than this from our clock are not LSL time."""
_UNIT_PROBE_S = 0.2
_POINT_S, _BURST_S, _POINTS = 0.25, 0.05, 24
_RATE_TOLERANCE = 0.1
_DRIFT_WARNING_S = 0.1
_OUTAGE_S = 3.0
"""A longer wait is not the gap between two chunks, whatever arrives after it."""
_LUMP_GAP_S, _LUMP_S = 0.4, 0.3


class _Point(NamedTuple):
    arrival: float
    samples: int
    stamp: float


class SampleClock:
    """Follows one connection."""

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self.count = 0
        self.newest_stamp = self.newest_arrival = math.nan
        self.foreign = False
        self.seconds_per_tick = 1.0
        """Less than one for a device that stamps in milliseconds or finer."""
        self._held: list[tuple[Array, Array]] = []
        self._points: deque[_Point] = deque(maxlen=_POINTS)
        self._point_opened = -math.inf
        self._first_delay: float | None = None

    def in_seconds(self, samples: Array, stamps: Array, lsl_now: float) -> tuple[Array, Array]:
        """The chunk with finite stamps in seconds. `lsl_now` is the time on the sender's clock.

        The first moments of a stream with a foreign clock are held back to learn its unit.
        """
        if not math.isfinite(sum(stamps.tolist())):
            return samples, self.continued(len(stamps), start=lsl_now)
        if not self.count and (self._held or abs(stamps[-1] - lsl_now) > _FOREIGN_S):
            self.foreign = True
            self._held.append((samples, stamps))
            samples, stamps = (np.concatenate(part) for part in zip(*self._held, strict=True))
            if len(stamps) < max(2, _UNIT_PROBE_S * self.sample_rate):
                return samples[:0], stamps[:0]
            self._held = []
            ticks = (stamps[-1] - stamps[0]) / (len(stamps) - 1) * self.sample_rate
            self.seconds_per_tick = 1000.0 ** -round(math.log(max(ticks, 1.0), 1000))
        return samples, stamps * self.seconds_per_tick if self.foreign else stamps

    def continued(self, n: int, start: float = 0.0) -> Array:
        """Stamps for `n` samples that bring none."""
        first = self.newest_stamp + 1 / self.sample_rate if self.count else start
        return first + np.arange(n) / self.sample_rate

    def note(self, stamps: Array, arrival: float) -> None:
        self.count += len(stamps)
        self.newest_stamp, self.newest_arrival = float(stamps[-1]), arrival
        # A point stands for the end of a burst, however many pulls the burst took.
        if arrival - self._point_opened < _BURST_S:
            self._points[-1] = _Point(arrival, self.count, self.newest_stamp)
        elif arrival - self._point_opened >= _POINT_S:
            self._points.append(_Point(arrival, self.count, self.newest_stamp))
            self._point_opened = arrival
            if self._first_delay is None and len(self._points) == _POINTS // 2:
                self._first_delay = self._least_delay()

    def pause(self) -> None:
        """The stream fell silent, which says nothing about its rate."""
        self._points.clear()
        self._point_opened = -math.inf

    def stamp_at(self, moment: float) -> float:
        """The samples' clock at a `moment` of ours."""
        return self.newest_stamp + moment - self.newest_arrival

    def rates(self) -> tuple[float, float] | None:
        """Samples a second of our clock, and a second of the stamps'."""
        points = list(self._points)[:-1]
        if len(points) < 4 or points[-1].arrival - points[0].arrival < 2.0:
            return None
        # The median over several spans forgives a late chunk at either end of one.
        spans = list(zip(points, points[len(points) // 2 :], strict=False))
        ours = statistics.median(
            (b.samples - a.samples) / (b.arrival - a.arrival) for a, b in spans
        )
        step = statistics.median((b.stamp - a.stamp) / (b.samples - a.samples) for a, b in spans)
        return ours, 1 / step if step > 0 else 0.0

    def drift_s(self) -> float | None:
        if self._first_delay is None or not self._points:
            return None
        return self._least_delay() - self._first_delay

    def rate_fault(self) -> str | None:
        """Why answers are degraded, if samples do not come at the declared rate."""
        if (rates := self.rates()) is None or self._is_declared(rates[0]):
            return None
        if rates[0] > self.sample_rate and self._is_declared(rates[1]):
            return None  # A sped-up replay, whose samples are as they should be.
        return f"samples arrive at {rates[0]:.0f} Hz, not the declared {self.sample_rate:g} Hz"

    def warnings(self) -> list[str]:
        found = []
        rates, drift = self.rates(), self.drift_s()
        if fault := self.rate_fault():
            found.append(
                f"The {fault}: the stream's rate is wrong or samples are being lost. "
                "Check the amplifier's program and its link."
            )
        elif rates and not self._is_declared(rates[0]):
            found.append(f"The signal runs at {rates[0] / self.sample_rate:.1f} times real time.")
        elif drift is not None and abs(drift) > _DRIFT_WARNING_S:
            found.append(
                f"The stamps have slipped {drift:+.2f} s against this machine's clock, so markers "
                "are that far out. If the sender counts samples for its stamps, set "
                "markers.clock=arrival."
            )
        if self.foreign:
            found.append(
                "The stamps are not LSL time. Decoding is not affected, but markers must use the "
                "same clock, or set markers.clock=arrival."
            )
        return found

    def _least_delay(self) -> float:
        return min(point.arrival - point.stamp for point in self._points)

    def _is_declared(self, rate: float) -> bool:
        return abs(rate / self.sample_rate - 1) <= _RATE_TOLERANCE


class Backlog:
    """Decides when to stop classifying old hops.

    A large chunk or a sped-up replay is not a backlog. Samples must be old, and must also have
    been kept waiting, by a worker that cannot keep up or by an outage.
    """

    def __init__(self) -> None:
        self._skipping = False
        self._level_at = math.nan
        self._behind_since: float | None = None

    def overdue(self, now: float, age_s: float | None, max_lag_s: float) -> bool:
        """Whether to skip input whose oldest sample has this age, if its age is known."""
        if self._behind_since is None:
            after_outage = now - self._level_at > _OUTAGE_S
            self._behind_since = self._level_at if after_outage else now
        old = age_s is None or age_s > max_lag_s
        self._skipping |= old and now - self._behind_since > max_lag_s
        return self._skipping

    def drained(self, now: float, age_s: float | None, max_lag_s: float) -> None:
        """Nothing waits here. If the newest sample is old, more is on its way."""
        self._skipping &= age_s is not None and age_s > max_lag_s
        self._level_at, self._behind_since = now, None


class BurstDetector:
    """Notices a sender that delivers a second or two at a time, whose pauses are not silence."""

    def __init__(self) -> None:
        self._began = self._last = -math.inf
        self._gap_s = 0.0

    def arrived(self, now: float) -> None:
        if (gap := now - self._last) > _LUMP_GAP_S:
            self._gap_s = gap if self._in_lump() and gap < _OUTAGE_S else 0.0
            self._began = now
        self._last = now

    @property
    def patience_s(self) -> float:
        return 1.5 * self._gap_s if self._in_lump() else 0.0

    def _in_lump(self) -> bool:
        return self._last - self._began < _LUMP_S
