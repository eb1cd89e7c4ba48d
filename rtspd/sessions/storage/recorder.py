"""Recording to XDF, on a thread of its own. A disk that fails stops that and nothing else."""

import asyncio
import contextlib
import json
import logging
import math
import queue
import threading
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rtspd.engine.prediction import Prediction
from rtspd.io.blocks import Block, StreamLayout
from rtspd.io.lsl.replay import UNIT_NAMES
from rtspd.io.recording import Marker
from rtspd.io.xdf import XdfWriter
from rtspd.sessions.status import RecordingStatus
from rtspd.sessions.storage.files import ServiceFiles

log = logging.getLogger(__name__)

_Item: TypeAlias = Block | Marker | Prediction

MARKER_STREAM = "markers"
_FLUSH_S = 0.25
_MOST_WAITING_BYTES = 256 * 2**20
_ITEM_BYTES = 500
_FORMATS = {"float32": "float32", "int8": "int8", "int16": "int16", "int32": "int32"}


class Recorder:
    """Holds one signal: a stream that comes back with another layout needs another recorder."""

    def __init__(self, path: Path, session_id: str = "") -> None:
        self.path = path
        self.layout: StreamLayout | None = None
        self.problem: str | None = None
        self.cause: str | None = None
        """Of the `problem`, in a few words."""
        self._name = f"rtspd-{session_id}"
        self._duration_s = 0.0
        self._queued_bytes = self._written_bytes = 0
        self._closed = False
        self._streams: dict[object, int] = {}
        self._queue: queue.SimpleQueue[_Item | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def open(self) -> bool:
        return not (self.problem or self._closed)

    def fits(self, layout: StreamLayout) -> bool:
        return self.layout in (None, layout)

    def add(self, item: _Item) -> None:
        """Never waits."""
        if not self.open:
            return
        if self._queued_bytes - self._written_bytes > _MOST_WAITING_BYTES:
            self._fail("the disk cannot keep up")
            self._queue.put(None)
            return
        if isinstance(item, Block):
            self.layout = item.layout
        self._queued_bytes += _size(item)
        self._queue.put(item)

    def close(self) -> None:
        """Blocks until everything is on the disk."""
        self._closed = True
        self._queue.put(None)
        self._thread.join()

    def status(self) -> RecordingStatus:
        return RecordingStatus(
            file=self.path.name,
            state="failed" if self.problem else "stopped" if self._closed else "recording",
            duration_s=self._duration_s,
            problem=self.problem,
        )

    def _run(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with XdfWriter(self.path) as writer:
                while self._write_batch(writer):
                    writer.flush()
        except OSError as error:
            self._fail(error.strerror or str(error))

    def _write_batch(self, writer: XdfWriter) -> bool:
        """Write what comes until the next flush is due. False once there will be no more."""
        item = self._queue.get()
        deadline = time.monotonic() + _FLUSH_S
        with contextlib.suppress(queue.Empty):
            while item is not None:
                self._write(writer, item)
                self._written_bytes += _size(item)
                if (left_s := deadline - time.monotonic()) <= 0:
                    break
                item = self._queue.get(timeout=left_s)
        return item is not None

    def _write(self, writer: XdfWriter, item: _Item) -> None:
        if isinstance(item, Block):
            self._write_block(writer, item)
        elif isinstance(item, Marker):
            self._write_row(writer, MARKER_STREAM, "Markers", {"marker": item.label}, item.time)
        elif math.isfinite(item.time):
            self._write_prediction(writer, item)

    def _write_block(self, writer: XdfWriter, block: Block) -> None:
        layout, samples = block.layout, block.samples
        if layout.scale != 1:
            samples = samples.astype(np.float64)
            samples[:, layout.brain] *= layout.scale
        if layout not in self._streams:
            self._streams[layout] = writer.add_stream(
                layout.name,
                "EEG",
                layout.labels,
                layout.sample_rate,
                _FORMATS.get(samples.dtype.name, "double64"),
                unit=UNIT_NAMES.get(layout.unit or ""),
                channel_types=[
                    "EEG" if i in layout.brain else "Misc" for i in range(len(layout.labels))
                ],
            )
            _declare_corrected(writer, self._streams[layout], block.timestamps[0])
        writer.write(self._streams[layout], samples, block.timestamps)
        self._duration_s += len(samples) / layout.sample_rate

    def _write_prediction(self, writer: XdfWriter, prediction: Prediction) -> None:
        # Two channels, since other programs show an irregular stream of one channel as cues.
        details = {"json": json.dumps(prediction.as_dict()), "status": prediction.status}
        self._write_row(writer, f"{self._name}-details", "Predictions", details, prediction.time)
        if answer := prediction.probabilities:
            self._write_row(writer, self._name, "Probabilities", answer, prediction.time)

    def _write_row(
        self, writer: XdfWriter, name: str, kind: str, row: Mapping[str, str | float], stamp: float
    ) -> None:
        values = list(row.values())
        if (key := (kind, *row)) not in self._streams:
            value_format = "string" if isinstance(values[0], str) else "double64"
            self._streams[key] = writer.add_stream(name, kind, list(row), 0, value_format)
            _declare_corrected(writer, self._streams[key], stamp)
        writer.write(self._streams[key], [values], [stamp])

    def _fail(self, cause: str) -> None:
        self.cause = cause
        self.problem = (
            f"Recording to {self.path.name} has stopped: {cause}. What was written is kept. "
            "Free some space or choose another disk, and record again."
        )
        log.error(self.problem)


def _declare_corrected(writer: XdfWriter, stream: int, stamp: float) -> None:
    """All stamps are on one clock. That is said at once, since the file may never be closed."""
    writer.write_clock_offset(stream, stamp, 0.0)


def _size(item: _Item) -> int:
    return item.samples.nbytes if isinstance(item, Block) else _ITEM_BYTES


class SessionRecording:
    def __init__(self, files: ServiceFiles, session_id: str, *, on: bool) -> None:
        self._files, self._session_id = files, session_id
        self._recorder = self._new_recorder() if on else None

    def status(self) -> RecordingStatus | None:
        """Of the newest file."""
        return self._recorder.status() if self._recorder else None

    def writes_to(self, file: str) -> bool:
        return (
            self._recorder is not None and self._recorder.open and self._recorder.path.name == file
        )

    async def switch(self, *, on: bool) -> None:
        """Switching on after a failure starts a new file. Off returns once the file is whole."""
        old = self._recorder
        if on and old is not None and old.open:
            return
        if on:
            self._recorder = self._new_recorder()
        if old is not None:
            await asyncio.to_thread(old.close)

    def add_block(self, block: Block) -> None:
        if (old := self._recorder) is None:
            return
        if old.open and not old.fits(block.layout):
            self._recorder = self._new_recorder()
            asyncio.get_running_loop().run_in_executor(None, old.close)
        self.add([block])

    def add(self, items: Iterable[Block | Marker | Prediction]) -> None:
        if self._recorder is not None:
            for item in items:
                self._recorder.add(item)

    def _new_recorder(self) -> Recorder:
        return Recorder(self._files.new_recording(self._session_id), self._session_id)
