"""Opening a recording, whatever wrote it."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtspd.engine.channels import doubts_about, on_cap
from rtspd.engine.roles import position_of, role_of
from rtspd.errors import NotFoundError, RecordingError
from rtspd.io.formats import sidecars
from rtspd.io.formats.arrays import read_array
from rtspd.io.formats.columns import recording_from
from rtspd.io.formats.options import AmbiguousRecordingError, ReadOptions
from rtspd.io.formats.table import parse_table
from rtspd.io.recording import Marker, Recording
from rtspd.text import decode_text, detect_encoding

__all__ = ["AmbiguousRecordingError", "ReadOptions", "parse_text_recording", "read_recording"]

_STANDARD = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set")
_XDF = (".xdf", ".xdfz", ".xdf.gz")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc", ".tab")
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    """Read a file, with the events and channel tables that lie beside it.

    Raises AmbiguousRecordingError, which names the option, if the file leaves a choice open.
    """
    path, options = _main_file(Path(path)), options or ReadOptions()
    try:
        recording = replace(_read(path, options), source=path.name)
        if not recording.samples.size:
            raise RecordingError(f"{path.name} holds no samples. Record or export it again.")
        unwanted = sidecars.unwanted_channels(path) & set(recording.channels)
        recording = replace(recording, auxiliary=recording.auxiliary | unwanted)
        recording = _with_markers(recording, path, options)
    except OSError as error:
        raise NotFoundError(
            f"Cannot read {error.filename or path}: {error.strerror}. Check the path."
        ) from None
    return _with_units(_with_labels(recording, options), options)


def parse_text_recording(data: bytes, source: str, options: ReadOptions) -> Recording:
    """The recording in the bytes of a CSV or text file."""
    encoding = options.encoding or detect_encoding(data)
    table = parse_table(decode_text(data, encoding), source)
    if not options.encoding and not encoding.startswith("utf"):
        table.notes.append(
            f"The text is not Unicode, and was read as {encoding}. If names look wrong, use "
            "--set read.encoding=NAME."
        )
    with np.errstate(all="ignore"):  # Columns may hold infinities.
        return recording_from(table, options)


def _main_file(path: Path) -> Path:
    """The header, if `path` is one of the other files of a BrainVision or EEGLAB recording."""
    header = _HEADER_OF.get(path.suffix.lower())
    return path.with_suffix(header) if header and path.with_suffix(header).is_file() else path


def _read(path: Path, options: ReadOptions) -> Recording:
    name = path.name.lower()
    if path.is_dir():
        raise RecordingError(
            f"{path} is a folder. Name the recordings in it, or train on a folder of matrices "
            "with --recipe connectivity."
        )
    if not path.stat().st_size:
        raise RecordingError(f"{path.name} is empty. Record or copy it again.")
    if name.endswith(("-eve.fif", "_eve.fif", "_events.tsv")):
        raise RecordingError(
            f"{path.name} holds only events. Name the recording beside it, and they are read too."
        )
    if name.endswith(_STANDARD):
        from rtspd.io.formats.standard import read_standard  # MNE is slow to import.

        return read_standard(path, options)
    if name.endswith(_XDF):
        from rtspd.io.formats.xdf import read_xdf

        return read_xdf(path, options)
    if name.endswith((".npy", ".npz")):
        return read_array(path, options)
    if name.endswith(_TEXT) or not path.suffix:
        return parse_text_recording(path.read_bytes(), path.name, options)
    if header := _HEADER_OF.get(path.suffix.lower()):
        raise RecordingError(f"{path.name} is part of a recording. Name its {header} file.")
    raise RecordingError(
        f"{path.name} is of an unknown kind. Use EDF, BDF, GDF, FIF, BrainVision (.vhdr), EEGLAB "
        "(.set), XDF, NumPy (.npy, .npz) or text (.csv, .tsv, .txt)."
    )


def _with_markers(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    markers, notes = list(recording.markers), list(recording.notes)
    if events := options.events_file or (None if options.markers else sidecars.find_events(path)):
        listed = sidecars.read_events(events, recording, options)
        # The file's own markers are the same events, perhaps uncorrected: never count both.
        labels = {marker.label for marker in listed}
        markers = listed + [marker for marker in markers if marker.label not in labels]
    offset = options.marker_offset_s
    markers = [Marker(time + offset, label) for time, label in markers]
    markers.sort(key=lambda marker: marker.time)
    first, last = recording.timestamps.min(), recording.timestamps.max()
    if markers and not any(first <= marker.time <= last for marker in markers):
        notes.append(
            f"No marker falls within the signal: they begin at {markers[0].time:.3f} s and the "
            f"signal at {first:.3f} s. If the clocks differ, use --set read.marker_offset_s=S."
        )
    return replace(recording, markers=tuple(markers), notes=tuple(dict.fromkeys(notes)))


def _with_labels(recording: Recording, options: ReadOptions) -> Recording:
    names, notes = list(recording.channels), list(recording.notes)
    auxiliary = {index for index, name in enumerate(names) if name in recording.auxiliary}
    signals = [index for index in range(len(names)) if index not in auxiliary]
    if options.labels:
        if len(options.labels) not in (len(names), len(signals)):
            raise RecordingError(
                f"read.labels has {len(options.labels)} names, but {recording.source} has "
                f"{len(signals)} EEG channels of {len(names)}. Give one name for each."
            )
        places = signals if len(options.labels) == len(signals) else range(len(names))
        for index, label in zip(places, options.labels, strict=True):
            names[index] = label
        auxiliary |= {index for index in places if role_of(names[index]) != "signal"}
    elif options.cap:
        sites = on_cap([names[index] for index in signals], options.cap)
        for index, site in zip(signals, sites, strict=True):
            names[index] = site or names[index]
        auxiliary |= {index for index, site in zip(signals, sites, strict=True) if not site}
    elif not recording.labelled:
        notes.append(
            "The channels have no labels, so they go by position: Ch1, Ch2 and so on. "
            "Name the headset with --cap NAME, or the channels with --set read.labels=C3,Cz,..."
        )
    notes += doubts_about(recording.channels, names)
    auxiliary |= {position_of(name, names, recording.source) for name in options.auxiliary}
    counts = Counter(name for index, name in enumerate(names) if index not in auxiliary)
    if repeated := [name for name, count in counts.items() if count > 1]:
        notes.append(
            f"Several channels are called {', '.join(map(repr, repeated))}. "
            "Tell them apart with --set read.labels=C3,Cz,..."
        )
    return replace(
        recording,
        channels=tuple(names),
        auxiliary=frozenset(names[index] for index in auxiliary),
        labelled=recording.labelled or bool(options.labels or options.cap),
        notes=tuple(notes),
    )


def _with_units(recording: Recording, options: ReadOptions) -> Recording:
    samples = recording.samples
    if options.scale != 1:
        is_auxiliary = [name in recording.auxiliary for name in recording.channels]
        samples = samples * np.where(is_auxiliary, 1.0, options.scale)
    unit = options.unit or recording.unit
    return replace(recording, samples=np.ascontiguousarray(samples), unit=unit)
