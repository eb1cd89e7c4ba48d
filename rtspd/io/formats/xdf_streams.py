"""The streams of an XDF file, through pyxdf, as far as the file is whole."""

import gzip
import io
import logging
import zlib
from array import array
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pyxdf

from rtspd.arrays import Array
from rtspd.errors import LimitError, RecordingError
from rtspd.io.pieces import LazyRows, Spool, Workspace, write_scratch
from rtspd.io.xdf import BOUNDARY, FORMAT_VERSION, MAGIC, Tag

_OUTPUT_TYPES = {"predictions", "probabilities", "decisions"}
_OTHER_SENSORS = {
    *("accelerometer", "acc", "gyroscope", "gyro", "ppg", "gaze", "audio", "mocap", "aux"),
    *("motion", "quality", "impedance", "impedances", "ecg", "eog", "emg", "gsr", "eda", "fft"),
}
_BLOCK_BYTES = 2**20
_MARKER_TYPES = ("marker", "event", "trigger", "stim", "annotation")


@dataclass(frozen=True)
class XdfStream:
    """`number` counts from 1, as `rtspd inspect` shows it."""

    number: int
    name: str
    type: str
    source_id: str
    rate: float
    is_text: bool
    width: int
    channels: list[dict[str, str]]
    samples: Any
    stamps: Array

    @property
    def labels(self) -> list[str]:
        return [channel["label"] or channel["name"] for channel in self.channels]

    @property
    def role(self) -> str:
        kind = self.type.lower()
        decisions = self.name.startswith("rtspd-") and self.name.endswith("-decisions")
        if kind in _OUTPUT_TYPES or decisions:
            return "output"
        if self.is_text or any(word in kind for word in _MARKER_TYPES):
            return "markers"
        if kind in _OTHER_SENSORS:
            return "other"
        return "signal" if self.rate > 0 or kind == "eeg" else "markers"

    def summary(self) -> dict[str, Any]:
        return {
            "number": self.number,
            "name": self.name,
            "type": self.type,
            "channels": self.width,
            "sample_rate": self.rate,
            "samples": len(self.stamps),
        }

    def __str__(self) -> str:
        return f"{self.number} {self.name!r} ({self.type}, {self.width} ch, {self.rate:g} Hz)"


def load_streams(path: Path, notes: list[str], work: Workspace | None = None) -> list[XdfStream]:
    """Every stream, but rtspd's own output without its values."""
    work = work or Workspace()
    with path.open("rb") as file:
        return _load(
            _whole_chunks(_unpacked(file, path.name, work), path.name, notes, work),
            path.name,
            notes,
            work,
        )


class _Collector:
    """Takes each chunk's values from pyxdf, which would keep them all in memory."""

    def __init__(self, content: IO[bytes], work: Workspace) -> None:
        self._content, self._work = content, work
        self._size = content.seek(0, io.SEEK_END)
        content.seek(0)
        self._stamps: dict[int, array[float]] = {}
        self._nothing: dict[int, tuple[Any, Array]] = {}
        self.values: dict[int, Spool | list[list[str]]] = {}
        self.failure: Exception | None = None

    def __call__(self, values: Any, stamps: Array, header: Any, number: int) -> tuple[Any, ...]:
        is_new = number not in self._stamps
        if is_new:
            self._stamps[number] = array("d")
            self._nothing[number] = copy(values[:0]), np.empty(0)
            if _stream(0, header | {"time_series": [], "time_stamps": stamps}).role != "output":
                self.values[number] = [] if isinstance(values, list) else self._work.spool()
        self._stamps[number].frombytes(stamps.tobytes())
        if isinstance(kept := self.values.get(number), list):
            kept += values
        elif kept is not None and self.failure is None:
            try:
                kept.append(values)
            except (LimitError, MemoryError) as error:  # pyxdf would call it damage, and go on.
                self.failure = error
        self._work.progress(self._content.tell() / self._size)
        # pyxdf joins what it is given only at the end, by when the first array holds every stamp.
        no_values, no_stamps = self._nothing[number]
        return no_values, self._stamps[number] if is_new else no_stamps, header


