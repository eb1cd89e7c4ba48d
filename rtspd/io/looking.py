"""A simulated participant who looks at a layout's targets, for the demo and for tests.

The back of the head answers each change in the brightness of the target that is looked at, and
the top of the head answers its flashes with a P300. Both lie under the simulator's background
signal. Scores on this signal say nothing about scores on people.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import InputError
from rtspd.io.recording import Marker, Recording
from rtspd.io.simulator import SimulatedParticipant, scalp_pattern
from rtspd.paradigms.layouts import CANCEL, NOTHING, START, STOP, WANT, Layout, Target

VISUAL_CHANNELS = ("Fz", "Cz", "Pz", "PO3", "PO4", "O1", "Oz", "O2")
PAUSE_S = 1.0
"""Between two selections, to move the gaze."""

_FLICKER_S, _ROUNDS = 10.5, 15
_RESPONSE_S = 0.8
# Each wave is (latency in s, width in s, microvolts).
_VISUAL_WAVES = ((0.070, 0.010, -4.0), (0.100, 0.012, 8.0), (0.135, 0.016, -3.5))
_ATTENTION_WAVES = ((0.200, 0.030, -5.0), (0.340, 0.060, 12.0))
_VISUAL_CORTEX, _PARIETAL_CORTEX = (0.0, -0.95), (0.0, -0.4)


@dataclass
class _Selection:
    layout: Layout
    target: Target
    start: float
    stop: float = math.inf
    flashes: list[float] = field(default_factory=list)
    """When the target was lit."""

    def brightness(self, times: Array) -> Array:
        """Of the target, from 0 to 1."""
        elapsed, lit = times - self.start, np.zeros(len(times))
        if code := self.target.code:
            frames = np.floor(elapsed * self.layout.frame_rate + 1e-6).astype(int)
            lit += np.array(list(code), dtype=float)[frames % len(code)]
        if self.target.hz:
            lit += 0.5 + 0.5 * np.sin(2 * np.pi * self.target.hz * elapsed)
        for flash in self.flashes:
            lit += (flash <= times) & (times < flash + self.layout.flash_s)
        shown: Array = lit * ((elapsed >= 0) & (times < self.stop))
        return shown


class LookingParticipant:
    """EEG of a person who learns from the markers what the screen shows.

    Parameters
    ----------
    seed
        Chooses the person.
    channels
        10-10 labels.
    sample_rate
        In Hz.
    screen_delay_s
        From a marker's time to the light that it stands for.
    """

    def __init__(
        self,
        seed: int = 0,
        channels: Sequence[str] = VISUAL_CHANNELS,
        sample_rate: float = 250.0,
        screen_delay_s: float = 0.03,
    ) -> None:
        self._background = SimulatedParticipant(seed, channels=channels, sample_rate=sample_rate)
        self.channels, self.sample_rate = self._background.channels, self._background.sample_rate
        self.wanted: str | None = None
        """The label to look at from the next `start` on. With None, the person looks away."""
        self._screen_delay_s = screen_delay_s
        self._lags = np.arange(round(_RESPONSE_S * sample_rate)) / sample_rate
        self._visual_response = _waves(self._lags, _VISUAL_WAVES)
        self._patterns = np.array(
            [scalp_pattern(channels, place) for place in (_VISUAL_CORTEX, _PARIETAL_CORTEX)]
        )
        self._selections: deque[_Selection] = deque(maxlen=4)

    def see(self, layout: Layout, marker: Marker) -> None:
        """Take in a marker. If it comes late, only the response that was already due is lost."""
        at, label = marker.time + self._screen_delay_s, marker.label
        watched = self._selections[-1] if self._selections else None
        if label.startswith(WANT):
            self.wanted = label.removeprefix(WANT)
        elif watched and label in (START, STOP, CANCEL):
            watched.stop = min(watched.stop, at)
        elif watched and at < watched.stop and label in watched.target.flashes:
            watched.flashes.append(at)
        if label == START and self.wanted in layout.labels:
            target = layout.targets[layout.labels.index(self.wanted)]
            self._selections.append(_Selection(layout, target, at))

    def generate(self, stamps: Array) -> Array:
        """The next (n_samples, n_channels) microvolts, at evenly spaced times in seconds."""
        times = np.concatenate([stamps[0] - 1 / self.sample_rate - self._lags[::-1], stamps])
        brightness, attention = np.zeros(len(times)), np.zeros(len(stamps))
        for selection in list(self._selections):
            if selection.stop > times[0]:
                brightness += selection.brightness(times)
                for flash in selection.flashes:
                    attention += _waves(stamps - flash, _ATTENTION_WAVES)
        visual = np.convolve(np.diff(brightness), self._visual_response, "valid")
        evoked: Array = np.c_[visual, attention] @ self._patterns
        return self._background.generate(len(stamps)) + evoked


def selection_markers(layout: Layout, start: float, random: np.random.Generator) -> list[Marker]:
    """What a stimulus program sends during a selection that runs to its time limit."""
    order = [str(group) for _ in range(_ROUNDS) for group in random.permutation(layout.groups)]
    step_s = layout.flash_s + layout.gap_s
    flashes = [Marker(start + step_s * index, group) for index, group in enumerate(order)]
    stop = flashes[-1].time + _RESPONSE_S if flashes else start + _FLICKER_S
    return [Marker(start, START), *flashes, Marker(stop, STOP)]


def simulate_selections(
    layout: Layout,
    wanted: Sequence[str | None],
    seed: int = 0,
    channels: Sequence[str] = VISUAL_CHANNELS,
    sample_rate: float = 250.0,
) -> Recording:
    """A recording with one whole selection for each of the `wanted` labels. None looks away."""
    if unknown := set(wanted) - {*layout.labels, None}:
        raise InputError(f"The layout has no target {unknown.pop()!r}. Use one of its labels.")
    participant = LookingParticipant(seed, channels, sample_rate)
    random = np.random.default_rng([seed, 3])
    blocks, markers, position = [], [], 0
    for label in wanted:
        now = position / sample_rate
        shown = [Marker(now, f"{WANT}{label or NOTHING}")]
        shown += selection_markers(layout, now + PAUSE_S, random)
        for marker in shown:
            participant.see(layout, marker)
        end = math.ceil((shown[-1].time + _RESPONSE_S) * sample_rate)
        blocks.append(participant.generate(np.arange(position, end) / sample_rate))
        markers += shown
        position = end
    return Recording(
        samples=np.concatenate(blocks),
        timestamps=np.arange(position) / sample_rate,
        channels=participant.channels,
        sample_rate=float(sample_rate),
        unit="uV",
        markers=tuple(markers),
        source=f"simulated person {seed}, looking at targets",
    )


def _waves(times: Array, waves: Sequence[tuple[float, float, float]]) -> Array:
    shapes = [size * np.exp(-0.5 * ((times - at) / width) ** 2) for at, width, size in waves]
    return np.asarray(np.sum(shapes, axis=0) * ((times >= 0) & (times < _RESPONSE_S)))
