"""Column names for the programs that write none."""

import numpy as np

from rtspd.arrays import Array
from rtspd.io.formats.roles import numbered
from rtspd.io.formats.table import Table

# BrainFlow's layouts, by width: a packet counter, the EEG, other sensors, a stamp and a marker.
_BRAINFLOW_EEG = {15: ("Ganglion", 4), 19: ("Unicorn", 8), 24: ("Cyton", 8), 32: ("Daisy", 16)}


def name_columns(table: Table) -> tuple[list[str], str | None]:
    """Names for a table with no header, and the unit if the layout implies one."""
    values = table.values
    width = values.shape[1]
    stamps = [index for index in range(width) if _is_unix_time(values[:, index])]
    if "openbci" in table.preamble.lower():
        # The counter, the EEG, three accelerometer axes and, in later versions, stamps.
        eeg = next((count for count in (16, 8, 4) if width >= count + 4), width - 1)
        return _layout(width, eeg, stamps), "uV"
    if width in _BRAINFLOW_EEG and width - 2 in stamps:
        board, eeg = _BRAINFLOW_EEG[width]
        table.notes.append(f"Read as a BrainFlow file from the {board} board.")
        first = "Counter" if board != "Unicorn" else None
        return [*_layout(width - 1, eeg, [width - 2], first), "Marker"], "uV"
    known = {}
    for index in range(width):
        if index in stamps or (index == 0 and _is_clock(values[:, 0])):
            known[index] = "Time"
        elif index == 0 and _is_counter(values[:, 0]):
            known[index] = "Counter"
        elif table.is_text(index):
            known[index] = "Label" if index == width - 1 else "Time" if index == 0 else "Other"
    stand_ins = iter(numbered(width))
    return [known.get(index) or next(stand_ins) for index in range(width)], None


def _layout(width: int, eeg: int, stamps: list[int], first: str | None = "Counter") -> list[str]:
    names = ([first] if first else []) + numbered(eeg)
    others = range(len(names), width)
    return names + ["Time" if i in stamps else f"Aux{i - len(names) + 1}" for i in others]


def _is_unix_time(column: Array) -> bool:
    """Between the years 2001 and 2096, in seconds or milliseconds, and moving forward."""
    inside = any(np.all((column > 1e9 * unit) & (column < 4e9 * unit)) for unit in (1, 1e3))
    return inside and bool(column[-1] > column[0])


def _is_clock(column: Array) -> bool:
    steps = np.diff(column)
    even = len(steps) > 8 and steps.min() > 0 and steps.max() <= 2 * steps.min()
    return bool(even and not np.all(steps == 1))


def _is_counter(column: Array) -> bool:
    return len(column) > 8 and bool(np.mean(np.diff(column) == 1) > 0.9)
