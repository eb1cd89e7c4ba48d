"""Side work on raw samples, on its own thread: signal quality, dynamics and display data."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics.monitor import DynamicsMonitor
from rtspd.dynamics.settings import MonitorSettings
from rtspd.engine.quality import survey
from rtspd.sessions.layout import Layout
from rtspd.sessions.messages import Block, Observation, Taps
from rtspd.sessions.worker.display import Display

log = logging.getLogger(__name__)

_BLOCK_S = 0.1
_SURVEY_EVERY_S, _SURVEY_SPAN_S = 1.0, 2.0
_MOST_WAITING = 600


class Watch(NamedTuple):
    """A dynamics monitor, and the columns that it is fed."""

    monitor: DynamicsMonitor
    columns: list[int]

    @classmethod
    def of(cls, settings: MonitorSettings, layout: Layout) -> "Watch":
        columns = list(range(len(layout.labels)) if settings.channels else layout.brain)
        labels = [layout.labels[column] for column in columns]
        return cls(DynamicsMonitor(settings, labels, layout.sample_rate), columns)


class Observer:
    """The hot thread gives it every chunk. It passes them on in blocks, just after a hop."""

    def __init__(self, send: Callable[[object], None], taps: Taps) -> None:
        self.taps = taps
        self.layout: Layout | None = None
        self.watch: Watch | None = None
        self.quality: dict[str, Any] | None = None
        self.dynamics: dict[str, Any] | None = None
        self._send = send
        self._chunks: list[tuple[Array, Array]] = []
        self._broken = self._overflowed = False
        self._next_block = self._next_survey = 0.0
        self._recent = np.empty((0, 0))
        self._display: Display | None = None
        self._queue: queue.SimpleQueue[tuple[Block, Watch | None]] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="observer", daemon=True).start()

    def begin(self, layout: Layout, watch: Watch | None, *, broken: bool) -> None:
        """What follows has this layout and, if `broken`, does not continue what came before."""
        self.flush()
        self._broken |= broken or layout != self.layout
        if watch is not self.watch:
            self.dynamics = None
        self.layout, self.watch = layout, watch

    def add(self, samples: Array, stamps: Array) -> None:
        self._chunks.append((samples, stamps))

    def flush_if_due(self, now: float) -> None:
        if now >= self._next_block or len(self._chunks) > 256:
            self._next_block = now + _BLOCK_S
            self.flush()

    def flush(self) -> None:
        if not self._chunks or self.layout is None:
            return
        samples, stamps = (np.concatenate(part) for part in zip(*self._chunks, strict=True))
        block = Block(self.layout, samples, stamps, self._broken)
        self._chunks, self._broken = [], False
        if self.taps.samples:
            self._send(block)
        full = self._queue.qsize() >= _MOST_WAITING
        if not full:
            broken = block.after_break or self._overflowed
            self._queue.put((block._replace(after_break=broken), self.watch))
        self._overflowed = full

    def _work(self) -> None:
        while True:
            block, watch = self._queue.get()
            try:
                self._survey(block)
                self._show(block)
                if watch is not None:
                    self._monitor(block, watch)
            except Exception:  # Decoding does not depend on any of it, and must go on.
                log.exception("Side work on the signal failed.")

    def _survey(self, block: Block) -> None:
        layout = block.layout
        span = math.ceil(_SURVEY_SPAN_S * layout.sample_rate)
        signal = block.samples[-span:, layout.brain]
        if not block.after_break:
            signal = np.concatenate([self._recent, signal])[-span:]
        self._recent = signal
        if 2 * len(signal) >= span and (now := time.perf_counter()) >= self._next_survey:
            self._next_survey = now + _SURVEY_EVERY_S
            scaled = signal.astype(np.float64) * layout.scale
            quality = survey(scaled, layout.brain_labels, layout.sample_rate, layout.unit)
            self.quality = quality.as_dict()

    def _show(self, block: Block) -> None:
        if not self.taps.display:
            self._display = None
            return
        if self._display is None or block.after_break:
            self._display = Display(block.layout)
        if frame := self._display.frame(block.samples, block.timestamps):
            self._send(Observation("signal", frame))

    def _monitor(self, block: Block, watch: Watch) -> None:
        if block.after_break:
            watch.monitor.interrupt()
        for update in watch.monitor.push(block.samples[:, watch.columns], block.timestamps):
            if watch is self.watch:
                self.dynamics = update.as_dict()
                self._send(Observation("dynamics", self.dynamics))
