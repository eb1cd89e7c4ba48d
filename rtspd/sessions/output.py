"""What comes out of a session's workers, its running totals, and whether it still holds."""

import bisect
import itertools
import statistics
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable

from rtspd.engine.prediction import Prediction
from rtspd.registry.model import Model
from rtspd.sessions.feed import Feed
from rtspd.sessions.messages import Hops
from rtspd.sessions.spec import SessionLimits
from rtspd.sessions.status import State, WorkerStatus

_BOUNDS_S = (2e-5, 5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0)
_SILENT_WORKER_S = 1.0
_LONGEST_LUMP_S = 4.5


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


class Output:
    """Does not rely on the worker to say that an answer is old: the worker may be frozen."""

    def __init__(
        self, limits: SessionLimits, seq: int, clients_changed: Callable[[], None]
    ) -> None:
        self.feed = Feed(limits, clients_changed)
        self.metrics = SessionMetrics()
        self.next_seq = seq
        self.reported_state: State = "starting"
        self._status = WorkerStatus(problem="The session is starting.")
        self._answered_at = self._reported_at = time.monotonic()

    def add_hops(self, hops: Hops) -> None:
        self._answered_at = time.monotonic()
        self.metrics.count_hops(hops)
        for prediction in hops.predictions:
            self.feed.add_prediction(prediction)
        self.next_seq = hops.predictions[-1].seq + 1
        if self._status.state != "running" and hops.predictions[-1].status != "stale":
            self._status = self._status.model_copy(update={"state": "running", "problem": None})

    def add_status(self, status: WorkerStatus) -> None:
        self._status, self._reported_at = status, time.monotonic()
        self.reported_state = status.state
        self.metrics.count_status(status)

    def end_worker(self, state: State, problem: str) -> Prediction | None:
        """There is no worker now. Returns the prediction that says so, if one was needed."""
        self._status = WorkerStatus(state=state, problem=problem)
        if (last := self.feed.last) is None or last.status == "stale":
            return None
        stale = _stale(self.next_seq, last.time, problem, last.model)
        self.add_hops(Hops([stale], {}))
        return stale

    def status(self) -> WorkerStatus:
        now, status = time.monotonic(), self._status
        if (age_s := status.timing.sample_age_s) is not None and status.state != "running":
            timing = status.timing.model_copy(
                update={"sample_age_s": age_s + now - self._reported_at}
            )
            return status.model_copy(update={"timing": timing})
        silence_s = now - max(self._answered_at, self._reported_at)
        if status.state == "running" and silence_s > _SILENT_WORKER_S:
            problem = "The session's worker is not answering."
            return status.model_copy(update={"state": "stale", "problem": problem})
        return status

    def newest(self, model: Model | None, stale_after_s: float) -> Prediction:
        last, reason = self.feed.last, self.status().problem
        if model is None:
            reason = "The session has no model yet."
        elif last is None:
            reason = reason or "There is no prediction yet."
        elif reason is None and model.paradigm.answers_every_hop:
            # Samples may trickle in too slowly to complete a hop, without ever falling silent.
            patience_s = 2 * model.recipe.hop_s + max(stale_after_s, _LONGEST_LUMP_S)
            if time.monotonic() - self._answered_at > patience_s:
                reason = "Too few samples are arriving to complete a hop."
        if last is not None and reason is None:
            return last
        seq, stamp = (last.seq, last.time) if last else (-1, 0.0)
        return _stale(seq, stamp, str(reason), model.ref if model else "")


def _stale(seq: int, stamp: float, reason: str, model: str) -> Prediction:
    return Prediction.refusal(seq, stamp, "stale", reason, model)
