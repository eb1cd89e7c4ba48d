"""A recording from a table with a row for each sample."""

from collections import Counter
from typing import NamedTuple

from rtspd.engine.roles import Role, folded_name, position_of, role_of, scalp_site
from rtspd.engine.units import MICROVOLTS
from rtspd.errors import RecordingError
from rtspd.io.formats import clock
from rtspd.io.formats.contents import Runs, cue_channels, runs_of, sort_channels
from rtspd.io.formats.cues import Event, column_events, markers_at, openvibe_events
from rtspd.io.formats.headers import RAW_PREFIX, declared_rate, names_and_units
from rtspd.io.formats.headers import name_columns as name_columns
from rtspd.io.formats.options import AmbiguousRecordingError, ReadOptions
from rtspd.io.formats.table import Table
from rtspd.io.markers import label_of
from rtspd.io.pieces import Rows, Workspace, columns_of, even_stamps, mapped
from rtspd.io.recording import OpenRecording

_LOWEST_RATE = 5.0
"""Below this, in Hz, a table is a log of readings and no signal."""
_LOWEST_EEG_RATE = 50.0


class _Timing(NamedTuple):
    timestamps: Rows
    rate: float


def recording_from(
    table: Table, options: ReadOptions, work: Workspace | None = None
) -> OpenRecording:
    """Sort the columns into time, markers, brain signal and the rest."""
    titles, units = names_and_units(table)
    names = [RAW_PREFIX.sub("", title) for title in titles]
    roles, cues = _assign_roles(table, titles, names, options)
    kept = [i for i, role in roles.items() if role in ("signal", "auxiliary")]
    signals = [i for i in kept if roles[i] == "signal"]
    if not signals:
        raise RecordingError(
            f"{table.source} has no column of signal, only: {', '.join(names)}. "
            "Is it the recording, or a table that goes with one?"
        )
    table.require_numbers(signals)
    unit, gains = common_unit([units[i] if i in signals else None for i in kept])
    auxiliary = [names[i] for i in kept if i not in signals]
    try:
        timestamps, rate = _timing(table, names, roles, options, work or Workspace())
    except AmbiguousRecordingError as error:
        error.found = {
            "samples": len(table.values),
            "channels": [names[i] for i in kept],
            "auxiliary": auxiliary,
            "unit": unit,
            "events": dict(Counter(label for _, label in _events(table, names, cues, options, 0))),
        }
        raise
    events = _events(table, names, cues, options, rate)
    samples = columns_of(table.values, kept)
    return OpenRecording(
        samples=samples if set(gains) == {1} else mapped(samples, lambda piece: piece * gains),
        timestamps=timestamps,
        channels=tuple(names[i] for i in kept),
        sample_rate=rate,
        unit=unit,
        markers=tuple(markers_at(events, timestamps)),
        auxiliary=frozenset(auxiliary),
        notes=tuple(table.notes),
        labelled=table.header is not None and any(table.header[i] for i in signals),
    )


def common_unit(sizes: list[float | None]) -> tuple[str | None, list[float]]:
    """One unit for channels in units of these many microvolts, and the gains that give it."""
    known = set(sizes) - {None}
    shared = [unit for unit, size in MICROVOLTS.items() if {size} == known]
    if shared or not known:
        return shared[0] if shared else None, [1.0] * len(sizes)
    return "uV", [size or 1.0 for size in sizes]


def _assign_roles(
    table: Table, titles: list[str], names: list[str], options: ReadOptions
) -> tuple[dict[int, Role], dict[int, Runs]]:
    """A role for each column that is used, and the runs of those that hold the cues."""
    roles = {i: "time" if i in table.clocks else role_of(name) for i, name in enumerate(names)}
    if any(map(RAW_PREFIX.match, titles)):  # Band powers and the like come beside the raw EEG.
        derived = [i for i in roles if roles[i] == "signal" and not RAW_PREFIX.match(titles[i])]
        roles.update(dict.fromkeys(derived, "auxiliary"))
    words = [i for i in roles if roles[i] == "signal" and table.is_text(i)]
    table.require_numbers(i for i in words if scalp_site(names[i]) and table.numbers[i])
    if options.markers:
        roles = {i: role for i, role in roles.items() if role != "marker"}
        chosen = [position_of(options.markers, names, table.source)]
    else:
        chosen = [i for i in roles if roles[i] == "marker" and table.is_text(i)]
        changing = [i for i in words if table.changes(i)]
        if len(changing) == 1 and "marker" not in roles.values():
            chosen = changing
            table.notes.append(f"Took the column {names[chosen[0]]!r} for the markers.")
        elif words:
            listing = ", ".join(names[i] for i in words)
            table.notes.append(f"Left out text columns: {listing}. Use one with --markers NAME.")
    roles = {i: role for i, role in roles.items() if i not in chosen and not table.is_text(i)}
    cues = sort_channels(
        names, table.values, roles, options, table.notes, source=table.source, cued=bool(chosen)
    )
    used = {i: role for i, role in roles.items() if role != "auxiliary" or table.numbers[i]}
    return used, cue_channels(names, cues | runs_of(table.values, chosen), filled=chosen)


