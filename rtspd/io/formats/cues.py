"""Markers from the channels, columns and annotations of a file."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.roles import folded_name
from rtspd.io.formats.cells import one_spelling
from rtspd.io.formats.contents import HELD_ROWS, Runs
from rtspd.io.formats.table import Table
from rtspd.io.markers import TriggerDecoder, is_pulled_high, label_of
from rtspd.io.pieces import Rows, values_at
from rtspd.io.recording import Marker, Span

Event: TypeAlias = tuple[int, str]
"""A row, and the label of its marker."""

_LONGEST_PULSE_S = 0.5
_TRIGGER_LINE = re.compile(r"tri?g|sti|status|ttl|din|digital")
_BAD = re.compile(r"bad(?![a-z])", re.IGNORECASE)
_SEAM = re.compile(r"((bad|edge) )?boundary|new segment/?", re.IGNORECASE)


def markers_at(events: Sequence[Event], timestamps: Rows) -> list[Marker]:
    times = values_at(timestamps, [row for row, _ in events])
    return [Marker(time, label) for time, (_, label) in zip(times, events, strict=True)]


def sort_annotations(
    annotations: Iterable[tuple[float, float, str]],
) -> tuple[list[Marker], list[Span]]:
    """The cues among (onset, duration, text), and the stretches that are marked as bad.

    A seam, where pieces were joined, is a bad stretch of no length.
    """
    markers, bad = [], []
    for onset, duration, text in annotations:
        if not (label := label_of(re.sub("^(Stimulus|Comment)/", "", text))):
            continue
        if _SEAM.fullmatch(label):
            bad.append(Span(onset, onset))
        elif _BAD.match(label) and (duration > 0 or len(label) > 3):  # "bad" alone may be a class.
            bad.append(Span(onset, onset + duration))
        else:
            markers.append(Marker(onset, label))
    return markers, bad


def trigger_events(runs: Runs, name: str, sample_rate: float, notes: list[str]) -> list[Event]:
    """The codes that were sent on a trigger line."""
    if (idle := _idle_level(runs, sample_rate)) and len(runs.levels) > 1:
        notes.append(f"The trigger line {name!r} rests at {idle:.0f}, which is taken for no cue.")
    # The decoder only asks whether a level lasts more than one sample.
    samples, decoder = np.minimum(runs.lengths, 2), TriggerDecoder(idle=idle)
    markers = decoder.push(runs.levels.repeat(samples), runs.starts.repeat(samples))
    return [(int(row), label) for row, label in markers + decoder.finish()]


def _idle_level(runs: Runs, sample_rate: float) -> float:
    """The level that a line keeps returning to. One that is held in turn with others is a class."""
    usual = runs.usual
    rests = runs.levels == usual
    if not np.isfinite(usual) or (usual < 0 and 0 in runs.levels):
        return 0.0
    if rests.all() or is_pulled_high(usual):
        return usual
    brief = np.median(runs.lengths[~rests]) <= _LONGEST_PULSE_S * sample_rate
    mostly = runs.lengths[rests].sum() > 0.75 * runs.rows
    return usual if brief and mostly and rests.sum() > max(len(rests) / 5, 2) else 0.0


def column_events(
    table: Table, column: int, name: str, runs: Runs, trials: Runs | None, sample_rate: float
) -> list[Event]:
    """The markers in a column, which holds either pulses or a label for every row."""
    texts = table.texts.get(column)
    coded = runs.lengths[np.nan_to_num(runs.levels) != 0]
    held = bool(len(coded)) and np.median(coded) > max(
        HELD_ROWS - 1, _LONGEST_PULSE_S * sample_rate
    )
    idles_high = len(runs.levels) > 1 and _idle_level(runs, sample_rate) != 0
    is_line = idles_high or bool(_TRIGGER_LINE.search(folded_name(name)))
    sparse = (
        2 * runs.lengths[np.isnan(runs.levels)].sum()
        > runs.rows + (texts.count if texts else 0) * 2
    )
    rests = 0 in runs.levels or _idle_level(runs, sample_rate)
    if not texts and not sparse and rests and (is_line or not held):
        return trigger_events(runs, name, sample_rate, table.notes)

    starts, labels = _labels(table, column, runs)
    if trials is not None:
        again = np.setdiff1d(trials.starts, starts)
        labels = np.r_[labels, labels[np.searchsorted(starts, again) - 1]]
        starts = np.r_[starts, again]
    # Between pulses 0 means "nothing". Beside blank cells, or labels that are held, it is a class.
    idle = (None,) if sparse or held or _holds_words(table, column) else (None, "0")
    events = zip(starts.tolist(), labels, strict=True)
    return [(row, label) for row, label in events if label not in idle]


def _holds_words(table: Table, column: int) -> bool:
    texts = table.texts.get(column)
    return bool(texts and texts.count >= HELD_ROWS * len(texts.runs))


def _labels(table: Table, column: int, runs: Runs) -> tuple[Array, Array]:
    """The rows at which a column of numbers and words changes, and its label from each on."""
    words = table.texts[column].runs if column in table.texts else []
    spelled = one_spelling(text for _, _, text in words)
    known = {text: label_of(usual) for text, usual in spelled.items()}
    steps: dict[int, str | None] = {stop: None for _, stop, _ in words if stop < runs.rows}
    steps |= zip(runs.starts.tolist(), map(label_of, runs.levels.tolist()), strict=True)
    steps |= {start: known[text] for start, _, text in words}
    starts = np.array(sorted(steps))
    labels = np.array([steps[row] for row in starts.tolist()], dtype=object)
    changed = np.r_[True, labels[1:] != labels[:-1]]
    return starts[changed], labels[changed]


def openvibe_events(table: Table, ids: int, dates: int, runs: dict[int, Runs]) -> list[Event]:
    """OpenViBE joins a row's events with colons, and dates each on the first column's clock."""

    def cells(column: int) -> dict[int, str]:
        numbers = [
            (start, start + length, str(level))
            for start, level, length in zip(*runs[column], strict=True)
            if not np.isnan(level)
        ]
        words = table.texts[column].runs if column in table.texts else []
        return {row: cell for start, stop, cell in numbers + words for row in range(start, stop)}

    when, events = cells(dates), []
    for row, codes in cells(ids).items():
        # An event lies within its row's epoch, of a few thousand samples at most.
        first = max(row - 2**12, 0)
        times = table.values[first : row + 2**12][:, 0]
        for code, date in zip(codes.split(":"), when.get(row, "nan").split(":"), strict=False):
            try:
                at = int(np.searchsorted(times, float(date.replace(",", ".")) - 1e-9))
            except ValueError:
                at = len(times)
            if label := label_of(code):
                events.append((first + at if at < len(times) else row, label))
    return events
