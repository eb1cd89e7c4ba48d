"""From a flicker of probabilities to a few decisions."""

import math
from collections.abc import Sequence

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled
from rtspd.engine.settings import EvidenceSettings

_MOST_STIMULI = 1024


class Evidence:
    """A leaky sum of logits, and a decision once it has favoured one class for long enough."""

    def __init__(self, settings: EvidenceSettings, classes: Sequence[str], window_s: float) -> None:
        self._settings, self._classes, self._window_s = settings, classes, window_s
        idle = {label.casefold() for label in settings.idle}
        self._commands = [label.casefold() not in idle for label in classes]
        self._sum = np.zeros(len(classes))
        self._pause_s = 0.0
        self.reset()

    def reset(self) -> None:
        self._sum[:] = 0
        self._leader, self._led_s = -1, 0.0

    def add(self, logits: Array, hop_s: float, stimulus: str | None) -> str | None:
        settings = self._settings
        if self._pause_s > 0:
            self._pause_s -= hop_s
            return None
        # Windows overlap, so each hop is worth only the share of its window that is new.
        fade = math.exp(-hop_s / settings.memory_s)
        leader, belief = _accumulate(self._sum, logits, fade, hop_s / self._window_s)
        if belief < settings.threshold or not self._commands[leader]:
            leader = -1
        self._led_s = self._led_s + hop_s if leader == self._leader else 0.0
        self._leader = leader
        if leader < 0 or self._led_s < settings.dwell_s:
            return None
        self.reset()
        self._pause_s = settings.refractory_s
        return self._classes[leader]


class StimulusEvidence:
    """For each stimulus, the summed log odds that it is the one attended to.

    The decision is a stimulus. Each must have been shown twice, or one that has not come up yet
    might be the target.
    """

    def __init__(self, settings: EvidenceSettings, target: int) -> None:
        self._threshold, self._target = settings.threshold, target
        self.sums: dict[str, float] = {}
        self._shown: dict[str, int] = {}

    def reset(self) -> None:
        """One bad epoch takes nothing away from the others."""

    def add(self, logits: Array, hop_s: float, stimulus: str | None) -> str | None:
        if stimulus is None:
            return None
        if len(self.sums) >= _MOST_STIMULI:
            self.sums, self._shown = {}, {}
        odds = logits[self._target] - np.logaddexp.reduce(np.delete(logits, self._target))
        self.sums[stimulus] = self.sums.get(stimulus, 0.0) + float(odds)
        self._shown[stimulus] = self._shown.get(stimulus, 0) + 1
        if len(self.sums) < 2 or min(self._shown.values()) < 2:
            return None
        best = max(self.sums, key=self.sums.__getitem__)
        # The zero stands for attending to none of them.
        total = np.logaddexp.reduce([0.0, *self.sums.values()])
        if math.exp(self.sums[best] - total) < self._threshold:
            return None
        self.sums, self._shown = {}, {}
        return best


@compiled
def _accumulate(total: Array, logits: Array, fade: float, weight: float) -> tuple[int, float]:
    for k in range(len(total)):
        total[k] = fade * total[k] + weight * logits[k]
    leader = int(np.argmax(total))
    return leader, 1 / np.exp(total - total[leader]).sum()
