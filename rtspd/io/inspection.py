"""What a recording holds, and whether its signal is fit to train on."""

from collections import Counter
from typing import Any

import numpy as np

from rtspd.engine.quality import SignalQuality, survey
from rtspd.io.pieces import Progress, pieces
from rtspd.io.recording import OpenRecording

_STRETCH_S = 5.0
_MOST_STRETCHES = 60
_BREAK_S = 0.5


def describe(recording: OpenRecording, progress: Progress | None = None) -> dict[str, Any]:
    """A summary that is ready for JSON. `progress` is told the share of the samples seen."""
    events = Counter(marker.label for marker in recording.markers)
    return {
        "file": recording.source,
        "sample_rate": recording.sample_rate,
        "samples": len(recording.samples),
        "duration_s": recording.duration_s,
        "unit": recording.unit,
        "channels": list(recording.channels),
        "auxiliary": [name for name in recording.channels if name in recording.auxiliary],
        "events": dict(sorted(events.items(), key=lambda item: (len(item[0]), item[0]))),
        "bad_spans": [list(span) for span in recording.bad_spans],
        "timing": _timing(recording),
        "quality": _quality(recording, progress),
        "notes": list(recording.notes),
    }


def _timing(recording: OpenRecording) -> dict[str, Any]:
    """Breaks in the stamps, and the rate between them."""
    limit, previous = _BREAK_S + 1 / recording.sample_rate, np.empty(0)
    totals = np.zeros(5)
    for _, stamps in pieces(recording.timestamps):
        steps, previous = np.diff(np.r_[previous, stamps]), stamps[-1:]
        unbroken, gaps = steps[np.abs(steps) <= limit], steps[np.isfinite(steps) & (steps > limit)]
        totals += len(unbroken), unbroken.sum(), len(gaps), gaps.sum(), np.sum(steps < -limit)
    step_count, unbroken_s, gap_count, gap_s, jumps = totals.tolist()
    return {
        "measured_rate": round(step_count / unbroken_s, 2) if unbroken_s > 0 else None,
        "gaps": int(gap_count),
        "gap_s": round(gap_s, 3),
        "backward_jumps": int(jumps),
    }


def _quality(recording: OpenRecording, progress: Progress | None) -> dict[str, Any] | None:
    """Survey stretches from all over the recording, since electrodes come loose midway."""
    columns = [i for i, name in enumerate(recording.channels) if name not in recording.auxiliary]
    names, rate = [recording.channels[i] for i in columns], recording.sample_rate
    length = min(max(round(_STRETCH_S * rate), 2), len(recording.samples))
    if not columns or length < max(rate, 2):
        return None
    count = min(len(recording.samples) // length, _MOST_STRETCHES)
    starts = np.linspace(0, len(recording.samples) - length, count).astype(int)
    surveys = [
        survey(recording.samples[start : start + length][:, columns], names, rate, recording.unit)
        for start in starts
    ]
    channels = [_channel(index, surveys) for index in range(len(names))]
    by_level = sorted(surveys, key=lambda s: np.median([channel.rms for channel in s.channels]))
    typical = by_level[len(surveys) // 2].as_dict()
    # For a file, the same two settings are in the `read` group.
    warnings = [text.replace("channels.unit", "read.unit") for text in typical["warnings"]]
    warnings = [text.replace("channels.scale", "read.scale") for text in warnings]
    lost = 0
    for start, piece in pieces(recording.samples):
        lost += int(np.count_nonzero(~np.isfinite(piece)[:, columns].all(axis=1)))
        if progress:
            progress((start + len(piece)) / len(recording.samples))
    return typical | {"channels": channels, "warnings": warnings, "non_finite_samples": lost}


def _channel(index: int, surveys: list[SignalQuality]) -> dict[str, Any]:
    """A channel's most frequent fault, and the share of the stretches in which it had any."""
    seen = [quality.channels[index] for quality in surveys]
    faults = Counter(channel.state for channel in seen if channel.state != "ok")
    rms = float(np.median([channel.rms for channel in seen]))
    return {
        "label": seen[0].label,
        "state": faults.most_common(1)[0][0] if faults else "ok",
        "faulty_share": round(faults.total() / len(seen), 3),
        "rms": rms if np.isfinite(rms) else None,
    }
