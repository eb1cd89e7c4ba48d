"""A recording from a table with a row for each sample."""

import re
from collections import Counter

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.channels import parse_unit
from rtspd.engine.roles import Role, numbered, position_of, role_of
from rtspd.errors import RecordingError
from rtspd.io.formats import clock
from rtspd.io.formats.cells import one_spelling
from rtspd.io.formats.options import AmbiguousRecordingError, ReadOptions
from rtspd.io.formats.table import Table
from rtspd.io.markers import label_of
from rtspd.io.recording import Marker, Recording

_DECLARED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)?|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?: ?[(\[]hz[)\]])?[\s:=,;\"]{1,6}(?:eeg_)?(\d{1,6}(?:\.\d+|,\d+(?= ?hz))?)(?!\d)",
    re.IGNORECASE,
)
_UNIT_SUFFIX = re.compile(
    r"(.+?) ?[(\[_ ] ?([munµμ]?v|(?:micro|milli)?volts?)[)\]]?", re.IGNORECASE
)
_RAW_PREFIX = re.compile(r"raw_(?!cq)|eeg\.", re.IGNORECASE)
_UNICORN = {"eeg 8", "validation indicator"}
_MUSE = {"tp9", "af7", "af8", "tp10"}
_HELD_ROWS = 25
# BrainFlow's layouts, by width: a packet counter, the EEG, other sensors, a stamp and a marker.
_BRAINFLOW_EEG = {15: ("Ganglion", 4), 19: ("Unicorn", 8), 24: ("Cyton", 8), 32: ("Daisy", 16)}


def recording_from(table: Table, options: ReadOptions) -> Recording:
    """Sort the columns into time, markers, brain signal and the rest."""
    names, unit = _name_columns(table)
    roles = _assign_roles(table, names, options)
    names = [_RAW_PREFIX.sub("", name, count=1) for name in names]
    kept = [i for i, role in roles.items() if role in ("signal", "auxiliary")]
    signals = [i for i in kept if roles[i] == "signal"]
    if not signals:
        raise RecordingError(
            f"{table.source} has no column of signal, only: {', '.join(names)}. "
            "Is it the recording, or a table that goes with one?"
        )
    table.require_numbers(signals)
    events = _events(table, names, roles)
    timing = _timing(table, names, roles, options)
    if timing is None:
        raise AmbiguousRecordingError(
            f"{table.source} does not say its sample rate, and has no usable time column. "
            "Give it with --sample-rate HZ.",
            {
                "samples": len(table.values),
                "channels": [names[i] for i in kept],
                "auxiliary": [names[i] for i in kept if i not in signals],
                "unit": unit,
                "events": dict(Counter(label for _, label in events)),
            },
        )
    timestamps, rate = timing
    return Recording(
        samples=table.values[:, kept],
        timestamps=timestamps,
        channels=tuple(names[i] for i in kept),
        sample_rate=rate,
        unit=unit,
        markers=tuple(Marker(float(timestamps[row]), label) for row, label in events),
        auxiliary=frozenset(names[i] for i in kept if i not in signals),
        notes=tuple(table.notes),
        labelled=table.header is not None and any(table.header[i] for i in signals),
    )


def _name_columns(table: Table) -> tuple[list[str], str | None]:
    """The names without their units, and the unit of the signal."""
    if table.header is None or not any(table.header[1:] or table.header):
        return name_columns(table)
    matches = [_UNIT_SUFFIX.fullmatch(name) for name in table.header]
    names = [m[1] if m else name for m, name in zip(matches, table.header, strict=True)]
    spelled = [m[2] for m in matches if m] + (table.units or [])
    units = {parse_unit(text.strip("()[]")) for text in spelled if "v" in text.lower()} - {None}
    folded = {name.lower() for name in names}
    if not units and (folded >= _UNICORN or folded >= _MUSE or "openbci" in table.preamble.lower()):
        return names, "uV"
    return names, units.pop() if len(units) == 1 else None


def _assign_roles(table: Table, names: list[str], options: ReadOptions) -> dict[int, Role]:
    """A role for each column that is used."""
    roles = {i: role_of(_RAW_PREFIX.sub("", name, count=1)) for i, name in enumerate(names)}
    if any(map(_RAW_PREFIX.match, names)):  # Band powers and the like come beside the raw EEG.
        derived = [i for i in roles if roles[i] == "signal" and not _RAW_PREFIX.match(names[i])]
        roles.update(dict.fromkeys(derived, "auxiliary"))
    for index, role in roles.items():
        # A "Y" or a "Target" that varies freely is a measurement, whatever it is called.
        if role == "marker" and not table.is_text(index) and _is_analog(table.values[:, index]):
            roles[index] = "auxiliary"
    words = [i for i in roles if roles[i] == "signal" and table.is_text(i)]
    codes = [i for i in roles if roles[i] == "signal" and _is_code(table.values[:, i])]
    if options.markers:
        roles = {i: role for i, role in roles.items() if role != "marker"}
        roles[position_of(options.markers, names, table.source)] = "marker"
    elif len(likely := words or codes) == 1 and "marker" not in roles.values():
        roles[likely[0]] = "marker"
        table.notes.append(f"Took the column {names[likely[0]]!r} for the markers.")
    elif words:
        listing = ", ".join(names[i] for i in words)
        table.notes.append(f"Left out text columns: {listing}. Use one with --markers NAME.")
    return {
        index: role
        for index, role in roles.items()
        if role in ("time", "marker")
        or not (table.is_text(index) or (role == "auxiliary" and _is_empty(table, index)))
    }


