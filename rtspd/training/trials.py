"""From markers to labelled stretches of a recording."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.timeline import GAP_S
from rtspd.errors import InputError
from rtspd.io.markers import label_of
from rtspd.io.recording import Recording


class Trial(NamedTuple):
    label: str
    """Its class."""
    onset: float
    """The marker's time."""
    last_sample: int | None
    """Index of its last sample; None if a gap or a step of the clock breaks it."""


def parse_events(text: str) -> dict[str, str]:
    """Marker -> class from `T1=left,T2=right`. In `T1,T2`, each marker is its own class.

    Between pairs, a marker may itself hold commas: `1,4=left,2,4=right`.
    """
    if "=" in text:
        pairs = re.findall(r"(.*?)=([^,=]*)(?:,|$)|(.+)", text)
    else:
        pairs = [(entry, entry, "") for entry in text.split(",")]
    events: dict[str, str] = {}
    for spelled, name, _ in pairs:
        marker, label = label_of(spelled), name.strip()
        if not (marker and label) or events.setdefault(marker, label) != label:
            raise InputError(
                f"Cannot read the events {text!r}. Name each marker once, as in T1=left,T2=right."
            )
    return events


def class_of(marker: str, events: Mapping[str, str]) -> str | None:
    """The class that a marker cues, if any. Case and spaces do not matter; a class cues itself."""
    if marker in events:
        return events[marker]
    spelling = _spelling(marker)
    named = [label for key, label in events.items() if _spelling(key) == spelling]
    named += [label for label in events.values() if _spelling(label) == spelling]
    return named[0] if named else None


@lru_cache(maxsize=1024)
def _spelling(marker: str) -> str:
    return "".join((label_of(marker) or "").split()).casefold()


def describe_markers(recordings: Sequence[Recording]) -> str:
    counts = Counter(marker.label for recording in recordings for marker in recording.markers)
    if not counts:
        return "There are no markers at all; `rtspd inspect` shows what was read."
    listed = ", ".join(f"{label} ({count})" for label, count in counts.most_common(12))
    return f"The markers are: {listed}{', ...' if len(counts) > 12 else ''}."


def cut_trials(
    recording: Recording, events: Mapping[str, str], trial_s: tuple[float, float]
) -> list[Trial]:
    """The trials that begin and end within the recording, in time order."""
    order = np.argsort(recording.timestamps, kind="stable")
    stamps, period = recording.timestamps[order], 1 / recording.sample_rate
    trials = []
    for onset, marker in sorted(recording.markers):
        start, stop = onset + trial_s[0], onset + trial_s[1]
        label = class_of(marker, events)
        if label is None or start < stamps[0] - period or stop > stamps[-1] + 1.5 * period:
            continue
        inside = order[np.searchsorted(stamps, start) : np.searchsorted(stamps, stop, "right")]
        unbroken = len(inside) > 1 and _unbroken(recording, inside, stop - start)
        trials.append(Trial(label, onset, int(inside.max()) if unbroken else None))
    return trials


def _unbroken(recording: Recording, inside: Array, duration_s: float) -> bool:
    stamps = recording.timestamps[inside.min() : inside.max() + 1]
    enough = len(stamps) / recording.sample_rate > duration_s / 2
    return bool(enough and np.diff(stamps).min() > -GAP_S)


def answering(times: Array, onset: float, trial_s: tuple[float, float], window_s: float) -> Array:
    """Which of the windows that end at `times` answer a trial: those that lie within it.

    A trial no longer than a window may hold none, and is answered by the last to end in it.
    """
    start, stop = onset + trial_s[0], onset + trial_s[1]
    first_end = min(start + window_s, stop)
    within = np.flatnonzero((times >= first_end) & (times <= stop))
    if len(within):
        return within
    return np.flatnonzero((times > stop - max(GAP_S, window_s / 4)) & (times <= stop))[-1:]
