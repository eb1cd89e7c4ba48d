"""Deciding whether a window can be classified at all, and if not, saying why."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtspd.arrays import Array
from rtspd.engine.conditioning import CLEAN, Fault
from rtspd.engine.electrodes import Electrodes
from rtspd.engine.estimators import Estimator
from rtspd.engine.prediction import Status
from rtspd.engine.settings import GateSettings
from rtspd.engine.window import Window


class Refusal(NamedTuple):
    status: Status
    reason: str


class Usable(NamedTuple):
    matrix: Array
    """(bands, n, n), positive definite and of level one."""
    level: float
    samples: Array | None
    """The filtered signal, at `level`."""
    caveat: str | None


class Screen:
    """Turns a window into a matrix to classify, filling in a few faulty channels, or refuses it."""

    def __init__(
        self,
        settings: GateSettings,
        channels: Sequence[str],
        electrodes: Electrodes,
        estimator: Estimator,
    ) -> None:
        self.settings = settings
        self.electrodes = electrodes
        self.faults: dict[str, Fault] = {}
        """The faulty channels of the last window."""
        self._channels, self._estimator = channels, estimator

    def __call__(self, window: Window) -> Usable | Refusal:
        moments = window.moments
        if moments is None:
            if window.stimulus is not None:
                return Refusal("bad_signal", "no unbroken signal is held for this marker's epoch")
            return Refusal("warming_up", "the window is still filling")

        faulty = self.electrodes.out_of_range(moments.covariance, self.settings.noisy_ratio)
        caveat = None
        if faulty or self.faults or window.faults is not CLEAN:
            faulty |= window.faults.dead
            self.faults = {self._channels[index]: faulty[index] for index in sorted(faulty)}
            if refusal := self._refusal(window):
                return refusal
        if faulty:
            window = self.electrodes.fill_in(window, moments, faulty)
            moments = window.moments or moments
            caveat = f"{self._describe_faults()}; filled in from the other channels"

        matrix, level = self._estimator.estimate(moments)
        if not 0 < level < math.inf:
            return Refusal("bad_signal", "the window has no variance")
        return Usable(matrix, level, window.samples, caveat)

    def _refusal(self, window: Window) -> Refusal | None:
        if len(self.faults) > self.settings.max_faulty * len(self._channels):
            return Refusal("bad_signal", self._describe_faults())
        if dropping := window.faults.dropping:
            return Refusal("bad_signal", f"non-finite samples in {self._names(dropping)}")
        if jumped := window.faults.jumped:
            return Refusal("artifact", f"a step too large for EEG in {self._names(jumped)}")
        return None

    def _names(self, indices: Sequence[int]) -> str:
        return _some(self._channels[index] for index in indices)

    def _describe_faults(self) -> str:
        return _some(f"{name} is {fault.replace('_', '-')}" for name, fault in self.faults.items())


def _some(items: Iterable[str], most: int = 8) -> str:
    listed = list(items)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
