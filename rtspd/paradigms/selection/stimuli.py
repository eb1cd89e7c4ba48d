"""What each target's flicker would evoke: the design matrices of c-VEP and P300."""

import bisect
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.channels import normalize_label
from rtspd.paradigms.layouts import Layout

_RECOVERY_S, _RECOVERED_S = 0.3, 1.5
"""A P300 is weaker the sooner it follows another: a time constant, and when it is whole again."""
_REMEMBERED_S = 10.0


class Stimulus(ABC):
    """A layout as trains of events, each of which evokes the same response.

    The response is a sum of overlapping bumps, which makes it smooth and defines it between
    samples. Events can thus fall at any time, whatever the rates of the screen and the EEG.
    """

    spacing_s: ClassVar[float]
    """Between two bumps."""
    envelope: ClassVar[dict[float, float]]
    """How large a response is to be expected, by seconds after its event."""
    energy: ClassVar[float]
    """The squared size to be expected of one response, over all channels, relative to the noise."""
    kinds: ClassVar[tuple[float, ...]] = (1.0,)
    """The relative size of the response to each kind of event."""
    mirrored = False
    """Whether there are two targets, whose designs are each other's negative."""
    periodic: ClassVar[bool] = False

    def __init__(self, layout: Layout) -> None:
        self.length_s = max(self.envelope)
        self.latencies = np.arange(min(self.envelope), self.length_s, self.spacing_s)[1:]
        """Of the bumps."""
        self._heights = np.interp(self.latencies, [*self.envelope], [*self.envelope.values()])
        self.n_terms = len(self.kinds) * len(self.latencies)

    def bumps(self, lags: Array) -> Array:
        """(..., bumps): their values at these seconds after an event."""
        distances = (lags[..., None] - self.latencies) / (0.65 * self.spacing_s)
        near = (abs(distances) < 4) & (lags[..., None] > 0)
        return np.where(near, self._heights * np.exp(-(distances**2) / 2), 0.0)

    def variance(self, n_channels: int, sample_rate: float) -> float:
        """Of each coefficient of the response, for it to have the expected energy."""
        bumps = self.bumps(np.arange(0, self.length_s, 1 / sample_rate))
        return self.energy / n_channels / float(np.sum(bumps**2))

    def design(self, start: float, times: Array) -> Array:
        """(targets + 1, times, terms) in a selection opened at `start`. The last is their mean."""
        onsets, events = self.events(start, times.min() - 1.2 * self.length_s, times.max())
        bumps = self.bumps(times - onsets[:, None])
        kinds = zip(self.kinds, events, strict=True)
        design = np.concatenate([np.tensordot(size * each, bumps, 1) for size, each in kinds], 2)
        return np.concatenate([design, design.mean(axis=0, keepdims=True)])

    @abstractmethod
    def events(self, start: float, since: float, until: float) -> tuple[Array, Array]:
        """The times of the events in this span, and their sizes as (kinds, targets, events)."""

    def is_event(self, marker: str) -> bool:
        return False

    def note(self, marker: str, time: float) -> None:
        """Take note of a marker that `is_event`."""
        raise NotImplementedError

    def typical(self, lags: Array, channels: Sequence[str]) -> Array | None:
        """(lags, channels): the response to expect, relative to the reference, if any is."""
        return None


class Codes(Stimulus):
    """c-VEP: a target turning light evokes one response, and turning dark another.

    This is reconvolution (Thielen et al., 2015). The response may come anywhere in a span that
    leaves room for a screen's delay of 100 ms, so learning the response also learns the delay.
    """

    spacing_s = 0.01
    envelope: ClassVar = {0.0: 0.3, 0.04: 1.0, 0.24: 1.0, 0.38: 0.1}
    energy = 0.7
    kinds = (1.0, 0.7)
    periodic = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        codes, self._frame_rate = np.array(layout.codes), layout.frame_rate
        steps = codes - np.roll(codes, 1, axis=1)
        edges = np.array([steps > 0, steps < 0], dtype=float)
        self._edges = edges - edges.mean(axis=2, keepdims=True)

    def events(self, start: float, since: float, until: float) -> tuple[Array, Array]:
        first, last = (math.ceil((time - start) * self._frame_rate) for time in (since, until))
        frames = np.arange(max(first, 0), last + 1)
        return start + frames / self._frame_rate, self._edges.take(frames, axis=2, mode="wrap")


class Flashes(Stimulus):
    """P300: a flash that lights the attended target evokes a response that the others do not."""

    spacing_s = 0.025
    envelope: ClassVar = {0.0: 0.0, 0.1: 0.4, 0.15: 1.0, 0.35: 1.0, 0.6: 0.3, 0.8: 0.0}
    energy = 7.0

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._groups = {name: number for number, name in enumerate(layout.groups)}
        self._lit = np.array([[name in t.flashes for name in self._groups] for t in layout.targets])
        self._flashes: list[tuple[float, int]] = []
        self.mirrored = len(layout.targets) == 2

    def is_event(self, marker: str) -> bool:
        return marker in self._groups

    def note(self, marker: str, time: float) -> None:
        self._flashes = [each for each in self._flashes if abs(each[0] - time) < _REMEMBERED_S]
        if (flash := (time, self._groups[marker])) not in self._flashes:
            bisect.insort(self._flashes, flash)

    def events(self, start: float, since: float, until: float) -> tuple[Array, Array]:
        shown = [each for each in self._flashes if start <= each[0] <= until]
        onsets = np.array([time for time, _ in shown])
        lit = self._lit[:, [group for _, group in shown]]
        last_lit = np.full(lit.shape, -np.inf)
        last_lit[:, 1:] = np.maximum.accumulate(np.where(lit, onsets, -np.inf), axis=1)[:, :-1]
        sizes = lit * -np.expm1(-np.minimum(onsets - last_lit, _RECOVERED_S) / _RECOVERY_S)
        # What every flash evokes, attended or not, says nothing about the target.
        sizes -= sizes.mean(axis=0)
        return onsets[onsets >= since], sizes[None, :, onsets >= since]

    def typical(self, lags: Array, channels: Sequence[str]) -> Array | None:
        """An N200 over the visual cortex and a P300 elsewhere, as textbooks draw them.

        It is faint beside the prior's spread, so a person's own response soon overrules it.
        """
        n200, p300 = (
            np.exp(-(((lags - at) / s) ** 2) / 2) for at, s in [(0.21, 0.03), (0.35, 0.08)]
        )
        labels = [normalize_label(label) for label in channels]
        visual = np.array([bool(re.fullmatch(r"O.|PO[5-9]|PO10|P[78]", each)) for each in labels])
        contrast = np.where(visual, -0.4, 0.08) * visual.any()
        return np.asarray(np.outer(n200, contrast) + np.outer(p300, 0.08 * ~visual))
