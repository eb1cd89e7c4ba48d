"""A session's running totals, which outlast its workers."""

import bisect
import itertools
import statistics
from collections import Counter, defaultdict, deque

from rtspd.sessions.messages import Hops
from rtspd.sessions.status import WorkerStatus

_BOUNDS_S = (2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0)


class Histogram:
    """Of durations in seconds."""

    def __init__(self) -> None:
        self.sum = 0.0
        self._counts = [0] * (len(_BOUNDS_S) + 1)

    def observe(self, seconds: float) -> None:
        self.sum += seconds
        self._counts[bisect.bisect_left(_BOUNDS_S, seconds)] += 1

    def buckets(self) -> list[tuple[str, float]]:
        """Upper bounds with cumulative counts, as Prometheus has them."""
        bounds = [*map(str, _BOUNDS_S), "+Inf"]
        return list(zip(bounds, itertools.accumulate(self._counts), strict=True))


class SessionMetrics:
    def __init__(self) -> None:
        self.predictions: Counter[str] = Counter()
        """By status."""
        self.stages: defaultdict[str, Histogram] = defaultdict(Histogram)
        self.latency = Histogram()
        self.skipped_hops = self.reconnects = self.restarts = self.state_changes = 0
        self._recent_ms: deque[float] = deque(maxlen=100)
        self._reported = WorkerStatus()

    @property
    def median_latency_ms(self) -> float | None:
        return statistics.median(self._recent_ms) if self._recent_ms else None

    def count_hops(self, hops: Hops) -> None:
        for stage, seconds in hops.stage_seconds.items():
            self.stages[stage].observe(seconds)
        for prediction in hops.predictions:
            self.predictions[prediction.status] += 1
            if prediction.status == "ok":
                self.latency.observe(prediction.latency_ms / 1e3)
                self._recent_ms.append(prediction.latency_ms)

    def count_status(self, status: WorkerStatus) -> None:
        self.skipped_hops += max(0, status.skipped_hops - self._reported.skipped_hops)
        self.reconnects += max(0, status.reconnects - self._reported.reconnects)
        self._reported = status

    def count_restart(self) -> None:
        self.restarts += 1
        self._reported = WorkerStatus()
