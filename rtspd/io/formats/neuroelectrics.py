"""The .easy tables of Neuroelectrics' Enobio and Starstim, described by the .info beside them."""

import re
from pathlib import Path

from rtspd.engine.roles import numbered
from rtspd.errors import RecordingError
from rtspd.io.formats.table import Table
from rtspd.text import decode_text

_CHANNEL = re.compile(r"^[ \t]*+Channel[ \t]*+(\d{1,3}):(.*)", re.MULTILINE | re.IGNORECASE)
_CHANNEL_COUNTS = (32, 20, 8)


def describe_columns(table: Table, info: Path) -> bool:
    """Name the EEG, any motion axes, the marker and the stamp. False if the sites are unknown."""
    text = decode_text(info.read_bytes()) if info.is_file() else ""
    sites: dict[str, str] = {}
    for number, site in _CHANNEL.findall(text):
        sites.setdefault(number, site.strip() or f"Ch{number}")  # Stimulation lists them again.
    measured = table.values.shape[1] - 2
    count = len(sites) or next((n for n in _CHANNEL_COUNTS if n <= measured), measured)
    if not 0 < count <= measured:
        raise RecordingError(
            f"{table.source} has {measured + 2} columns, too few for {max(count, 1)} channel(s), a "
            f"marker and a stamp. Is it whole, and does {info.name} belong to it?"
        )
    if not sites:
        table.notes.append(f"The channels' names are in {info.name}, which is missing or has none.")
    others = [f"Aux{number + 1}" for number in range(measured - count)]
    if len(others) >= 3:
        others[:3] = ["AccX", "AccY", "AccZ"]
    table.header = [*(sites.values() or numbered(count)), *others, "Trigger", "Timestamp"]
    said = re.findall(r"EEG (?:sampling rate|units):.*", text, re.IGNORECASE)
    table.preamble = "\n".join([*said, "units: nV"])
    return bool(sites)
