"""The demo of choosing by looking: a simulated person spells a word through the service."""

import os
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtspd.cli.demo.comparison import repeating
from rtspd.cli.demo.service import DemoService, demo_service
from rtspd.cli.demo.view import View
from rtspd.cli.demo.watcher import ScreenWatcher, open_amplifier
from rtspd.client.client import Client
from rtspd.client.predictions import PredictionStream
from rtspd.errors import UnavailableError
from rtspd.io.looking import PAUSE_S, LookingParticipant, selection_markers
from rtspd.io.lsl.library import local_clock
from rtspd.io.lsl.outlets import open_marker_outlet
from rtspd.io.recording import Marker
from rtspd.paradigms.layouts import STOP, Layout, load_layout

TASKS = {
    "cvep": ("keyboard", ("h", "e", "l", "l", "o", "space")),
    "p300": ("keyboard-p300", ("h", "e", "l", "l", "o", "space")),
    "ssvep": ("arrows-ssvep", ("up", "right", "down", "left")),
}
"""For each paradigm, a shipped layout and what the person wants to choose from it."""

_SPEED = 2.0
_CHUNK = 10
_ATTEMPTS = 3
_SETTLING_S = 3.0
_LEAD_S = 0.5
"""How far the signal may run ahead of the answers, so that a busy machine gets the same result."""
_PATIENCE_S = 60.0


@dataclass(frozen=True)
class SpellingDemo:
    """Makes a model from a layout alone, and decodes a person who has never been seen."""

    paradigm: str
    view: View

    def run(
        self,
        *,
        registry: Path | None,
        port: int,
        speed: float | None,
        keep_running: bool,
        report: Callable[[dict[str, Any]], None],
    ) -> None:
        self.view.title(
            "The signal is simulated: a made-up person looks at flickering keys.\n"
            "LSL, the service and the decoder are the real ones, and stay on this machine."
        )
        name, wanted = TASKS[self.paradigm]
        layout = load_layout(name)
        with demo_service(registry, port) as (service, _):
            self.view.step("Make a model from the layout, with no recording")
            model = service.request("POST", "/models/demo/from-layout", json={"layout": name})[
                "ref"
            ]
            self.view.say(f"{model}: {len(layout.targets)} targets. {layout.description}")
            choices = self._spell(service, model, layout, wanted, speed or _SPEED)
            right = sum(choice["chosen"] == choice["wanted"] for choice in choices)
            self.view.step("Result, on simulated signal")
            self.view.say(f"{right} of {len(choices)} right. Chance is 1 in {len(layout.targets)}.")
            summary = {"simulated": True, "model": model, "right": right, "choices": choices}
            report(summary | {"dashboard": service.url if keep_running else None})
            if keep_running:
                self._keep_running(service, model, wanted)
            else:
                again = f"rtspd demo --paradigm {self.paradigm} --keep-running"
                self.view.say(f"\nTry the dashboard next: {again}")

    def _spell(
        self,
        service: DemoService,
        model: str,
        layout: Layout,
        wanted: tuple[str, ...],
        speed: float,
    ) -> list[dict[str, Any]]:
        self.view.step("Choose, with no calibration")
        self.view.say(f"Signal and markers go over LSL at up to {speed:g} times real time.")
        rig = _Rig(f"demo-spelling-{os.getpid()}", layout, speed)
        service.start_session("spelling", model, rig.name)
        choices = []
        with Client(service.url) as client, client.session("spelling") as session:
            answers = session.predictions()
            rig.play([], _SETTLING_S, answers)
            for label in wanted:
                chosen, seconds = rig.choose(label, answers)
                choices.append({"wanted": label, "chosen": chosen, "seconds": round(seconds, 2)})
                self.view.choice(label, chosen, seconds)
        return choices

    def _keep_running(self, service: DemoService, model: str, wanted: tuple[str, ...]) -> None:
        self.view.step("Keep running")
        stream = f"demo-simulated-{os.getpid()}"
        watcher = ScreenWatcher(stream, LookingParticipant(), wanted)
        spec = {"id": "demo", "model": model, "stream": {"name": stream}}
        service.request("POST", "/sessions", json=spec)
        self.view.address(f"{service.url}/#type")
        self.view.say(
            "Press Start there. The simulated person copies the text that you give, or else "
            "chooses as above. Ctrl-C stops."
        )
        with Client(service.url) as client, repeating(lambda: watcher.watch(client)):
            watcher.play()


class _Rig:
    """A stimulus program and an amplifier on one clock, which may run faster than real time."""

    def __init__(self, name: str, layout: Layout, speed: float) -> None:
        self.name, self._layout, self._speed = name, layout, speed
        self._person, self._random = LookingParticipant(), np.random.default_rng(0)
        self._signal = open_amplifier(name, self._person)
        self._markers = open_marker_outlet(f"{name}-markers", f"rtspd-demo:{name}-markers")
        self._now = local_clock()
        self._answered: float | None = None

    def choose(self, label: str, answers: PredictionStream) -> tuple[str | None, float]:
        """The decision while the person looks at `label`, and the seconds of flicker it took."""
        self._person.wanted, seconds = label, 0.0
        for _ in range(_ATTEMPTS):
            start = self._now
            *markers, limit = selection_markers(self._layout, start, self._random)
            decision = self.play(markers, limit.time - start, answers)
            seconds += self._now - start
            late = self.play([Marker(self._now, STOP)], PAUSE_S, answers, to_the_end=True)
            if decision or late:
                return decision or late, seconds
        return None, seconds

    def play(
        self,
        markers: list[Marker],
        seconds: float,
        answers: PredictionStream,
        *,
        to_the_end: bool = False,
    ) -> str | None:
        """Send markers and signal for `seconds`, or until a decision, which is returned."""
        waiting, end, decision = deque(markers), self._now + seconds, None
        while self._now < end and (to_the_end or decision is None):
            stamps = self._now + np.arange(1, _CHUNK + 1) / self._person.sample_rate
            time.sleep((stamps[-1] - self._now) / self._speed)
            self._now = stamps[-1]
            while waiting and waiting[0].time <= self._now:
                self._person.see(self._layout, marker := waiting.popleft())
                self._markers.push_sample([marker.label], marker.time)
            self._signal.push_chunk(self._person.generate(stamps).tolist(), stamps.tolist())
            decision = self._listen(answers) or decision
        return decision

    def _listen(self, answers: PredictionStream) -> str | None:
        decision = None
        while True:
            behind = self._answered is not None and self._now - self._answered > _LEAD_S
            prediction = answers.receive(_PATIENCE_S if behind else 0)
            if prediction is None and behind:
                raise UnavailableError("The demo's session does not answer. Run `rtspd doctor`.")
            if prediction is None:
                return decision
            self._answered, decision = prediction.time, prediction.decision or decision