def _is_analog(column: Array) -> bool:
    return len(np.unique(column)) > max(len(column) // 4, 256)


def _is_code(column: Array) -> bool:
    """Small whole numbers that seldom change: a label or a trigger, not an electrode."""
    whole = np.all((column == column.round()) & (np.abs(column) < 2**15 - 1))
    return bool(whole and 0 < np.count_nonzero(np.diff(column)) < len(column) / _HELD_ROWS)


def _is_empty(table: Table, column: int) -> bool:
    return bool(np.isnan(table.values[:, column]).all())


def _timing(
    table: Table, names: list[str], roles: dict[int, Role], options: ReadOptions
) -> tuple[Array, float] | None:
    """Each row's time in seconds, and the rate."""
    rate = options.sample_rate or _declared_rate(table, names)
    for index in (i for i, role in roles.items() if role == "time"):
        stamps, name = table.values[:, index].copy(), names[index]
        for row, text in table.texts.get(index, {}).items():
            stamps[row], name = clock.parse_time(text), "seconds"
        seconds = clock.to_seconds(stamps, f"{name} {(table.units or names)[index]}", rate)
        measured = None if seconds is None else clock.measure_rate(seconds)
        if seconds is None or measured is None:
            continue
        rate = rate or measured
        if abs(measured / rate - 1) > 0.05:
            table.notes.append(f"The stamps run at {measured:g} Hz, not at {rate:g} Hz.")
        if options.sample_rate and abs(measured / rate - 1) > 0.05:
            break
        return clock.put_in_order(seconds, rate), rate
    return (np.arange(len(table.values)) / rate, rate) if rate else None


def _declared_rate(table: Table, names: list[str]) -> float | None:
    if match := _DECLARED_RATE.search(table.preamble):
        return float(match[1].replace(",", ".")) or None
    if {name.lower() for name in names} >= _UNICORN:
        table.notes.append("Read as a Unicorn file, which is always at 250 Hz.")
        return 250.0
    return None


def _events(table: Table, names: list[str], roles: dict[int, Role]) -> list[tuple[int, str]]:
    """(row, label) from every marker column."""
    folded = [name.lower() for name in names]
    events = []
    for index in (i for i, role in roles.items() if role == "marker"):
        if folded[index] == "event id" and "event date" in folded:
            events += _openvibe_events(table, index, folded.index("event date"))
        else:
            trials = table.values[:, folded.index("trial")] if "trial" in folded else None
            events += _changes(_labels(table, index), trials)
    return sorted(dict.fromkeys(events), key=lambda event: event[0])


def _labels(table: Table, column: int) -> Array:
    """Each row's label, or None."""
    codes, rows = np.unique(table.values[:, column], return_inverse=True)
    labels = np.array([label_of(code) for code in codes], dtype=object)[rows]
    texts = table.texts.get(column, {})
    known = {text: label_of(usual) for text, usual in one_spelling(texts.values()).items()}
    labels[list(texts)] = [known[text] for text in texts.values()]
    return labels


def _changes(labels: Array, trials: Array | None) -> list[tuple[int, str]]:
    """An event wherever the label, or the number of the trial, changes."""
    changed = np.r_[True, labels[1:] != labels[:-1]]
    if trials is not None:
        changed[1:] |= np.diff(np.nan_to_num(trials)) != 0
    starts = np.flatnonzero(changed)
    lengths = np.diff(starts, append=len(labels))
    # Between pulses 0 means "nothing". Beside blank cells, or labels that are held, it is a class.
    held = [n for row, n in zip(starts, lengths, strict=True) if labels[row] not in ("0", None)]
    blanks = np.count_nonzero(np.equal(labels, np.array(None)))
    zero_counts = 2 * blanks > len(labels) or (bool(held) and np.median(held) >= _HELD_ROWS)
    idle = (None,) if zero_counts else (None, "0")
    return [(int(row), labels[row]) for row in starts if labels[row] not in idle]


def _openvibe_events(table: Table, ids: int, dates: int) -> list[tuple[int, str]]:
    """OpenViBE joins a row's events with colons, and dates each on the first column's clock."""

    def parts(row: int, column: int) -> list[str]:
        return table.texts.get(column, {}).get(row, str(table.values[row, column])).split(":")

    times, events = table.values[:, 0], []
    for row in {*np.flatnonzero(~np.isnan(table.values[:, ids])), *table.texts.get(ids, ())}:
        for code, date in zip(parts(row, ids), parts(row, dates), strict=False):
            try:
                at = int(np.searchsorted(times, float(date.replace(",", ".")) - 1e-9))
            except ValueError:
                at = len(times)
            if label := label_of(code):
                events.append((at if at < len(times) else int(row), label))
    return events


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
