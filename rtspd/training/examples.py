"""The windows that a model is fitted to, cut by the same front end that decodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtspd.decoders.pipeline import signal_check
from rtspd.decoders.recipe import Recipe
from rtspd.engine.channels import ChannelSettings, match_channels
from rtspd.engine.covariance import Moments
from rtspd.engine.frontend import Window
from rtspd.engine.inputs import InputAdapter
from rtspd.engine.signal_check import typical_covariance
from rtspd.io.recording import Recording
from rtspd.paradigms import paradigm_of
from rtspd.paradigms.base import Trial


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
) -> InputAdapter:
    picks = match_channels(channels, recording.channels, settings, recording.source)
    return InputAdapter(len(recording.channels), picks, recording.sample_rate, sample_rate)


def collect(
    recipe: Recipe, intake: InputAdapter, recording: Recording, trials: Sequence[Trial], run: int
) -> list[Example]:
    """The windows of a recording that its signal covers."""
    paradigm = paradigm_of(recipe)
    cut = paradigm.training_windows(intake, recording.samples, recording.timestamps, trials)
    return [
        Example(kept(recipe, window), run, number, label)
        for window, number, label in cut
        if window.moments is not None
    ]


def kept(recipe: Recipe, window: Window) -> Window:
    """The window with a copy of its signal where training reads that, and else with none."""
    needed = recipe.classifier.reads_samples or paradigm_of(recipe).reads_samples
    keep = needed and window.samples is not None
    return replace(window, samples=np.array(window.samples) if keep else None)


def checked(recipe: Recipe, channels: Sequence[str], examples: Sequence[Example]) -> list[Example]:
    """The examples as the signal check of decoding passes them: repaired, or left out."""
    examples = [e for e in examples if e.window.moments and e.moments.covariance.any()]
    if not examples:
        return []
    sound = examples
    for _ in range(3):  # What is typical must itself be learned from the windows with no fault.
        typical = typical_covariance([example.moments.covariance for example in sound])
        check = signal_check(recipe, channels, typical, recipe.gate)
        passed = [check.repaired(example.window) for example in examples]
        sound = [e for e, each in zip(examples, passed, strict=True) if each is e.window] or sound
    pairs = zip(examples, passed, strict=True)
    return [e._replace(window=each) for e, each in pairs if isinstance(each, Window)]
