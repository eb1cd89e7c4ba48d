"""Files that lie beside a recording: MNE's events, and the events and channels of BIDS."""

import math
import re
from pathlib import Path

from rtspd.engine.roles import position_of
from rtspd.errors import RecordingError
from rtspd.io.formats.cells import is_missing, one_spelling, read_records
from rtspd.io.formats.options import ReadOptions
from rtspd.io.markers import label_of
from rtspd.io.recording import Marker, Recording
from rtspd.text import decode_text

_LABEL_COLUMNS = ("trial_type", "value", "label", "event_type", "event", "marker", "description")


def find_events(path: Path) -> Path | None:
    """The events file that goes with a recording, if there is one."""
    endings = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "_events.tsv", "_events.csv")
    stems = (path.stem, _stem(path))
    candidates = (path.with_name(stem + ending) for stem in stems for ending in endings)
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read_events(path: Path, recording: Recording, options: ReadOptions) -> list[Marker]:
    """The markers of an events file, on the recording's clock."""
    if path.name.lower().endswith((".fif", ".fif.gz", ".eve")):
        from rtspd.io.formats.standard import read_mne_events

        return read_mne_events(path, recording)
    text = decode_text(path.read_bytes(), options.encoding)
    dialect, records = read_records(text, path.name, ["onset"])
    if not records:
        return []
    columns = _label_columns(list(records[0][1]), path.name, options)
    markers = []
    for line, record in records:
        onset = dialect.number(record["onset"])
        cell = next((record[c] for c in columns if not is_missing(record[c])), None)
        if cell is None:
            continue
        if onset is None:
            raise RecordingError(
                f"{path.name} is damaged at line {line}: the onset {record['onset']!r} is not a "
                "number. Write it in seconds from the first sample."
            )
        if math.isfinite(onset) and (label := label_of(cell)):
            markers.append(Marker(float(recording.timestamps[0]) + onset, label))
    usual = one_spelling(marker.label for marker in markers)
    return [Marker(time, usual[label]) for time, label in markers]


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
