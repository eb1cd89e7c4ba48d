"""Files that lie beside a recording: MNE's events, and the events and channels of BIDS."""

import math
import re
from pathlib import Path

from rtspd.engine.roles import position_of
from rtspd.errors import RecordingError
from rtspd.io.formats.cells import is_missing, one_spelling, read_records
from rtspd.io.formats.cues import sort_annotations
from rtspd.io.formats.options import ReadOptions
from rtspd.io.recording import Marker, OpenRecording, Span
from rtspd.text import decode_text

_LABEL_COLUMNS = ("trial_type", "value", "label", "event_type", "event", "marker", "description")


def find_events(path: Path) -> Path | None:
    """The events file that goes with a recording, if there is one."""
    endings = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "_events.tsv", "_events.csv")
    stems = (path.stem, _stem(path))
    candidates = (path.with_name(stem + ending) for stem in stems for ending in endings)
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read_events(path: Path, recording: OpenRecording, options: ReadOptions) -> list[Marker]:
    """The markers of an events file, on the recording's clock."""
    return read_annotations(path, recording, options, [])[0]


def read_annotations(
    path: Path, recording: OpenRecording, options: ReadOptions, notes: list[str]
) -> tuple[list[Marker], list[Span]]:
    """As `read_events`, with the stretches that the file marks as bad."""
    if path.name.lower().endswith((".fif", ".fif.gz", ".eve")):
        from rtspd.io.formats.standard import read_mne_events

        return read_mne_events(path, recording), []
    text = decode_text(path.read_bytes(), options.encoding)
    dialect, records = read_records(text, path.name, ["onset"])
    if not records:
        return [], []
    columns = _label_columns(list(records[0][1]), path.name, options)
    start, annotations = float(recording.timestamps[:1][0]), []
    lacking: dict[str, list[int]] = {"onset": [], "label": []}
    for line, record in records:
        onset = dialect.number(record["onset"])
        cell = next((record[c] for c in columns if not is_missing(record[c])), None)
        if cell is not None and onset is None:
            raise RecordingError(
                f"{path.name} is damaged at line {line}: the onset {record['onset']!r} is not a "
                "number. Write it in seconds from the first sample."
            )
        if cell is None or onset is None or not math.isfinite(onset):
            lacking["label" if cell is None else "onset"].append(line)
            continue
        duration = dialect.number(record.get("duration", "")) or 0.0
        annotations.append((start + onset, duration if 0 < duration < math.inf else 0.0, cell))
    for what, lines in lacking.items():
        if lines:
            count, first = len(lines), lines[0]
            notes.append(f"Left out {count} event(s) with no {what}: {path.name}, line {first}.")
    markers, bad_spans = sort_annotations(annotations)
    usual = one_spelling(marker.label for marker in markers)
    return [Marker(time, usual[label]) for time, label in markers], bad_spans


def unwanted_channels(path: Path) -> set[str]:
    """The channels that a BIDS `channels.tsv` calls bad, or something other than brain signal."""
    table = path.with_name(f"{_stem(path)}_channels.tsv")
    if not table.is_file():
        return set()
    _, records = read_records(decode_text(table.read_bytes()), table.name, ["name"])
    return {
        record["name"]
        for _, record in records
        if record.get("status", "").lower() == "bad"
        or record.get("type", "eeg").lower() not in ("eeg", "ecog", "seeg", "dbs", "n/a", "")
    }


def _stem(path: Path) -> str:
    return re.sub(r"([-_](raw|i?eeg|meg))?\.\w+(\.gz)?$", "", path.name, flags=re.IGNORECASE)


def _label_columns(header: list[str], source: str, options: ReadOptions) -> list[str]:
    if options.events_column:
        return [header[position_of(options.events_column, header, source)]]
    if columns := [name for name in _LABEL_COLUMNS if name in header]:
        return columns
    raise RecordingError(
        f"{source} has no column 'trial_type' or 'value'. Choose one of {', '.join(header)} with "
        "--set read.events_column=NAME."
    )
