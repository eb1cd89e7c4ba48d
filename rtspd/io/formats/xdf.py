"""XDF files, through pyxdf: one stream of EEG, and the markers of the others."""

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
from rtspd.engine.channels import parse_unit
from rtspd.errors import ChannelError, RecordingError
from rtspd.io.formats.options import AmbiguousRecordingError, ReadOptions
from rtspd.io.formats.roles import is_auxiliary, numbered, position_of, role_of
from rtspd.io.markers import TriggerDecoder, marker_label
from rtspd.io.recording import Marker, Recording
from rtspd.io.xdf import BOUNDARY, FORMAT_VERSION, MAGIC, Tag

_OUTPUT_TYPES = {"predictions", "probabilities", "decisions"}
_OTHER_SENSORS = {
    *("accelerometer", "acc", "gyroscope", "gyro", "ppg", "gaze", "audio", "mocap", "aux"),
    *("motion", "quality", "impedance", "impedances", "ecg", "eog", "emg", "gsr", "eda", "fft"),
}
_MARKER_TYPES = ("marker", "event", "trigger", "stim", "annotation")


@dataclass(frozen=True)
class _Stream:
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


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    """Stamps are moved to the recorder's clock but not smoothed, as a live session gets them."""
    notes: list[str] = []
    streams = _load(path, notes)
    eeg = _choose_signal(streams, path.name, options)
    rate = options.sample_rate or eeg.rate
    if not rate > 0:
        raise AmbiguousRecordingError(
            f"Stream {eeg} in {path.name} declares no rate. Give it with --sample-rate HZ.",
            {"streams": [stream.summary() for stream in streams]},
        )
    labelled = len(eeg.labels) == eeg.width and any(eeg.labels)
    if any(eeg.labels) and not labelled:
        notes.append(f"The stream has {eeg.width} channels but {len(eeg.labels)} labels.")
    names, auxiliary = numbered(eeg.width), set()
    if labelled:
        names = [label or stand_in for label, stand_in in zip(eeg.labels, names, strict=True)]
        auxiliary = _auxiliary(names, eeg.channels)
    units = {parse_unit(c["unit"]) for c in eeg.channels if c["label"] not in auxiliary}
    markers = _markers(streams, eeg, names, path.name, options, notes)
    if options.markers:
        auxiliary |= {name for name in names if name.lower() == options.markers.lower()}
    if others := [
        str(s) for s in streams if s is not eeg and len(s.stamps) and s.role in ("signal", "other")
    ]:
        notes.append(f"Read stream {eeg}, and left out {'; '.join(others)}.")
    return Recording(
        samples=eeg.samples,
        timestamps=eeg.stamps,
        channels=tuple(names),
        sample_rate=rate,
        unit=units.pop() if len(units) == 1 else None,
        markers=tuple(markers),
        auxiliary=frozenset(auxiliary),
        notes=tuple(notes),
        labelled=labelled,
    )


def _auxiliary(names: list[str], channels: list[dict[str, str]]) -> set[str]:
    kinds = [channel["type"].lower() for channel in channels]
    return {
        name
        for name, kind in zip(names, kinds, strict=True)
        if is_auxiliary(name, kind) or ("eeg" in kinds and kind not in ("eeg", ""))
    }


def _choose_signal(streams: list[_Stream], source: str, options: ReadOptions) -> _Stream:
    usable = [stream for stream in streams if len(stream.stamps) and not stream.is_text]
    if options.stream:
        candidates = _called(options.stream, usable)
    else:
        signals = [stream for stream in usable if stream.role == "signal"]
        candidates = [stream for stream in signals if stream.type.lower() == "eeg"] or signals
    if len(candidates) == 1:
        return candidates[0]
    if not usable:
        listing = "; ".join(map(str, streams)) or "none"
        raise RecordingError(
            f"{source} holds no samples of signal (its streams: {listing}). "
            "Was the amplifier streaming, and selected in the recorder?"
        )
    listing = "; ".join(map(str, candidates or usable))
    choice = f"Choose with --stream NAME or NUMBER from: {listing}."
    if options.stream and not candidates:
        raise RecordingError(f"{source} has no signal stream {options.stream!r}. {choice}")
    raise AmbiguousRecordingError(
        f"{source} has {len(candidates) or 'no'} streams that may be the EEG. {choice}",
        {"streams": [stream.summary() for stream in streams]},
    )


def _called(wanted: str, streams: list[_Stream]) -> list[_Stream]:
    exact = [stream for stream in streams if stream.name == wanted]
    return exact or [
        stream
        for stream in streams
        if wanted.lower() in (stream.name.lower(), stream.source_id.lower(), str(stream.number))
    ]


def _markers(
    streams: list[_Stream],
    eeg: _Stream,
    names: list[str],
    source: str,
    options: ReadOptions,
    notes: list[str],
) -> list[Marker]:
    others = [stream for stream in streams if stream is not eeg and len(stream.stamps)]
    chosen = [stream for stream in others if stream.role == "markers"]
    triggers = [index for index, name in enumerate(names) if role_of(name) == "marker"]
    if options.markers:
        chosen, triggers = _called(options.markers, others), []
        if not chosen:
            offered = [*names, *(stream.name for stream in others)]
            triggers = [position_of(options.markers, offered, source)]
    markers = [m for i in triggers for m in TriggerDecoder().push(eeg.samples[:, i], eeg.stamps)]
    for stream in chosen:
        try:
            markers += _stream_markers(stream, options.marker_channel)
        except ChannelError as error:
            problem = f"Stream {stream.name!r}: {error} Use --set read.marker_channel=NAME."
            if options.markers or options.marker_channel:
                raise RecordingError(problem) from None
            notes.append(problem)
    # A cue program that was restarted or listed twice is recorded twice.
    return list(dict.fromkeys(markers))


def _stream_markers(stream: _Stream, channel: str | None) -> list[Marker]:
    if stream.width == 1:
        channel = None
    if stream.width == 1 and not stream.is_text and stream.rate > 0:
        expected = np.ptp(stream.stamps) * stream.rate
        if len(stream.stamps) > max(expected / 2, 1):  # Really sampled, so a trigger line.
            return TriggerDecoder().push(stream.samples[:, 0], stream.stamps)
    names = stream.labels
    labels = (marker_label(sample, names, channel) for sample in stream.samples)
    return [
        Marker(float(t), label) for t, label in zip(stream.stamps, labels, strict=True) if label
    ]


def _load(path: Path, notes: list[str]) -> list[_Stream]:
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


def _stream(number: int, stream: dict[str, Any]) -> _Stream:
    info = stream["info"]
    entries = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    rate = float(_text(info, "nominal_srate"))
    return _Stream(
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
