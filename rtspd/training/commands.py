"""What happens when decisions steer something: hits, wrong commands, misses and false ones."""

import bisect
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.io.recording import Marker
from rtspd.registry.manifest import CommandScores
from rtspd.training.scoring import bits_per_trial
from rtspd.training.trials import CueRepeats, class_of

REACTION_S = 0.5
"""A cue is answered from this long after its start to this long after its end."""
RECOVERY_S = 1.5
"""Rest counts from this long after an effort ends."""
_LONGEST_TAIL_S = 1.0


class Cue(NamedTuple):
    """A request to make an effort. All the time outside these is rest."""

    label: str
    start: float
    end: float


class CuedRun(NamedTuple):
    """One recording or calibration. All times are on one clock, in seconds."""

    cues: Sequence[Cue]
    decisions: Sequence[tuple[float, str]]
    """Each one's time and class, in order."""
    spans: Sequence[tuple[float, float]]
    """When the decoder was answering: start and end, once or for each unbroken stretch."""


def score_commands(runs: Iterable[CuedRun], n_commands: int) -> CommandScores:
    """Count what the decisions did.

    A cue is answered by the first decision from 0.5 s after its start to 0.5 s after its end. A
    decision is false if it falls at rest: from 1.5 s after a cue's end until the next cue.

    Parameters
    ----------
    runs
        Their cues must be commands: leave out cues to rest.
    n_commands
        How many commands there are to choose from.
    """
    delays: list[float] = []
    cues = wrong = false = 0
    rest_s = total_s = 0.0
    for run in runs:
        times = [time for time, _ in run.decisions]
        for cue in run.cues:
            first = bisect.bisect_left(times, cue.start + REACTION_S)
            if first < len(times) and times[first] <= cue.end + REACTION_S:
                if run.decisions[first][1] == cue.label:
                    delays.append(times[first] - cue.start)
                else:
                    wrong += 1
        cues += len(run.cues)
        false += int(at_rest(np.array(times), run.cues).sum())
        rest_s += sum(_rest_within(span, run.cues) for span in run.spans)
        if run.spans:
            total_s += max(end for _, end in run.spans) - min(start for start, _ in run.spans)
    hits = len(delays)
    sent = hits + wrong + false
    bits = sent * bits_per_trial(hits / max(sent, 1), max(n_commands, 2))
    return CommandScores(
        cues=cues,
        hits=hits,
        wrong=wrong,
        misses=cues - hits - wrong,
        false=false,
        rest_s=rest_s,
        false_per_min=60 * false / rest_s if rest_s else None,
        delay_s=statistics.median(delays) if delays else None,
        bits_per_min=60 * bits / total_s if total_s else 0.0,
    )


def at_rest(times: Array, cues: Iterable[Cue]) -> Array:
    """Which of these times count as rest."""
    resting = np.ones(len(times), bool)
    for cue in cues:
        resting &= (times < cue.start) | (times >= cue.end + RECOVERY_S)
    return resting


def cues_of(
    markers: Sequence[Marker],
    events: Mapping[str, str],
    commands: Sequence[str],
    trial_end_s: float,
) -> list[Cue]:
    """The cues to one of `commands` among a recording's markers.

    Markers have no length. A cue ends with its trial, or at the next marker if that comes within
    a second afterwards, since a trial usually stops a little short of the effort.
    """
    repeats, fresh, cues = CueRepeats((0.0, trial_end_s), overlapping=False), [], []
    for time, marker in sorted(markers):
        label = class_of(marker, events)
        if label is None or not repeats.is_repeat(label, time):
            fresh.append((time, label))
    times = [time for time, _ in fresh]
    for start, label in fresh:
        if label is not None and label in commands:
            end = start + trial_end_s
            following = times[bisect.bisect_left(times, end) :][:1]
            soon = [time for time in following if time <= end + _LONGEST_TAIL_S]
            cues.append(Cue(label, start, max([end, *soon])))
    return cues


def answered_spans(times: Array, hop_s: float) -> list[tuple[float, float]]:
    """The unbroken stretches among the times of a decoder's answers."""
    breaks = np.flatnonzero(np.abs(np.diff(times)) > 2 * hop_s + 0.1) + 1
    return [(part[0] - hop_s, part[-1]) for part in np.split(times, breaks) if len(part)]


def _rest_within(span: tuple[float, float], cues: Sequence[Cue]) -> float:
    rest_s, (reached, end) = 0.0, span
    for cue in sorted(cues, key=lambda cue: cue.start):
        rest_s += max(0.0, min(cue.start, end) - reached)
        reached = max(reached, cue.end + RECOVERY_S)
    return rest_s + max(0.0, end - reached)