def _timing(
    table: Table, names: list[str], roles: dict[int, Role], options: ReadOptions, work: Workspace
) -> _Timing:
    """Each row's time in seconds, and the rate."""
    rate = options.sample_rate or declared_rate(table, names)
    for index in (i for i, role in roles.items() if role == "time"):
        column = columns_of(table.values, index)
        opening = column[: clock.ROWS_AT_ONCE]
        title = f"{names[index]} {(table.units or names)[index]}"
        unit = "s" if index in table.clocks else clock.unit_of(opening, title, rate)
        seconds = clock.to_seconds(opening, unit, None) if unit else None
        measured = None if seconds is None else clock.measure_rate(seconds)
        if unit is None or seconds is None or measured is None:
            continue
        if not options.sample_rate:
            _require_signal(table, measured)
        if not rate and unit != "s" and unit not in title.lower() and abs(opening[0]) < 1e11:
            table.notes.append(
                f"Took the stamps to be in {unit}, which gives {measured:g} Hz. If they are "
                f"seconds, call the column {names[index] + ' (s)'!r}."
            )
        rate = rate or measured
        if differs := abs(measured / rate - 1) > 0.05:
            table.notes.append(f"The stamps run at {measured:g} Hz, not at {rate:g} Hz.")
        if (options.sample_rate and differs) or clock.is_coarse(seconds, rate):
            break
        return _Timing(clock.spool_stamps(column, unit, rate, work.spool()), rate)
    if not rate:
        raise AmbiguousRecordingError(
            f"{table.source} does not say its sample rate, and has no usable time column. "
            "Give it with --sample-rate HZ."
        )
    return _Timing(even_stamps(len(table.values), rate), rate)


def _require_signal(table: Table, rate: float) -> None:
    if rate < _LOWEST_RATE:
        raise AmbiguousRecordingError(
            f"{table.source} has a row every {1 / rate:.3g} s, a rate too low for EEG. Record "
            "every sample: in Mind Monitor, set the recording interval to Constant. If "
            "the stamps are wrong, give the true rate with --sample-rate HZ."
        )
    if rate < _LOWEST_EEG_RATE and not declared_rate(table, []):
        table.notes.append(f"The stamps run at {rate:g} Hz, a rate too low for EEG.")


def _events(
    table: Table, names: list[str], cues: dict[int, Runs], options: ReadOptions, rate: float
) -> list[Event]:
    """The events of every marker column, and of the rows that hold nothing but an event."""
    folded = [folded_name(name) for name in names]
    helpers = [i for i, name in enumerate(folded) if name in ("trial", "eventdate") and cues]
    runs = cues | runs_of(table.values, helpers)
    trials = runs.get(folded.index("trial")) if "trial" in folded else None
    events = []
    for index in cues:
        if folded[index] == "eventid" and "eventdate" in folded:
            events += openvibe_events(table, index, folded.index("eventdate"), runs)
        else:
            events += column_events(table, index, names[index], cues[index], trials, rate)
    chosen = options.markers and position_of(options.markers, names, table.source)
    for row, column, text in table.events:
        if (not options.markers or column == chosen) and (label := label_of(text)):
            events.append((min(row, len(table.values) - 1), label))
    if not options.markers:  # Mind Monitor logs blinks and connections among the cues.
        events = [(row, label) for row, label in events if not label.startswith("/muse/")]
    return sorted(dict.fromkeys(events), key=lambda event: event[0])
