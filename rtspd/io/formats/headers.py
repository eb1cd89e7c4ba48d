"""The names and units of a table's columns: from its header, its titles or a device's layout."""

import re

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.roles import folded_name, numbered
from rtspd.engine.units import microvolts_in
from rtspd.io.formats.contents import is_counter
from rtspd.io.formats.table import Table

RAW_PREFIX = re.compile(r"^(raw[_ ](?!cq)|eeg\.)", re.IGNORECASE)
"""Mind Monitor and EmotivPRO tell the EEG from what they derive from it in this way."""

_UNIT_SUFFIX = re.compile(
    r"(.{1,80}?)(?: ?[(\[]([^()\[\]]+)[)\]]|(?: in |, ?| ?/ ?|[_ ])(\D{1,11}))"
)
_DECLARED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)?|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?:[ _]?[(\[]hz[)\]])?[\s:=,;\"]{1,6}(?:eeg_)?(\d{1,6}(?:\.\d+|,\d+(?= ?k?hz))?)(?!\d)"
    r"( ?khz)?",
    re.IGNORECASE,
)
_DECLARED_UNIT = re.compile(r"units?[\s:=,;\"]{1,6}([^\s,;\"]+)", re.IGNORECASE)
_DECLARED_COUNT = re.compile(r"number of channels[\s:=,;\"]{1,6}(\d{1,3})\b", re.IGNORECASE)
_UNICORN = {"eeg8", "validationindicator"}
_MUSE = {"tp9", "af7", "af8", "tp10"}
# BrainFlow's layouts, by width: a packet counter, the EEG, other sensors, a stamp and a marker.
_BRAINFLOW_EEG = {15: ("Ganglion", 4), 19: ("Unicorn", 8), 24: ("Cyton", 8), 32: ("Daisy", 16)}
_ROWS_TO_JUDGE = 4096


def names_and_units(table: Table) -> tuple[list[str], list[float | None]]:
    """Each column's name without its unit, and the microvolts in that unit where it is known."""
    if table.header is None or not any(table.header[1:] or table.header):
        names, unit = name_columns(table)
        return names, [microvolts_in(unit) or _unit_of_all(table, names)] * len(names)
    names, units = [], []
    for index, title in enumerate(table.header):
        name, unit_size = _split_unit(title)
        below = table.units[index] if table.units and table.units[index].strip("-") != "0" else ""
        names.append(name or (f"Column {index + 1}" if index else "Index"))
        units.append(unit_size or microvolts_in(below))
    usual = _unit_of_all(table, names)
    return names, [unit_size or usual for unit_size in units]


def _split_unit(title: str) -> tuple[str, float | None]:
    match = _UNIT_SUFFIX.fullmatch(title)
    spelled = match and (match[2] or match[3])
    if match and spelled and not spelled.lstrip("-").isdigit() and (size := microvolts_in(spelled)):
        return match[1], size
    return title, None


def _unit_of_all(table: Table, names: list[str]) -> float | None:
    """What a title line says, or what the device always writes."""
    for spelled in _DECLARED_UNIT.findall(table.preamble):
        if not spelled.lstrip("-").isdigit() and (size := microvolts_in(spelled)):
            return size
    folded = {folded_name(RAW_PREFIX.sub("", name)) for name in names}
    known = re.search("openbci|emotiv|headset type", table.preamble, re.IGNORECASE)
    return 1.0 if known or folded >= _UNICORN or folded >= _MUSE else None


def declared_rate(table: Table, names: list[str]) -> float | None:
    if match := _DECLARED_RATE.search(table.preamble):
        return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) or None
    if set(map(folded_name, names)) >= _UNICORN:
        table.notes.append("Read as a Unicorn file, which is always at 250 Hz.")
        return 250.0
    return None


def name_columns(table: Table) -> tuple[list[str], str | None]:
    """Names for a table with no header, and the unit if the layout implies one."""
    values = table.values[:_ROWS_TO_JUDGE]
    width = values.shape[1]
    stamps = [i for i in range(width) if i in table.clocks or _is_unix_time(values[:, i])]
    if "openbci" in table.preamble.lower():
        return _layout(width, _openbci_channels(table, width - 1 - len(stamps)), stamps), "uV"
    if width in _BRAINFLOW_EEG and width - 2 in stamps:
        board, eeg = _BRAINFLOW_EEG[width]
        table.notes.append(f"Read as a BrainFlow file from the {board} board.")
        first = "Counter" if board != "Unicorn" else None
        return [*_layout(width - 1, eeg, [width - 2], first), "Marker"], "uV"
    known = {}
    for index in range(width):
        if index in stamps or (index == 0 and _is_clock(values[:, 0])):
            known[index] = "Time"
        elif index == 0 and is_counter(values[:, 0]):
            known[index] = "Counter"
        elif table.is_text(index):
            known[index] = "Label" if index == width - 1 else f"Column {index + 1}"
    stand_ins = iter(numbered(width))
    return [known.get(index) or next(stand_ins) for index in range(width)], None


def _openbci_channels(table: Table, measured: int) -> int:
    """Of the columns between the counter and the stamps, those ahead of the accelerometer's."""
    if (said := _DECLARED_COUNT.search(table.preamble)) and 0 < int(said[1]) <= measured:
        return int(said[1])
    fitting = (count for count in (16, 8, 4) if measured == count or measured >= count + 3)
    return next(fitting, max(measured, 0))


def _layout(width: int, eeg: int, stamps: list[int], first: str | None = "Counter") -> list[str]:
    names = ([first] if first else []) + numbered(eeg)
    others = range(len(names), width)
    return names + ["Time" if i in stamps else f"Aux{i - len(names) + 1}" for i in others]


def _is_unix_time(column: Array) -> bool:
    """Between the years 2001 and 2096, in seconds or finer, and moving forward."""
    inside = any(np.all((column > 1e9 * unit) & (column < 4e9 * unit)) for unit in (1, 1e3, 1e6))
    return inside and bool(column[-1] > column[0])


def _is_clock(column: Array) -> bool:
    steps = np.diff(column)
    even = len(steps) > 8 and steps.min() > 0 and steps.max() <= 2 * steps.min()
    return bool(even and not np.all(steps == 1))
