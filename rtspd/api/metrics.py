"""Prometheus metrics. Sessions are read when scraped, so their workers pay nothing for them."""

import logging
import time
from collections import Counter as Tally
from collections.abc import Iterator
from http import HTTPMethod
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtspd.engine.prediction import Status
from rtspd.sessions.manager import SessionManager
from rtspd.sessions.session import Session
from rtspd.sessions.status import SessionStatus
from rtspd.version import __version__

log = logging.getLogger("rtspd.api.requests")

_REQUEST_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)
_STREAMING_ROUTES = ("/predict", "/infer", "/samples", "/markers")
_DYNAMICS_MEASURES = ("beta", "sigma", "surprise", "r2", "distance")
_SESSION_GAUGES = {
    "session_running": "1 while the session is receiving samples, else 0.",
    "sample_age_seconds": "Time since the newest sample arrived.",
    "input_delay_seconds": "From the newest sample's stamp to its arrival.",
    "sample_rate_hertz": "The measured rate of the stream.",
    "reference_drift": "Distance of the live reference from the training one.",
    "bad_channels": "Channels that are flat, railed, non-finite or noisy.",
    "recording_failed": "1 if the session's recording has stopped on a fault, else 0.",
}
_SESSION_COUNTERS = {
    "skipped_hops": "Hops left unclassified in order to catch up.",
    "reconnects": "Times that the stream was lost and found again.",
    "restarts": "Times that the worker died and was started again.",
    "state_changes": "Times that the dynamics monitor left its baseline's range.",
}


class Metrics:
    def __init__(self, manager: SessionManager) -> None:
        self.registry = CollectorRegistry()
        self.requests = Counter(
            "rtspd_http_requests",
            "HTTP requests answered.",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self.request_seconds = Histogram(
            "rtspd_http_request_duration_seconds",
            "From a request's headers to the end of its answer.",
            ["route"],
            buckets=_REQUEST_BUCKETS,
            registry=self.registry,
        )
        self.registry.register(_SessionCollector(manager))
        ProcessCollector(registry=self.registry)


class RequestObserver:
    """Counts, times and logs each request. Neither its query nor its headers are logged."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        status, start = 500, time.perf_counter()

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, send_and_note)
        finally:
            self._record(scope, status, time.perf_counter() - start)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from a fixed set, so that no client can make the series multiply.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._metrics.requests.labels(method, route, status).inc()
        self._metrics.request_seconds.labels(route).observe(seconds)
        routine = method == "GET" or route.endswith(_STREAMING_ROUTES)
        level = logging.DEBUG if routine and status not in (401, 403) else logging.INFO
        if log.isEnabledFor(level):
            fields = {
                "method": method,
                "path": scope["path"][:256],
                "status": status,
                "duration_ms": round(seconds * 1e3, 2),
                "client": (scope.get("client") or [None])[0],
            }
            log.log(level, "Request.", extra=fields)


class _SessionCollector(Collector):
    def __init__(self, manager: SessionManager) -> None:
        self._manager = manager

    def collect(self) -> Iterator[Metric]:
        sessions = self._manager.sessions
        statuses = self._manager.statuses()
        info = GaugeMetricFamily("rtspd_build_info", "The release.", labels=["version"])
        info.add_metric([__version__], 1)
        yield info
        yield GaugeMetricFamily("rtspd_sessions", "Decoding sessions.", value=len(sessions))
        jobs = GaugeMetricFamily("rtspd_jobs", "Training jobs.", labels=["state"])
        for state, count in Tally(job.state for job in self._manager.jobs.statuses()).items():
            jobs.add_metric([state], count)
        yield jobs
        yield from _counters(sessions)
        yield from _histograms(sessions)
        yield from _gauges(statuses)
        yield _dynamics(statuses)


def _counters(sessions: list[Session]) -> Iterator[Metric]:
    predictions = CounterMetricFamily(
        "rtspd_predictions", "Predictions published.", labels=["session", "status"]
    )
    for session in sessions:
        for status in get_args(Status):
            predictions.add_metric([session.id, status], session.metrics.predictions.get(status, 0))
    yield predictions
    for name, meaning in _SESSION_COUNTERS.items():
        family = CounterMetricFamily(f"rtspd_{name}", meaning, labels=["session"])
        for session in sessions:
            family.add_metric([session.id], getattr(session.metrics, name))
        yield family


def _histograms(sessions: list[Session]) -> Iterator[Metric]:
    stages = HistogramMetricFamily(
        "rtspd_stage_duration_seconds", "Time in each stage of a hop.", labels=["session", "stage"]
    )
    latency = HistogramMetricFamily(
        "rtspd_latency_seconds", "From a sample's arrival to its answer.", labels=["session"]
    )
    for session in sessions:
        metrics = session.metrics
        latency.add_metric([session.id], metrics.latency.buckets(), metrics.latency.sum)
        for stage, histogram in metrics.stages.items():
            stages.add_metric([session.id, stage], histogram.buckets(), histogram.sum)
    yield from (stages, latency)


def _gauges(statuses: list[SessionStatus]) -> Iterator[Metric]:
    readings = {status.id: _readings(status) for status in statuses}
    for name, meaning in _SESSION_GAUGES.items():
        family = GaugeMetricFamily(f"rtspd_{name}", meaning, labels=["session"])
        for session_id, values in readings.items():
            if (value := values[name]) is not None:
                family.add_metric([session_id], value)
        yield family


def _readings(status: SessionStatus) -> dict[str, float | None]:
    """None where a session does not know: a made-up zero would look healthy."""
    delay_ms, quality, recording = status.timing.input_delay_ms, status.quality, status.recording
    return {
        "session_running": status.state == "running",
        "sample_age_seconds": status.timing.sample_age_s,
        "input_delay_seconds": None if delay_ms is None else delay_ms / 1e3,
        "sample_rate_hertz": status.timing.measured_rate,
        "reference_drift": (status.recentering or {}).get("drift"),
        "bad_channels": sum(c["state"] != "ok" for c in quality["channels"]) if quality else None,
        "recording_failed": recording.state == "failed" if recording else None,
    }


def _dynamics(statuses: list[SessionStatus]) -> Metric:
    family = GaugeMetricFamily(
        "rtspd_dynamics", "The dynamics monitor's newest estimates.", labels=["session", "measure"]
    )
    for status in statuses:
        if (update := status.dynamics) and update["beta"] is not None:
            family.add_metric([status.id, "changed"], update["state"] == "changed")
            for measure in _DYNAMICS_MEASURES:
                if update[measure] is not None:
                    family.add_metric([status.id, measure], update[measure])
    return family
