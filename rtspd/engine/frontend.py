"""Samples in, windows out: the half of the pipeline that training shares with decoding."""

from collections.abc import Iterator

from numpy.typing import ArrayLike

from rtspd.arrays import Array
from rtspd.engine.conditioning import Conditioner
from rtspd.engine.covariance import ForgettingCovariance, Moments, SlidingCovariance, moments_of
from rtspd.engine.epochs import LATEST_MARKER_S, Epochs, erp_moments
from rtspd.engine.expansion import expansions, feature_shape
from rtspd.engine.filters import FilterBank
from rtspd.engine.intake import Intake
from rtspd.engine.ring import RingBuffer
from rtspd.engine.settings import FrontendSettings
from rtspd.engine.window import Window


def window_and_hop(settings: FrontendSettings, sample_rate: float) -> tuple[int, int]:
    """Their lengths in samples."""
    return (
        max(2, round(settings.window_s * sample_rate)),
        max(1, round(settings.hop_s * sample_rate)),
    )


class Frontend:
    """Conditions, filters and buffers a stream, and yields a window at every hop.

    Hops fall on sample counts, so how the stream is chunked changes nothing.
    """

    def __init__(self, settings: FrontendSettings, intake: Intake, *, spare: int = 0) -> None:
        picks, rate = intake.picks, intake.to_rate
        self.intake = intake
        self.window, self.hop = window_and_hop(settings, rate)
        self.conditioner = Conditioner(len(picks), rate, self.window)
        self.skipped_hops = 0
        self.phase = 0
        """Samples since the last hop."""
        self.time = 0.0
        """Stamp of the newest sample."""
        self._filters = FilterBank(settings.filters, len(picks), rate)
        self._expansions = expansions(settings, rate)
        self._ring = RingBuffer(*feature_shape(settings, len(picks)), self.window + spare)
        forget_s = settings.covariance.forget_s
        self._covariance = (
            ForgettingCovariance(self._ring, forget_s * rate, self.hop)
            if forget_s
            else SlidingCovariance(self._ring, self.window, self.hop)
        )

    def push(
        self, samples: ArrayLike, timestamps: ArrayLike | None = None, *, newest_only: bool = False
    ) -> Iterator[Window]:
        """The windows that these samples complete. Use each before asking for the next."""
        stretches = self.intake.stretches(samples, timestamps)
        left = sum(len(stamps) for _, stamps in stretches) if newest_only else 0
        for number, (signal, stamps) in enumerate(stretches):
            if number:
                self._restart()
            start = 0
            while start < len(signal):
                stop = min(start + self.hop - self.phase, len(signal))
                self._take(signal[start:stop], stamps[start:stop])
                self.phase = (self.phase + stop - start) % self.hop
                left -= stop - start
                start = stop
                if self.phase == 0:
                    yield from self._complete(skip=left >= self.hop)

    def last_window(self, samples: ArrayLike) -> Window:
        """The window that ends with `samples`, taken as a signal of their own."""
        self.interrupt()
        self.intake.count = 0
        [(signal, stamps)] = self.intake.stretches(samples, None)
        if len(signal) < self.window:
            return Window(self.time, None)
        self._take(signal, stamps)
        block = self._ring.latest(self.window).copy()
        faults = self.conditioner.faults(self.window, self.hop)
        return Window(self.time, self._moments_of(block), block, faults)

    def mark(self, label: str, time: float) -> None:
        """Continuous windows take no notice of markers."""

    def settle(self) -> None:
        """Do now, while there is time, what the next hop would have to do first."""
        self._covariance.settle()

    def interrupt(self) -> None:
        """The signal broke off: no window joins what came before with what comes next."""
        self.intake.reset()
        self._restart()

    def _moments_of(self, block: Array) -> Moments:
        return moments_of(block)

    def _restart(self) -> None:
        for stage in (self.conditioner, self._filters, self._ring, self._covariance):
            stage.reset()
        for expansion in self._expansions:
            expansion.reset()

    def _take(self, signal: Array, stamps: Array) -> None:
        self._covariance.settle()
        self.conditioner.process(signal)
        block = self._filters.process(signal)
        for expansion in self._expansions:
            block = expansion.process(block)
        self._ring.write(block)
        self.time = stamps.item(-1)

    def _complete(self, *, skip: bool) -> list[Window]:
        self._covariance.advance()
        if skip:
            self.skipped_hops += 1
            return []
        if self._ring.count < self.window:
            return [Window(self.time, None)]
        faults = self.conditioner.faults(self.window, self.hop)
        return [
            Window(self.time, self._covariance.moments(), self._ring.latest(self.window), faults)
        ]


class EpochFrontend(Frontend):
    """Yields one window for each marker, from its onset on, in place of one for each hop."""

    def __init__(
        self, settings: FrontendSettings, intake: Intake, prototypes: Array | None = None
    ) -> None:
        rate = intake.to_rate
        super().__init__(settings, intake, spare=round((LATEST_MARKER_S + settings.hop_s) * rate))
        self.prototypes = prototypes
        self._epochs = Epochs(self._ring, self.window, rate)

    def mark(self, label: str, time: float) -> None:
        self._epochs.mark(label, time)

    def _moments_of(self, block: Array) -> Moments:
        return erp_moments(block, self.prototypes)

    def _restart(self) -> None:
        super()._restart()
        self._epochs.reset()

    def _take(self, signal: Array, stamps: Array) -> None:
        super()._take(signal, stamps)
        self._epochs.stamp(stamps)

    def _complete(self, *, skip: bool) -> list[Window]:
        # Epochs are never skipped: each answers a different stimulus.
        windows = []
        for label, onset, back in self._epochs.complete():
            window = Window(self.time, None, stimulus=label, onset=onset)
            if back is not None:
                window.samples = self._epochs.cut(back)
                window.moments = self._moments_of(window.samples)
                window.faults = self.conditioner.faults(back, 0)
            windows.append(window)
        return windows


def build_frontend(
    settings: FrontendSettings, intake: Intake, prototypes: Array | None = None
) -> Frontend:
    if settings.paradigm == "p300":
        return EpochFrontend(settings, intake, prototypes)
    return Frontend(settings, intake)
