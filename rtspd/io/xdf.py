"""Writing XDF 1.0, the format of LabRecorder. `rtspd.io.formats.xdf_streams` reads it."""

import os
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import InputError

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
"""Where a reader picks up again after damage."""

FORMAT_VERSION = 1
"""Of the streams that rtspd puts in a file, stored in its header as `rtspd_format`."""

_DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}
_BYTES_BETWEEN_BOUNDARIES = 2**18
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


@dataclass
class _Stream:
    width: int
    format: str
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    has_offset: bool = False


class XdfWriter:
    """Appends chunks to a new file and never seeks, so a file cut anywhere is good up to the cut.

    For one thread. A full disk or a bad path raises OSError.
    """

    def __init__(self, path: Path | str) -> None:
        self._file = Path(path).open("wb")  # noqa: SIM115
        self._streams: dict[int, _Stream] = {}
        self._since_boundary = 0
        self._file.write(MAGIC)
        # As LabRecorder writes it. Some readers count on a zone of four digits with no colon.
        began = datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S%z")
        header = {"version": "1.0", "datetime": began, "rtspd_format": FORMAT_VERSION}
        self._chunk(Tag.FILE_HEADER, _xml(header))

    def add_stream(
        self,
        name: str,
        type: str,
        channels: Sequence[str],
        sample_rate: float,
        format: str = "float32",
        *,
        unit: str | None = None,
        source_id: str = "",
        channel_types: Sequence[str] = (),
        description: Mapping[str, Any] | None = None,
    ) -> int:
        """Declare a stream and return its id.

        `sample_rate` is 0 for markers. `format` is LSL's: "float32", "double64", "int8" to "int64"
        or "string". `description` is nested text for the header's <desc>.
        """
        if format != "string" and format not in _DTYPES:
            raise InputError(f"XDF has no format {format!r}. Use string, {', '.join(_DTYPES)}.")
        entries = [{"label": label} | ({"unit": unit} if unit else {}) for label in channels]
        for entry, kind in zip(entries, channel_types, strict=False):
            entry["type"] = kind
        header = {
            "name": name,
            "type": type,
            "channel_count": len(channels),
            "nominal_srate": float(sample_rate),
            "channel_format": format,
            "source_id": source_id,
            "desc": {**(description or {}), "channels": {"channel": entries}},
        }
        stream_id = len(self._streams) + 1
        self._streams[stream_id] = _Stream(len(channels), format)
        self._chunk(Tag.STREAM_HEADER, struct.pack("<I", stream_id) + _xml(header))
        return stream_id

    def write(
        self,
        stream_id: int,
        samples: Array | Sequence[Sequence[Any]],
        timestamps: Array | Sequence[float],
    ) -> None:
        """Append (n_samples, n_channels) values, each sample with its own stamp."""
        stream, count = self._streams[stream_id], len(timestamps)
        if len(samples) != count or (count and len(samples[0]) != stream.width):
            raise InputError(f"Write {count} samples of {stream.width} channels, one a stamp.")
        if not count:
            return
        if stream.format == "string":
            body = b"".join(map(_text_sample, samples, timestamps))
        else:
            values = ("values", _DTYPES[stream.format], (stream.width,))
            rows = np.empty(count, dtype=[("stamp_size", "u1"), ("stamp", "<f8"), values])
            rows["stamp_size"], rows["stamp"], rows["values"] = 8, timestamps, samples
            body = rows.tobytes()
        self._chunk(Tag.SAMPLES, struct.pack("<I", stream_id) + _length(count) + body)
        if not stream.count:
            stream.first = float(timestamps[0])
        stream.count += count
        stream.last = float(timestamps[-1])

    def write_clock_offset(self, stream_id: int, time: float, offset: float) -> None:
        """Note that at `time` on the stream's clock, ours read `time + offset`.

        Readers apply these to the stamps, and warn of a stream that has none. So `close` gives
        such a stream an offset of zero.
        """
        self._streams[stream_id].has_offset = True
        self._chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream_id, time, offset))

    def flush(self) -> None:
        """Put what has been written on the disk."""
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Write the footers. The file is closed even if they do not fit on the disk."""
        if self._file.closed:
            return
        with self._file:
            for stream_id, stream in self._streams.items():
                if stream.count and not stream.has_offset:
                    self.write_clock_offset(stream_id, stream.first, 0.0)
                footer = {
                    "first_timestamp": stream.first,
                    "last_timestamp": stream.last,
                    "sample_count": stream.count,
                }
                self._chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream_id) + _xml(footer))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _chunk(self, tag: Tag, content: bytes) -> None:
        if self._since_boundary > _BYTES_BETWEEN_BOUNDARIES:
            self._since_boundary = 0
            self._chunk(Tag.BOUNDARY, BOUNDARY)
        chunk = _length(len(content) + 2) + struct.pack("<H", tag) + content
        self._since_boundary += self._file.write(chunk)


def _length(value: int) -> bytes:
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def _text_sample(values: Sequence[Any], stamp: float) -> bytes:
    texts = [v if isinstance(v, bytes) else str(v).encode(errors="replace") for v in values]
    return struct.pack("<Bd", 8, stamp) + b"".join(_length(len(text)) + text for text in texts)


def _xml(fields: Mapping[str, Any]) -> bytes:
    root = ElementTree.Element("info")
    _fill(root, fields)
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root, encoding="unicode").encode()


def _fill(element: ElementTree.Element, content: Any) -> None:
    if not isinstance(content, Mapping):
        element.text = _NOT_XML.sub("\ufffd", str(content))
        return
    for key, value in content.items():
        for item in value if isinstance(value, list) else [value]:
            _fill(ElementTree.SubElement(element, key), item)
