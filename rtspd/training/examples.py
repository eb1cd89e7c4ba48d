"""The windows that a model is fitted to, cut by the same front end that decodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.recipe import Recipe
from rtspd.engine.channels import ChannelSettings, match_channels
from rtspd.engine.covariance import Moments
from rtspd.engine.frontend import Frontend, build_frontend
from rtspd.engine.intake import Intake
from rtspd.engine.window import Window
from rtspd.io.recording import Recording
from rtspd.training.trials import Trial

_STRIDE = 0.25
"""Between the windows of one trial, as a share of their length."""
_MOST_A_TRIAL = 8
_MOST_BACKGROUND = 120


class Example(NamedTuple):
    window: Window
    run: int
    """Which recording it comes from. Each is recentered on its own."""
    trial: int
    """Which of that recording's trials it belongs to, or lies nearest."""
    label: str | None
    """None for the evenly spread windows that only serve to find a recording's mean."""

    @property
    def moments(self) -> Moments:
        assert self.window.moments is not None
        return self.window.moments


def intake_for(
    recording: Recording, channels: Sequence[str], sample_rate: float, settings: ChannelSettings
) -> Intake:
    picks = match_channels(channels, recording.channels, settings, recording.source)
    return Intake(len(recording.channels), picks, recording.sample_rate, sample_rate)


def collect(
    recipe: Recipe, intake: Intake, recording: Recording, trials: Sequence[Trial], run: int
) -> list[Example]:
    """The sound windows of a recording."""
    frontend = build_frontend(recipe, intake)
    cut = _epochs if recipe.paradigm == "p300" else _windows
    return [
        Example(window, run, number, label)
        for window, number, label in cut(recipe, frontend, recording, trials)
        if is_sound(window, recipe, len(intake.picks))
    ]


def is_sound(window: Window, recipe: Recipe, n_channels: int) -> bool:
    return (
        window.moments is not None
        and bool(window.moments.covariance.any())
        and len(window.faults.dead) <= recipe.gate.max_faulty * n_channels
        and not window.faults.jumped
    )


def steps_back_s(window_s: float, trial_s: float) -> Array:
    """How long before a trial's end each of its training windows ends."""
    room_s = max(0.0, trial_s - window_s)
    return np.linspace(0, room_s, min(_MOST_A_TRIAL, 1 + int(room_s / (_STRIDE * window_s) + 1e-9)))


def _windows(
    recipe: Recipe, frontend: Frontend, recording: Recording, trials: Sequence[Trial]
) -> Iterator[tuple[Window, int, str | None]]:
    window, pushed = None, 0
    for end, number, label in sorted(_ends(recipe, recording, trials), key=lambda each: each[0]):
        chunk = slice(pushed, max(pushed, end + 1))
        samples, stamps = recording.samples[chunk], recording.timestamps[chunk]
        for newest in frontend.push(samples, stamps, newest_only=True):
            keep = recipe.classifier.reads_samples and newest.samples is not None
            window = replace(newest, samples=np.array(newest.samples) if keep else None)
        pushed = chunk.stop
        if window is not None:
            yield window, number, label


def _ends(
    recipe: Recipe, recording: Recording, trials: Sequence[Trial]
) -> Iterator[tuple[int, int, str | None]]:
    """The sample at which each wanted window ends, its trial and its label."""
    rate, n_samples = recording.sample_rate, len(recording.samples)
    backs_s = steps_back_s(recipe.window_s, recipe.trial_s[1] - recipe.trial_s[0])
    for number, trial in enumerate(trials):
        if trial.last_sample is not None:
            for back_s in backs_s:
                yield trial.last_sample - round(back_s * rate), number, trial.label

    middles = np.array([trial.onset + np.mean(recipe.trial_s) for trial in trials])
    stride = max(1, round(recipe.window_s * rate), n_samples // _MOST_BACKGROUND)
    for end in range(n_samples - 1, 0, -stride):
        middle = recording.timestamps[end] - recipe.window_s / 2
        yield end, int(np.argmin(np.abs(middles - middle))), None


def _epochs(
    recipe: Recipe, frontend: Frontend, recording: Recording, trials: Sequence[Trial]
) -> Iterator[tuple[Window, int, str | None]]:
    for number, trial in enumerate(trials):
        frontend.mark(str(number), trial.onset)
    for window in frontend.push(recording.samples, recording.timestamps):
        if window.stimulus is not None and window.samples is not None:
            number = int(window.stimulus)
            yield replace(window, samples=window.samples.copy()), number, trials[number].label
