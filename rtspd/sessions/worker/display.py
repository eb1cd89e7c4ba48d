"""The signal as a screen can use it: without drift or mains, and with fewer samples."""

from typing import Any

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.channels import MICROVOLTS
from rtspd.engine.filters import FilterBank
from rtspd.engine.settings import FilterSettings
from rtspd.sessions.layout import Layout

_RATE_HZ = 100.0
_LOW_HZ, _HIGH_HZ = 1.0, 35.0
_LONGEST_FRAME_S = 10.0
_LARGEST = 1e15


class Display:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        rate = layout.sample_rate
        self._step = max(1, int(rate / _RATE_HZ))
        high = min(_HIGH_HZ, 0.4 * rate)
        band = FilterSettings(bands=((max(0.01, min(_LOW_HZ, high / 8)), high),))
        self._filters = FilterBank(band, len(layout.brain), rate)
        self._level = np.zeros(len(layout.brain))
        self._origin: Array | None = None
        self._phase = 0
        self._gain = layout.scale * MICROVOLTS.get(layout.unit or "uV", 1.0)

    def frame(self, samples: Array, stamps: Array) -> dict[str, Any] | None:
        """The next stretch, or None if it holds no sample to show."""
        most = round(_LONGEST_FRAME_S * self._layout.sample_rate)
        values = samples[-most:, self._layout.brain].astype(np.float64)
        values = np.where(abs(values) < _LARGEST, values, self._level)
        self._level = values[-1]
        if self._origin is None:  # An amplifier's offset would otherwise ring for seconds.
            self._origin = values[0]
        filtered = self._filters.process(np.ascontiguousarray(values - self._origin))[0]
        shown = slice(self._phase, None, self._step)
        self._phase = (self._phase - len(values)) % self._step
        if not len(times := stamps[-most:][shown]):
            return None
        amplitudes = filtered[shown] * self._gain
        # Four digits are all that a screen shows, and a third of the text.
        digits = 3 - int(np.log10(max(np.median(abs(amplitudes)), 1e-30)))
        return {
            "channels": self._layout.brain_labels,
            "unit": "uV" if self._layout.unit else None,
            "times": times.round(4).tolist(),
            "samples": amplitudes.round(min(digits, 20)).tolist(),
        }
