"""Deciding, as samples and cues arrive in either order, which cues have a whole trial."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.timeline import GAP_S, Timeline
from rtspd.io.recording import Marker
from rtspd.sessions.messages import Block
from rtspd.training.trials import class_of

_MOST_PENDING = 10_000
_DEAD_CHANNELS, _DEAD_SAMPLES = 0.75, 0.25
"""A trial is dead if this share of channels is stuck for this share of it."""
_PARTING_S = 1.0


class Verdict(NamedTuple):
    marker: Marker
    label: str
    rejection: str | None


class TrialJudge:
    """Keeps no samples, only where the signal was broken or dead, so a cue may be very late.

    Lesser faults are left to training, which sees each window as the live gate would.
    """

    def __init__(
        self, events: Mapping[str, str], trial_s: tuple[float, float], *, overlapping: bool
    ) -> None:
        self._events, self._trial_s, self._overlapping = events, trial_s, overlapping
        self._pending: list[tuple[Marker, str]] = []
        self._seen: dict[Marker, str] = {}
        self._first = self._last = math.nan
        self._rate = 1.0
        self._timeline: Timeline | None = None
        self._previous: Array | None = None
        self._breaks: list[tuple[float, float]] = []
        self._dead: list[Array] = []

    @property
    def pending(self) -> int:
        return len(self._pending)

    def add_block(self, block: Block) -> list[Verdict]:
        stamps = block.timestamps
        if self._timeline is None:
            self._rate = block.layout.sample_rate
            self._timeline, self._first = Timeline(self._rate), stamps[0]
        elif block.after_break:
            self._timeline.reset()
            self._note_break(self._last, stamps[0])
        self._find_breaks(self._timeline, stamps)
        self._find_dead(block.samples[:, block.layout.brain], stamps)
        self._last = stamps[-1]
        return self._judge()

    def add_marker(self, marker: Marker) -> list[Verdict]:
        if (label := class_of(marker.label, self._events)) is None:
            return []
        if marker in self._seen:
            return [Verdict(marker, label, "a repeated marker")]
        if len(self._pending) >= _MOST_PENDING:
            return [Verdict(marker, label, "too many cues ahead of the signal")]
        self._seen[marker] = label
        self._pending.append((marker, label))
        return self._judge()

    def cues_ended(self, time: float) -> list[Verdict]:
        """Some programs send a last, stray code as they close, with no trial behind it."""
        if self._overlapping:
            return []
        parting = [cue for cue in self._pending if abs(cue[0].time - time) < _PARTING_S]
        self._pending = [cue for cue in self._pending if cue not in parting]
        return [Verdict(*cue, "the marker stream closed") for cue in parting]

    def abandon(self) -> list[Verdict]:
        """No more samples will come."""
        pending, self._pending = self._pending, []
        return [Verdict(*cue, "incomplete") for cue in pending]

    def _judge(self) -> list[Verdict]:
        end = self._last - self._trial_s[1] + 1.5 / self._rate
        due = [cue for cue in self._pending if cue[0].time <= end]
        self._pending = [cue for cue in self._pending if not cue[0].time <= end]
        return [Verdict(marker, label, self._fault(marker.time, label)) for marker, label in due]

    def _fault(self, onset: float, label: str) -> str | None:
        start, stop = onset + self._trial_s[0], onset + self._trial_s[1]
        if start < self._first - 1 / self._rate:
            return "older than the signal"
        if any(low < stop and high > min(onset, start) for low, high in self._breaks):
            return "a break in the signal"
        dead = sum(np.count_nonzero((start <= stamps) & (stamps <= stop)) for stamps in self._dead)
        if dead > _DEAD_SAMPLES * (stop - start) * self._rate:
            return "no usable signal"
        if not self._overlapping and any(
            onset < other.time < stop - GAP_S and name != label
            for other, name in self._seen.items()
        ):
            return "cut short by the next cue"
        return None

    def _find_breaks(self, timeline: Timeline, stamps: Array) -> None:
        before = np.concatenate([[self._last], stamps[:-1]])
        for back in np.flatnonzero(stamps < before - GAP_S):
            self._note_break(before[back], stamps[back])
        index = 0
        while (index := index + timeline.follow(stamps[index:])) < len(stamps):
            self._note_break(before[index], stamps[index])
            timeline.reset()

    def _note_break(self, before: float, after: float) -> None:
        self._breaks.append((min(before, after), max(before, after)))

    def _find_dead(self, samples: Array, stamps: Array) -> None:
        head = samples[:1] if self._previous is None else self._previous
        stuck = (samples == np.concatenate([head, samples[:-1]])) | ~np.isfinite(samples)
        self._previous = samples[-1:]
        if (dead := stuck.mean(axis=1) >= _DEAD_CHANNELS).any():
            self._dead.append(stamps[dead])
