"""The three files of a BrainVision recording, which name each other and are often renamed.

Headers are read with MNE's own parser, private though it is: where a second parser disagreed, as
over a code page, a name would slip past the check that it lies in the same folder.
"""

from pathlib import Path
from typing import Any

from mne.io.brainvision.brainvision import _aux_hdr_info

_ENDINGS = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk",)}


def named_parts(header: Path) -> dict[str, Path]:
    """The data file and the marker file, as the header names them."""
    settings, section = _aux_hdr_info(str(header))[1:3]
    names = {key: settings.get(section, key, fallback="") for key in _ENDINGS}
    return {key: header.parent / name for key, name in names.items() if name}


def parts_of(header: Path) -> dict[str, Path]:
    """As `named_parts`, but files that were renamed along with the header come first."""
    parts = named_parts(header)
    beside = {path.name.lower(): path for path in header.parent.iterdir()}
    for key, named in parts.items():
        renamed = [header.stem + ending for ending in (named.suffix, *_ENDINGS[key])]
        found = (beside.get(name.lower()) for name in (*renamed, named.name))
        if named.stem != header.stem or not named.is_file():
            parts[key] = next(filter(None, found), named)
    return parts


def reading_options(header: Path, notes: list[str]) -> dict[str, Any]:
    """The `overrides` with which MNE opens the right files."""
    named, overrides = named_parts(header), {}
    for key, part in parts_of(header).items():
        if part != named[key]:
            notes.append(f"Read {part.name}, though the header names {named[key].name}.")
            overrides["data_fname" if key == "DataFile" else "marker_fname"] = part.name
        elif key == "MarkerFile" and not part.is_file():
            notes.append(f"The marker file {part.name} is missing, and with it the cues.")
    return overrides


def declared_units(header: Path, count: int) -> list[str]:
    """Each channel's unit as it is written. The format's default is microvolts."""
    settings = _aux_hdr_info(str(header))[1]
    entries = (settings.get("Channel Infos", f"Ch{n + 1}", fallback="") for n in range(count))
    return [[*entry.split(","), "", "", ""][3].strip() or "µV" for entry in entries]
