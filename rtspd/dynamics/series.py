"""From raw samples to one covariance a window, for a file and a live stream alike.

Nothing is filtered, shrunk or gated, because a seizure looks like an artifact.
"""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rtspd.arrays import Array
from rtspd.dynamics.projection import Projection, choose_projection
from rtspd.dynamics.settings import SeriesSettings
from rtspd.engine.channels import normalize_label
from rtspd.engine.covariance import moments_of
from rtspd.engine.inputs import InputAdapter
from rtspd.errors import ChannelError, InputError, SettingsError

_FEWEST_SAMPLES = 8
_LARGEST_VALUE = 1e60
"""Anything larger is as good as infinite: its powers would overflow."""
_CHUNK = 65_536


class Window(NamedTuple):
    """One window's covariance."""

    time: float
    """The stamp of its newest sample."""
    covariance: Array
    """(channels, channels), with zeros for a channel that was flat or mostly missing."""
    skipped: int
    """How many windows' worth of time went missing just before it: 0 if the signal is unbroken."""


class Windower:
    """Cuts a stream into windows that neither overlap nor span a gap."""

    def __init__(
        self, settings: SeriesSettings, channels: Sequence[str], sample_rate: float
    ) -> None:
        picks = _pick(channels, settings.channels)
        self.channels = tuple(channels[index] or f"number {index + 1}" for index in picks)
        if not _FEWEST_SAMPLES <= settings.window_s * sample_rate < math.inf:
            raise SettingsError(
                f"A window of {settings.window_s:g} s at {sample_rate:g} Hz holds fewer than "
                f"{_FEWEST_SAMPLES} samples. Raise window_s, or give the true sample rate."
            )
        self.length = round(settings.window_s * sample_rate)
        self.window_s = self.length / sample_rate
        self._intake = InputAdapter(len(channels), picks, sample_rate, sample_rate)
        self._block = np.empty((self.length, len(picks)))
        self._filled = 0
        self._last_time: float | None = None
        self._broken = False

    def push(self, samples: ArrayLike, timestamps: ArrayLike | None = None) -> list[Window]:
        """The windows that `samples` (n, channels) complete."""
        windows = []
        for index, (signal, stamps) in enumerate(self._intake.stretches(samples, timestamps)):
            if index:
                self._filled, self._broken = 0, True
            while len(signal):
                taken = min(self.length - self._filled, len(signal))
                self._block[self._filled : self._filled + taken] = signal[:taken]
                self._filled += taken
                if self._filled == self.length:
                    windows.append(self._close(float(stamps[taken - 1])))
                signal, stamps = signal[taken:], stamps[taken:]
        return windows

    def interrupt(self) -> None:
        """The signal broke: drop the unfinished window."""
        self._intake.reset()
        self._filled, self._broken = 0, True

    def _close(self, time: float) -> Window:
        skipped = 0
        if self._broken and self._last_time is not None:
            skipped = max(round((time - self._last_time) / self.window_s) - 1, 1)
        self._filled, self._broken, self._last_time = 0, False, time
        return Window(time, _covariance(self._block), skipped)


def stack(windows: Sequence[Window]) -> tuple[Array, Array]:
    """Times (k,) and covariances (k, C, C), with a matrix of zeros at each break."""
    times: list[float] = []
    covariances: list[Array] = []
    for window in windows:
        if window.skipped and times:
            times.append((times[-1] + window.time) / 2)
            covariances.append(np.zeros_like(window.covariance))
        times.append(window.time)
        covariances.append(window.covariance)
    return np.array(times), np.array(covariances)


def _covariance(block: Array) -> Array:
    """The sample covariance of (n, channels), without the odd sample that is not a number."""
    covariance = np.zeros((block.shape[1], block.shape[1]))
    finite = np.abs(block) < _LARGEST_VALUE
    alive = finite.mean(axis=0) >= 0.8
    kept = block[finite[:, alive].all(axis=1)][:, alive]
    if 2 * len(kept) >= len(block) and alive.any():
        # Taking out the first sample spares a large offset from cancelling, and zeroes a flat line.
        moments = moments_of((kept - kept[0])[None])
        covariance[np.ix_(alive, alive)] = moments.covariance[0] * len(kept) / (len(kept) - 1)
    return covariance


def _pick(offered: Sequence[str], wanted: Sequence[str] | None) -> list[int]:
    picks = list(range(len(offered)))
    if wanted is not None:
        sites = [normalize_label(label) for label in offered]
        if unclear := [label for label in wanted if sites.count(normalize_label(label)) != 1]:
            raise ChannelError(
                f"The setting 'channels' names {', '.join(map(repr, unclear))}, which the signal "
                f"lacks or has twice. Choose from: {', '.join(offered)}."
            )
        picks = list(dict.fromkeys(sites.index(normalize_label(label)) for label in wanted))
    if len(picks) < 2:
        raise ChannelError(f"Dynamics needs at least 2 channels, not {len(picks)}. Give it more.")
    return picks


Span: TypeAlias = tuple[float, float]
"""Start and stop, in seconds from the first sample."""

WHOLE: Span = (0.0, math.inf)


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
