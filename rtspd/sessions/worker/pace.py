"""When a stream counts as silent, and when decoding counts as behind."""

import math

_OUTAGE_S = 3.0
"""A longer wait is not the gap between two chunks, whatever arrives after it."""
_LUMP_GAP_S, _LUMP_S = 0.4, 0.3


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


class Lumps:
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
