"""Telling lost samples from bursty delivery, by their stamps alone."""

import numpy as np

from rtspd.arrays import Array
from rtspd.compiling import compiled

GAP_S = 0.25
"""No window spans a loss longer than this."""
_LOSS_S = 0.02
"""Shorter delays cannot be told from jitter."""
_LONGEST_BURST_S = 30.0

_LAST, _CREDIT, _TYPICAL_STEP, _SEEN, _GAPS, _LOST, _BACKWARD = range(7)


class Timeline:
    """Follows a stream's stamps.

    Many devices stamp a burst of samples almost at once, and then pause. Stamps that come too
    close together therefore earn credit, and only a pause beyond the credit is a loss.
    """

    def __init__(self, sample_rate: float) -> None:
        self._period = 1 / sample_rate
        self._state = np.zeros(7)
        self.reset()

    def reset(self) -> None:
        self._state[[_LAST, _CREDIT, _SEEN]] = np.nan, 0, 0

    def follow(self, timestamps: Array) -> int:
        """Read stamps up to the first gap, and return how many came before it."""
        return _follow(timestamps, self._period, self._state)

    def report(self) -> dict[str, int]:
        gaps, lost, backward = self._state[_GAPS:].round()
        return {"gaps": int(gaps), "lost_samples": int(lost), "backward_stamps": int(backward)}


@compiled
def _follow(timestamps: Array, period: float, state: Array) -> int:
    for index, stamp in enumerate(timestamps):
        step = stamp - state[_LAST]
        state[_LAST] = stamp
        if not np.isfinite(step):
            continue
        if step < 0:
            state[_BACKWARD] += 1
        if step < -GAP_S:  # The clock was set back; the signal goes on.
            continue
        late = step - period - state[_CREDIT]
        state[_CREDIT] = min(max(-late, 0.0), _LONGEST_BURST_S)
        # Stamps in another unit make every step look long, so a loss must also stand out.
        lost = late > _LOSS_S and state[_SEEN] > 0 and step > 3 * state[_TYPICAL_STEP]
        if lost:
            state[_LOST] += min(late / period, 1e12)
            if late > GAP_S:
                state[_GAPS] += 1
                return index
        state[_SEEN] = min(state[_SEEN] + 1, 256)
        state[_TYPICAL_STEP] += (step - state[_TYPICAL_STEP]) / state[_SEEN]
    return len(timestamps)
