"""The streams of an XDF file, through pyxdf, as far as the file is whole."""

import gzip
import io
import logging
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rtspd.arrays import Array
from rtspd.errors import RecordingError
from rtspd.io.xdf import BOUNDARY, FORMAT_VERSION, MAGIC, Tag

_OUTPUT_TYPES = {"predictions", "probabilities", "decisions"}
_OTHER_SENSORS = {
    *("accelerometer", "acc", "gyroscope", "gyro", "ppg", "gaze", "audio", "mocap", "aux"),
    *("motion", "quality", "impedance", "impedances", "ecg", "eog", "emg", "gsr", "eda", "fft"),
}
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


def load_streams(path: Path, notes: list[str]) -> list[XdfStream]:
    content = io.BytesIO(_whole_chunks(_read_bytes(path), path.name, notes))
    logger = logging.getLogger("pyxdf.pyxdf")

    def keep_damage(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            notes.append("The file is damaged: some samples could not be read and are left out.")
        return False

    logger.addFilter(keep_damage)
    try:
        with np.errstate(all="ignore"):
            found, header = pyxdf.load_xdf(content, dejitter_timestamps=False)
        streams = [_stream(number, stream) for number, stream in enumerate(found, start=1)]
        version = int(_text((header or {}).get("info"), "rtspd_format") or 0)
    except Exception as error:  # pyxdf lets through whatever a damaged header causes.
        raise RecordingError(
            f"{path.name} is damaged: its XDF headers cannot be read ({error!r}). Copy it again."
        ) from error
    finally:
        logger.removeFilter(keep_damage)
    if version > FORMAT_VERSION:
        raise RecordingError(
            f"{path.name} was recorded by a later rtspd (format {version}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade rtspd."
        )
    return streams


def _read_bytes(path: Path) -> bytes:
    data = path.read_bytes()
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise RecordingError(f"{path.name} is damaged ({error}). Copy it again.") from None


def _whole_chunks(data: bytes, source: str, notes: list[str]) -> bytes:
    """The file without its broken chunks, which pyxdf would fill up with stale values."""
    if not data.startswith(MAGIC):
        raise RecordingError(f"{source} is damaged or is not XDF: it does not begin with 'XDF:'.")
    spans, start, position = [], 0, len(MAGIC)
    while position < len(data):
        body = position + 1 + data[position]
        end = body + int.from_bytes(data[position + 1 : body], "little")
        tag = int.from_bytes(data[body : body + 2], "little")
        if data[position] in (1, 4, 8) and body + 2 <= end <= len(data) and tag <= 2 * max(Tag):
            position = end
            continue
        spans.append(data[start:position])
        boundary = data.find(BOUNDARY, position)
        if boundary < 0:
            lost = len(data) - position
            notes.append(f"The file is cut short or damaged: its last {lost:,} bytes are left out.")
            return b"".join(spans)
        notes.append(f"The file is damaged: bytes {position:,} to {boundary:,} are left out.")
        start = position = boundary + len(BOUNDARY)
    return b"".join([*spans, data[start:]])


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
