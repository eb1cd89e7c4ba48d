"""One recording, played on LSL into two sessions: one that recenters and one that does not."""

import _thread
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtspd.cli.demo.service import DemoService
from rtspd.errors import RtspdError, UnavailableError
from rtspd.io.lsl.replay import Replay
from rtspd.io.recording import Recording
from rtspd.paradigms.base import Trial, answering
from rtspd.registry.model import Model

SESSIONS = {"with_recentering": "running", "without_recentering": "off"}

_POLL_S = 0.1


class Answer(NamedTuple):
    label: str
    probability: float


class Outcome(NamedTuple):
    cue: str
    answers: list[Answer | None]
    """One for each session; None where it gave no answer."""


@dataclass
class Comparison:
    """What the sessions have published so far, and the trials that it settles."""

    model: Model
    trials: list[Trial]
    predictions: dict[str, list[dict[str, Any]]] = field(
        default_factory=lambda: {session: [] for session in SESSIONS}
    )
    outcomes: list[Outcome] = field(default_factory=list)
    shift: float | None = None
    """From the recording's clock to LSL's. Known once its first marker has come through."""

    @property
    def cue(self) -> str | None:
        """The class of the trial that is under way."""
        if self.shift is None:
            return None
        waiting = self.trials[len(self.outcomes) :]
        return waiting[0].label if waiting and waiting[0].onset + self.shift <= self.time else None

    def newest(self) -> list[Answer | None]:
        return [self._mean(own[-1:]) for own in self.predictions.values()]

    def settle(self, *, finished: bool) -> None:
        """Answer the trials that have ended."""
        if self.shift is None:
            return
        recipe = self.model.recipe
        for trial in self.trials[len(self.outcomes) :]:
            onset = trial.onset + self.shift
            if not finished and self.time < onset + recipe.trial_s[1]:
                return
            answers = []
            for own in self.predictions.values():
                times = np.array([prediction["time"] for prediction in own])
                inside = answering(times, onset, recipe.trial_s, recipe.window_s)
                answers.append(self._mean([own[index] for index in inside]))
            self.outcomes.append(Outcome(trial.label, answers))

    @property
    def time(self) -> float:
        """How far both sessions have come."""
        return min(own[-1]["time"] if own else -np.inf for own in self.predictions.values())

    def report(self) -> dict[str, Any]:
        """Accuracy by session, in which no answer counts as wrong, and the latency."""
        correct = [[bool(a and a.label == cue) for a in answers] for cue, answers in self.outcomes]
        published = self.predictions["with_recentering"]
        latencies = [p["latency_ms"] for p in published if p["status"] == "ok"]
        percentiles = np.percentile(latencies, [50, 99]).tolist() if latencies else [None, None]
        return {
            "trials": len(self.outcomes),
            "chance": 1 / len(self.model.classes),
            "accuracy": dict(zip(SESSIONS, np.mean(correct, axis=0).tolist(), strict=True)),
            "predictions": len(latencies),
            "latency_ms": dict(zip(("median", "p99"), percentiles, strict=True)),
        }

    def _mean(self, predictions: list[dict[str, Any]]) -> Answer | None:
        classes = self.model.classes
        rows = [[p["probabilities"][c] for c in classes] for p in predictions if p["probabilities"]]
        if not rows:
            return None
        # The geometric mean, as `rtspd evaluate` takes it.
        mean = np.exp(np.log(np.clip(rows, 1e-300, None)).mean(axis=0))
        return Answer(classes[mean.argmax()], float(mean.max() / mean.sum()))


def compare(
    service: DemoService,
    comparison: Comparison,
    recording: Recording,
    stream: str,
    speed: float,
    show: Callable[[Comparison], None],
) -> None:
    """Fill `comparison` from the service's own output, and `show` it as it grows."""
    player = Replay(recording, stream, speed=speed)
    _start_sessions(service, comparison.model, stream)
    with repeating(lambda: show(_update(service, comparison, recording, finished=False))):
        player.play()
    # A busy machine may still be working through the last samples.
    while comparison.time != _update(service, comparison, recording, finished=False).time:
        time.sleep(10 * _POLL_S)
    show(_update(service, comparison, recording, finished=True))
    for session in SESSIONS:
        service.request("DELETE", f"/sessions/{session}")


@contextmanager
def repeating(step: Callable[[], None]) -> Iterator[None]:
    """Call `step` ten times a second beside the block, which stays free to heed Ctrl-C."""
    done = threading.Event()

    def loop() -> None:
        try:
            while not done.wait(_POLL_S):
                step()
        except RtspdError:
            # Ctrl-C reaches the service too, and a request that fails for that is no failure.
            if not done.wait(1.0):
                _thread.interrupt_main()
                raise

    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(loop)
        try:
            yield
        finally:
            done.set()
            task.result()


def _start_sessions(service: DemoService, model: Model, stream: str) -> None:
    def start(session: str) -> None:
        service.start_session(session, model.ref, stream, recentering={"mode": SESSIONS[session]})

    service.request("GET", "/sessions")  # Wait here, in one thread, for the service to be up.
    with ThreadPoolExecutor() as pool:
        list(pool.map(start, SESSIONS))


def _update(
    service: DemoService, comparison: Comparison, recording: Recording, finished: bool
) -> Comparison:
    for session, own in comparison.predictions.items():
        after = {"after": own[-1]["seq"] if own else -1}
        fresh = service.request("GET", f"/sessions/{session}/predictions", params=after)
        own += [prediction for prediction in fresh if prediction["status"] != "stale"]
    if comparison.shift is None:
        markers = service.request("GET", f"/sessions/{next(iter(SESSIONS))}/markers")
        comparison.shift = markers[0]["time"] - min(recording.markers).time if markers else None
    if comparison.shift is None and finished:
        raise UnavailableError("No cue reached the service. Run `rtspd doctor` to see why.")
    comparison.settle(finished=finished)
    return comparison
