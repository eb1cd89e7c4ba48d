"""A simulated participant on a live amplifier, who does what the dashboard's cues ask."""

import random
import time
from contextlib import suppress
from typing import Any

import numpy as np

from rtspd.cli.demo.service import DemoService
from rtspd.errors import NotFoundError
from rtspd.io.lsl.library import local_clock
from rtspd.io.lsl.outlets import open_marker_outlet, open_outlet
from rtspd.io.simulator import IMAGERY_S, REST_S, Intent, SimulatedParticipant
from rtspd.training.trials import class_of

_CHUNK = 5
_PATIENCE_S = 20.0
"""After someone else's cue, how long the participant waits before cueing itself again."""


class LiveParticipant:
    """Publishes EEG as `name`. Left alone it cues itself, on `name-markers`."""

    def __init__(self, name: str, participant: SimulatedParticipant) -> None:
        self._name, self._participant = name, participant
        self._signal = open_outlet(
            name,
            "EEG",
            participant.channels,
            source_id=f"rtspd-demo:{name}",
            sample_rate=participant.sample_rate,
            unit="microvolts",
        )
        self._markers = open_marker_outlet(f"{name}-markers", f"rtspd-demo:{name}-markers")
        self._task: tuple[Intent, float] = (None, 0.0)
        """What to imagine, and until when. One value, because two threads share it."""
        self._own_cues: list[float] = []
        self._heard_until = self._next_own_cue = local_clock()

    def play(self) -> None:
        """Send samples in real time until interrupted."""
        period = 1 / self._participant.sample_rate
        newest = local_clock()
        while True:
            # After the computer has slept, carry on from the present.
            stamps = max(newest, local_clock() - 5) + period * np.arange(1, _CHUNK + 1)
            newest = stamps[-1]
            intent, until = self._task
            samples = self._participant.generate(_CHUNK, intent if newest < until else None)
            time.sleep(max(0.0, newest - local_clock()))
            self._signal.push_chunk(samples.astype(np.float32), stamps.tolist())

    def listen(self, service: DemoService) -> None:
        """Take up the newest cue posted to any session on this stream, or else give one."""
        for status in service.request("GET", "/sessions"):
            if (status["stream"] or {}).get("name") != self._name:
                continue
            calibration = status["calibration"] or {}
            if calibration.get("state") == "collecting":
                self._next_own_cue = local_clock() + _PATIENCE_S
            with suppress(NotFoundError):  # The session was stopped just now.
                markers = service.request("GET", f"/sessions/{status['id']}/markers")
                self._follow(markers, calibration.get("events") or {})
        if (now := local_clock()) >= self._next_own_cue:
            hand: Intent = "left" if random.random() < 0.5 else "right"
            self._own_cues = [*self._own_cues[-9:], now]
            self._markers.push_sample([hand], now)
            self._task, self._next_own_cue = (hand, now + IMAGERY_S), now + IMAGERY_S + REST_S

    def _follow(self, markers: list[dict[str, Any]], events: dict[str, str]) -> None:
        now = local_clock()
        for marker in markers:
            at = marker["time"]
            if not self._heard_until < at <= now:
                continue
            self._heard_until = at
            if all(abs(at - own) > 1e-3 for own in self._own_cues):
                cue = (class_of(marker["label"], events) or marker["label"]).lower()
                hand: Intent = "left" if "left" in cue else "right" if "right" in cue else None
                self._task, self._next_own_cue = (hand, at + IMAGERY_S), now + _PATIENCE_S
