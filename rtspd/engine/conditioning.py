"""Making raw samples safe to filter, and noting what was wrong with them."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled

Fault: TypeAlias = Literal["flat", "railed", "non_finite", "noisy"]

STUCK_S = 0.25
"""A channel that holds one value for this long is flat or railed."""
JUMP = 1000.0
"""A step of this many times the channel's usual one is not brain signal."""
_MOST_MISSING = 0.25
"""With a larger share of a window missing, a channel is dead and no longer bridged."""
_LARGEST = 1e60
"""Beyond this, fourth powers overflow, so the value counts as infinite."""

_RAW, _OUTPUT, _OFFSET, _STEP, _STEPS_SEEN, _RUN, _MISSING_SHARE = range(7)
_STUCK_VALUE, _STUCK_AT, _DEAD_AT, _JUMP_AT, _MISSING_AT = range(7, 12)


class RawFaults(NamedTuple):
    """What is wrong with a window's raw samples, by channel index."""

    dead: dict[int, Fault]
    jumped: list[int]
    dropping: list[int]
    """Channels, not yet dead, with non-finite values in the newest hop."""


CLEAN = RawFaults({}, [], [])


class Conditioner:
    """Removes each channel's first level, and bridges non-finite values and absurd steps.

    The filters then start as if that level had always been there, and never see a value that
    would poison them or ring for minutes.
    """

    def __init__(self, n_channels: int, sample_rate: float, window: int) -> None:
        self.non_finite_samples = 0
        self._window = window
        self._stuck = max(round(STUCK_S * sample_rate), 16)
        self._state = np.zeros((n_channels, 12))
        self.reset()

    def reset(self) -> None:
        self._state[:] = 0
        self._state[:, _RAW] = np.nan
        self._state[:, _STUCK_AT:] = -np.inf
        self._count = 0
        self._trouble_at = -np.inf

    def process(self, samples: Array) -> None:
        """Condition (n, channels) in place."""
        missing, trouble = _condition(samples, self._state, self._count, self._window, self._stuck)
        self._count += len(samples)
        if trouble:
            self.non_finite_samples += missing
            self._trouble_at = self._count

    def faults(self, window: int, hop: int) -> RawFaults:
        """The faults within the newest `window` samples."""
        start = self._count - window
        if self._trouble_at <= start:
            return CLEAN
        state = self._state
        rail = JUMP * np.median(state[:, _STEP])
        dead: dict[int, Fault] = {
            int(index): "railed" if abs(state[index, _STUCK_VALUE]) > rail else "flat"
            for index in np.flatnonzero(state[:, _STUCK_AT] >= start)
        }
        for index in np.flatnonzero(state[:, _DEAD_AT] >= start):
            dead[int(index)] = "non_finite"

        def alive_with(event: int, since: int) -> list[int]:
            return [i for i in np.flatnonzero(state[:, event] >= since).tolist() if i not in dead]

        return RawFaults(
            dead, alive_with(_JUMP_AT, start), alive_with(_MISSING_AT, self._count - hop)
        )


@compiled
def _condition(
    samples: Array, states: Array, count: int, window: int, stuck: int
) -> tuple[int, bool]:
    missing, trouble = 0, False
    fade = 1 - 1 / window
    for row in range(len(samples)):
        for channel in range(samples.shape[1]):
            state, value = states[channel], samples[row, channel]
            state[_MISSING_SHARE] *= fade
            step = abs(value - state[_RAW])
            if not abs(value) < _LARGEST:
                missing, trouble = missing + 1, True
                state[_MISSING_AT] = count + row
                state[_MISSING_SHARE] += 1 - fade
                if state[_MISSING_SHARE] > _MOST_MISSING:
                    state[_DEAD_AT] = count + row
                samples[row, channel] = state[_OUTPUT]
                continue
            if np.isnan(step):  # The channel's first value.
                state[_OFFSET] = value
            elif step == 0:
                state[_RUN] += 1
                if state[_RUN] >= stuck:
                    state[_STUCK_AT], state[_STUCK_VALUE], trouble = count + row, value, True
            elif state[_STEPS_SEEN] < 64:
                state[_RUN] = 0
                state[_STEPS_SEEN] += 1
                state[_STEP] += (step - state[_STEP]) / state[_STEPS_SEEN]
            elif step > JUMP * state[_STEP]:
                state[_RUN], state[_JUMP_AT], trouble = 0, count + row, True
                state[_OFFSET] = value - state[_OUTPUT]
                state[_STEP] *= 1.1  # A lasting change of gain gets through in the end.
            else:
                state[_RUN] = 0
                state[_STEP] += (step - state[_STEP]) / 64
            state[_RAW] = value
            samples[row, channel] = state[_OUTPUT] = value - state[_OFFSET]
    return missing, trouble