def _load(content: IO[bytes], source: str, notes: list[str], work: Workspace) -> list[XdfStream]:
    if not isinstance(content, io.BufferedIOBase):  # pyxdf would take it for a path.
        content = io.BufferedReader(cast(io.RawIOBase, content))
    collector = _Collector(content, work)
    logger = logging.getLogger("pyxdf.pyxdf")

    def keep_damage(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            notes.append("The file is damaged: some samples could not be read and are left out.")
        return False

    logger.addFilter(keep_damage)
    try:
        with np.errstate(all="ignore"):
            found, header = pyxdf.load_xdf(content, dejitter_timestamps=False, on_chunk=collector)
        for stream in found:
            kept = collector.values.get(stream["info"]["stream_id"], stream["time_series"])
            stream["time_series"] = _first(kept, len(stream["time_stamps"]))
        streams = [_stream(number, stream) for number, stream in enumerate(found, start=1)]
        version = int(_text((header or {}).get("info"), "rtspd_format") or 0)
    except MemoryError:
        raise
    except Exception as error:  # pyxdf lets through whatever a damaged header causes.
        raise RecordingError(
            f"{source} is damaged: its XDF headers cannot be read ({error!r}). Copy it again."
        ) from error
    finally:
        logger.removeFilter(keep_damage)
    if collector.failure:
        raise collector.failure
    if version > FORMAT_VERSION:
        raise RecordingError(
            f"{source} was recorded by a later rtspd (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade rtspd."
        )
    return streams


def _first(values: Any, count: int) -> Any:
    """pyxdf drops the stamps that follow a corrupt clock offset, so their values go too."""
    if not isinstance(values, Spool):
        return values[:count]
    return LazyRows((min(count, len(values)), *values.shape[1:]), lambda a, b: values[a:b])


def _unpacked(file: IO[bytes], source: str, work: Workspace) -> IO[bytes]:
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    if not packed:
        return file
    plain = work.file()
    try:
        with gzip.open(file) as content:
            while data := content.read(_BLOCK_BYTES):
                write_scratch(plain, data)
    except (OSError, EOFError, zlib.error) as error:
        raise RecordingError(f"{source} is damaged ({error}). Copy it again.") from None
    return plain


def _whole_chunks(file: IO[bytes], source: str, notes: list[str], work: Workspace) -> IO[bytes]:
    """The file without its broken chunks, which pyxdf would fill up with stale values."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if file.read(len(MAGIC)) != MAGIC:
        raise RecordingError(f"{source} is damaged or is not XDF: it does not begin with 'XDF:'.")
    spans, start, position = [], 0, len(MAGIC)
    while position < size:
        file.seek(position)
        head = file.read(11)
        body = 1 + head[0]
        end = position + body + int.from_bytes(head[1:body], "little")
        tag = int.from_bytes(head[body : body + 2], "little")
        if head[0] in (1, 4, 8) and position + body + 2 <= end <= size and tag <= 2 * max(Tag):
            position = end
            continue
        spans.append((start, position))
        if (boundary := _next_boundary(file, position)) is None:
            lost = size - position
            notes.append(f"The file is cut short or damaged: its last {lost:,} bytes are left out.")
            start = position = size
        else:
            notes.append(f"The file is damaged: bytes {position:,} to {boundary:,} are left out.")
            start = position = boundary + len(BOUNDARY)
    if not spans:
        return file
    whole = work.file()
    for first, stop in [*spans, (start, size)]:
        file.seek(first)
        for at in range(first, stop, _BLOCK_BYTES):
            write_scratch(whole, file.read(min(_BLOCK_BYTES, stop - at)))
    return whole


def _next_boundary(file: IO[bytes], position: int) -> int | None:
    while True:
        file.seek(position)
        data = file.read(_BLOCK_BYTES + len(BOUNDARY))
        if BOUNDARY in data:
            return position + data.index(BOUNDARY)
        if len(data) <= _BLOCK_BYTES:
            return None
        position += _BLOCK_BYTES


def _stream(number: int, stream: dict[str, Any]) -> XdfStream:
    info = stream["info"]
    entries = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    rate = float(_text(info, "nominal_srate"))
    return XdfStream(
        number=number,
        name=_text(info, "name"),
        type=_text(info, "type"),
        source_id=_text(info, "source_id"),
        rate=rate if np.isfinite(rate) else 0.0,
        is_text=_text(info, "channel_format") == "string",
        width=int(_text(info, "channel_count")),
        channels=[{k: _text(e, k) for k in ("label", "name", "unit", "type")} for e in entries],
        samples=stream["time_series"],
        stamps=stream["time_stamps"],
    )


def _child(node: Any, key: str) -> dict[str, Any] | None:
    child = (node or {}).get(key, [None])[0]
    return child if isinstance(child, dict) else None


def _text(node: Any, key: str) -> str:
    value = node.get(key, [None])[0] if isinstance(node, dict) else None
    return value.strip() if isinstance(value, str) else ""
