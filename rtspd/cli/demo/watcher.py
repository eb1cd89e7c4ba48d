"""A simulated person on a live amplifier, who watches the targets that a session is showing."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtspd.client.client import Client
from rtspd.errors import NotFoundError
from rtspd.io.looking import LookingParticipant
from rtspd.io.lsl.library import local_clock
from rtspd.io.lsl.outlets import open_outlet
from rtspd.io.recording import Marker
from rtspd.paradigms.layouts import START, WANT, Layout

_CHUNK = 10
_LAG_S = 0.2
"""The amplifier sends each sample this late, by when the person has heard of what it answers."""


def open_amplifier(name: str, person: LookingParticipant) -> Any:
    """An LSL outlet for the person's EEG."""
    return open_outlet(
        name,
        "EEG",
        person.channels,
        source_id=f"rtspd-demo:{name}",
        sample_rate=person.sample_rate,
        unit="microvolts",
    )


@dataclass
class _Screen:
    """What one session shows, and how far it has been watched."""

    layout: Layout | None
    seq: int = -1
    choices: int = 0
    asked: str | None = None


class ScreenWatcher:
    """Publishes EEG as `name`, and learns what the screen shows from the sessions' markers.

    The person looks at the target that a `want:` marker names. Otherwise they choose `wishes`
    over and over, or each target in turn if the layout lacks those.
    """

    def __init__(self, name: str, person: LookingParticipant, wishes: Sequence[str]) -> None:
        self._name, self._person, self._wishes = name, person, wishes
        self._signal = open_amplifier(name, person)
        self._screens: dict[tuple[str, str], _Screen] = {}
        self._seen_until = local_clock()
        self.stopping = threading.Event()

    def play(self) -> None:
        """Send samples in real time, until `stopping` is set."""
        newest = local_clock()
        while not self.stopping.is_set():
            # After the computer has slept, carry on from the present.
            newest = max(newest, local_clock() - 5)
            stamps = newest + np.arange(1, _CHUNK + 1) / self._person.sample_rate
            newest = stamps[-1]
            time.sleep(max(0.0, newest + _LAG_S - local_clock()))
            self._signal.push_chunk(self._person.generate(stamps).tolist(), stamps.tolist())

    def watch(self, client: Client) -> None:
        """Take in the new markers and decisions of every session on this stream."""
        for status in client.sessions():
            if status.model and status.stream and status.stream.name == self._name:
                with suppress(NotFoundError):  # The session was stopped just now.
                    self._watch_session(client, status.id, status.model)

    def _watch_session(self, client: Client, session_id: str, model: str) -> None:
        if (screen := self._screens.get((session_id, model))) is None:
            layout = client.request("GET", f"/v1/models/{model}")["recipe"].get("layout")
            screen = self._screens[session_id, model] = _Screen(layout and Layout(**layout))
        if screen.layout is None:
            return
        path = f"/v1/sessions/{session_id}"
        markers = [Marker(**fields) for fields in client.request("GET", f"{path}/markers")]
        for marker in [marker for marker in markers if marker.time > self._seen_until]:
            self._seen_until = max(self._seen_until, marker.time)
            if marker.label.startswith(WANT):
                screen.asked = marker.label.removeprefix(WANT)
            elif marker.label == START:
                for prediction in client.request("GET", f"{path}/predictions", after=screen.seq):
                    screen.seq = prediction["seq"]
                    screen.choices += bool(prediction["decision"] and prediction["model"] == model)
                self._person.wanted = screen.asked or self._wish(screen.layout, screen.choices)
                screen.asked = None
            self._person.see(screen.layout, marker)

    def _wish(self, layout: Layout, choices: int) -> str:
        wishes = self._wishes if set(self._wishes) <= set(layout.labels) else layout.labels
        return wishes[choices % len(wishes)]
