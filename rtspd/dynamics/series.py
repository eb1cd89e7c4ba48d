"""A recording as a series of matrices in time, and spans of it."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics.projection import Projection, choose_projection
from rtspd.dynamics.settings import SeriesSettings
from rtspd.dynamics.windows import Windower, stack
from rtspd.errors import InputError

Span: TypeAlias = tuple[float, float]
"""Start and stop, in seconds from the first sample."""

WHOLE: Span = (0.0, math.inf)
_CHUNK = 65_536


class Signal(Protocol):
    """What an analysis reads of a `Recording`."""

    @property
    def samples(self) -> Array: ...
    @property
    def timestamps(self) -> Array: ...
    @property
    def channels(self) -> Sequence[str]: ...
    @property
    def sample_rate(self) -> float: ...
    @property
    def auxiliary(self) -> Set[str]: ...
    @property
    def source(self) -> str: ...


@dataclass(frozen=True, eq=False)
class Series:
    """Every window of one recording."""

    source: str
    times: Array
    """(k,): the middle of each window, in seconds from the first sample."""
    matrices: Array
    """(k, n, n), NaN at a break or a window that cannot be used."""
    projection: Projection
    duration_s: float

    def within(self, span: Span) -> Array:
        """Indices of the windows in `span`."""
        return _within(self.times, span, self.duration_s)


def make_series(signal: Signal, settings: SeriesSettings, fitted_on: Sequence[Span]) -> Series:
    """The windows of `signal`, in a projection that is chosen on the spans `fitted_on`."""
    columns = [
        index
        for index, label in enumerate(signal.channels)
        if settings.channels is not None or label not in signal.auxiliary
    ]
    windower = Windower(settings, [signal.channels[i] for i in columns], signal.sample_rate)
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(signal.samples), _CHUNK))
    windows = [
        window
        for chunk in chunks
        for window in windower.push(signal.samples[chunk, columns], signal.timestamps[chunk])
    ]
    if not windows:
        raise InputError(f"Too short: no unbroken {settings.window_s:g} s. Lower window_s.")
    stamps, covariances = stack(windows)
    origin = signal.timestamps[0] - 1 / signal.sample_rate
    advances = np.diff(stamps, prepend=origin)
    # Where the clock was set back the signal went on, so time does too.
    ends = np.where(advances > 0, advances, windower.window_s).cumsum()
    times = ends - windower.window_s / 2
    duration_s = round(float(ends[-1] + max(signal.timestamps[-1] - stamps[-1], 0)), 6)
    chosen = np.unique(np.concatenate([_within(times, span, duration_s) for span in fitted_on]))
    projection = choose_projection(
        covariances[chosen], windower.channels, windower.length, settings
    )
    return Series(signal.source, times, projection.apply(covariances), projection, duration_s)


def parse_span(text: str) -> Span:
    """A span from `START:STOP`, in which either end may be left out."""
    try:
        start, stop = text.split(":")
        return float(start or 0), float(stop or math.inf)
    except ValueError:
        raise InputError(
            f"Cannot read the span {text!r}. Write START:STOP in seconds, such as 0:60 or 60:."
        ) from None


def _within(times: Array, span: Span, duration_s: float) -> Array:
    start, stop = span
    inside = np.flatnonzero((start <= times) & (times < stop))
    if start < 0 or not len(inside):
        raise InputError(
            f"The span {start:g}:{stop:g} does not fit the recording. "
            f"Give START:STOP, a window or more apart, within 0:{duration_s:g} s."
        )
    return inside
