"""The demo from start to end: train, decode through the service, and perhaps keep running."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtspd.cli.demo.comparison import Comparison, compare, repeating
from rtspd.cli.demo.participant import LiveParticipant
from rtspd.cli.demo.service import DemoService, demo_service
from rtspd.cli.demo.view import View
from rtspd.decoders.recipe import Recipe
from rtspd.errors import InputError
from rtspd.io.lsl.replay import Replay
from rtspd.io.recording import Recording
from rtspd.io.simulator import SimulatedParticipant, simulate_recording
from rtspd.registry.model import Model
from rtspd.registry.store import Registry
from rtspd.training.trials import cut_trials, describe_markers

_REPLAY_S = 20.0
_FASTEST = 20.0


@dataclass(frozen=True)
class Demo:
    """Trains on all the recordings but the last, and replays the last."""

    recordings: list[Recording]
    events: Mapping[str, str] | None
    recipe: Recipe
    simulated: bool
    view: View

    @classmethod
    def simulate(cls, recipe: Recipe, view: View) -> "Demo":
        days = [simulate_recording(day=1, trials=24), simulate_recording(day=2, trials=20, run=2)]
        return cls(days, {"left": "left", "right": "right"}, recipe, True, view)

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
            "The signal is simulated: a made-up person imagines moving either hand.\n"
            "LSL, the service and the decoder are the real ones, and stay on this machine."
            if self.simulated
            else "Your recordings, through LSL and the real service, all on this machine."
        )
        with demo_service(registry, port) as (service, store):
            model = self._train(store)
            summary = self._decode(service, model, speed)
            report(summary | {"dashboard": service.url if keep_running else None})
            if keep_running:
                self._keep_running(service, model)
            else:
                self.view.say("\nTry the dashboard next: rtspd demo --keep-running")
                self.view.say("Or see typing by looking: rtspd demo --paradigm cvep")

    def _train(self, store: Registry) -> Model:
        earlier = self.recordings[:-1]
        sources = ", ".join(recording.source for recording in earlier)
        self.view.step("Train on the first day" if self.simulated else f"Train on {sources}")
        with self.view.training() as progress:
            from rtspd.training.fitting import train

            model = train(earlier, self.recipe, self.events, progress=progress)
        model = store.add("demo", model)
        scores = model.manifest.scores
        assert scores is not None
        self.view.say(
            f"{model.ref} ({self.recipe.name}): {len(model.channels)} channels at "
            f"{model.sample_rate:g} Hz; classes {', '.join(model.classes)}.\n"
            f"Cross-validated accuracy {scores.accuracy:.0%} on {scores.trials} trials"
            + ("." if scores.above_chance else ", which is no better than chance.")
        )
        return model

    def _decode(self, service: DemoService, model: Model, speed: float | None) -> dict[str, Any]:
        last = self.recordings[-1]
        trials = cut_trials(last, model.manifest.events, model.recipe.trial_s)
        if not trials:
            raise InputError(f"{last.source} has no trial to score. {describe_markers([last])}")
        speed = speed or min(max(1, round(last.duration_s / _REPLAY_S)), _FASTEST)
        self.view.step(
            "Decode the second day, on which the cap sits differently"
            if self.simulated
            else f"Decode {last.source}"
        )
        self.view.say(
            f"Two live sessions read one LSL stream, played at {speed:g} times real time."
        )
        comparison = Comparison(model, trials)
        with self.view.decoding() as show:
            compare(service, comparison, last, f"demo-replay-{os.getpid()}", speed, show)
        summary = {"simulated": self.simulated, "model": model.ref, **comparison.report()}
        self.view.step("Result, on simulated signal" if self.simulated else "Result")
        self.view.result(summary)
        return summary

    def _keep_running(self, service: DemoService, model: Model) -> None:
        stream = f"demo-{'simulated' if self.simulated else 'recording'}-{os.getpid()}"
        self.view.step("Keep running")
        if self.simulated:
            participant = LiveParticipant(stream, SimulatedParticipant(day=2, run=3))
            self._open_session(service, model, stream)
            self.view.say(
                f"The simulated participant is on the stream {stream}, and follows the "
                "dashboard's cues when you calibrate. Ctrl-C stops."
            )
            with repeating(lambda: participant.listen(service)):
                participant.play()
        else:
            player = Replay(self.recordings[-1], stream)
            self._open_session(service, model, stream)
            self.view.say(f"The recording loops on the stream {stream}. Ctrl-C stops.")
            player.play(loop=True)

    def _open_session(self, service: DemoService, model: Model, stream: str) -> None:
        inputs = {"stream": {"name": stream}, "markers": {"name": f"{stream}-markers"}}
        service.request("POST", "/sessions", json={"id": "demo", "model": model.ref, **inputs})
        self.view.address(service.url)
