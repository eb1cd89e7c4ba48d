"""What MNE does not tell of an EDF or BDF file: its units as written, and its pauses."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import RecordingError

_BLOCK = 256
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# An onset, perhaps a duration, and any number of texts.
_TIMED_TEXTS = re.compile(rb"([-+]\d{1,12}\.?\d*)(?:\x15(\d{1,12}\.?\d*))?\x14([^\x00]*)")


@dataclass(frozen=True)
class EdfHeader:
    """The lists have an entry for each signal, those of annotations included."""

    labels: list[str]
    units: list[str]
    counts: list[int]
    """Samples in a record."""
    records: int
    """Negative if the recorder never filled it in."""
    sample_bytes: int
    discontinuous: bool

    @classmethod
    def read(cls, path: Path) -> Self:
        with path.open("rb") as file:
            header = file.read(_BLOCK)
            try:
                records, signals = int(_text(header[236:244])), int(_text(header[252:256]))
                table = file.read(_BLOCK * max(signals, 0))
                counts = [int(count) for count in _fields(table, signals, 216, 8)]
            except ValueError:
                counts = []
        if not counts or min(counts) <= 0:
            raise RecordingError(
                f"{path.name} is damaged: it has no valid {path.suffix[1:].upper()} header. "
                "Copy or export it again."
            )
        labels, units = _fields(table, signals, 0, 16), _fields(table, signals, 96, 8)
        sample_bytes = 3 if header.startswith(b"\xff") else 2
        return cls(labels, units, counts, records, sample_bytes, header[195:197] == b"+D")

    @property
    def size(self) -> int:
        return _BLOCK * (len(self.labels) + 1)

    @property
    def record_size(self) -> int:
        return sum(self.counts) * self.sample_bytes

    @property
    def signals(self) -> list[int]:
        return [index for index, label in enumerate(self.labels) if label not in _ANNOTATIONS]


def read_timeline(path: Path, header: EdfHeader) -> tuple[Array, list[tuple[float, float, str]]]:
    """When each record of EDF+D begins, and each annotation as (onset, duration, text).

    Times are seconds from the first record's start, with the pauses counted.
    """
    edges = np.cumsum([0, *header.counts]) * header.sample_bytes
    places = [index for index, label in enumerate(header.labels) if label in _ANNOTATIONS]
    starts: list[float] = []
    annotations = []
    with path.open("rb") as file:
        file.seek(header.size)
        for _ in range((path.stat().st_size - header.size) // header.record_size):
            record = file.read(header.record_size)
            found = _TIMED_TEXTS.findall(
                b"\0".join(record[edges[i] : edges[i + 1]] for i in places)
            )
            if not found:
                raise RecordingError(
                    f"{path.name} is damaged: it is marked as having pauses (EDF+D), but record "
                    f"{len(starts) + 1} does not say when it begins. Export it again."
                )
            starts.append(float(found[0][0]))
            annotations += [
                (float(onset) - starts[0], float(duration or 0), _decoded(text))
                for onset, duration, texts in found
                for text in filter(None, texts.split(b"\x14"))
            ]
    return np.array(starts) - starts[:1], annotations


def _fields(table: bytes, signals: int, offset: int, width: int) -> list[str]:
    """One field of every signal. `offset` is the width of the fields that come before it."""
    starts = range(signals * offset, signals * (offset + width), width)
    return [_text(table[start : start + width]) for start in starts]


def _text(field: bytes) -> str:
    return _decoded(field.split(b"\0")[0].strip())


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
