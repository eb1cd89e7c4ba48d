"""Seconds and a sample rate from a column of time stamps."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from rtspd.arrays import Array

_USUAL_RATES = np.array(
    [
        50,
        64,
        100,
        125,
        128,
        160,
        200,
        220,
        250,
        256,
        300,
        500,
        512,
        600,
        1000,
        1024,
        1200,
        2000,
        2048,
    ]
)
_SUFFIXES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIME_OF_DAY = re.compile(r"(?:.*\s)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", re.ASCII)
_LIKELY_RATES = (20.0, 5000.0)
_BREAK_S = 0.5


def parse_time(text: str) -> float:
    """Seconds from an ISO 8601 date and time, or from a time of day; otherwise NaN."""
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        if match := _TIME_OF_DAY.fullmatch(text):
            return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        return math.nan


def to_seconds(stamps: Array, name: str, rate: float | None) -> Array | None:
    """Stamps in seconds, or None if the column does not keep time.

    The unit comes from a known rate, from the column's name, or from the size of Unix times.
    """
    known = np.abs(stamps) < 1e20
    if 2 * known.sum() <= len(stamps):
        return None
    index = np.arange(len(stamps))
    filled = np.interp(index, index[known], stamps[known])
    step = _typical_step(filled)
    if not 1e-9 < step < 1e12:
        return None
    beyond_the_known = index - index.clip(index[known][0], index[known][-1])
    stamps = np.where(known, stamps, filled + step * beyond_the_known)
    suffix = re.split(r"[\W_]+", name.casefold().replace("μ", "u").strip(" )]"))[-1]
    scales = [1.0, 1e-3, 1e-6, 1e-9]
    if rate:
        scales = [scale for scale in scales if 0.2 < step * scale * rate < 5]
    elif suffix in _SUFFIXES:
        scales = [_SUFFIXES[suffix]]
    elif stamps[0] > 1e11:
        scales = [scale for scale in scales if stamps[0] * scale < 1e10]
    elif step == 1 and np.all(stamps == stamps.round()):
        return None  # Sample numbers, or milliseconds at 1000 Hz: nothing tells which.
    else:
        lowest, highest = _LIKELY_RATES
        scales = [scale for scale in scales if lowest <= 1 / (step * scale) <= highest]
    return stamps * scales[0] if scales else None


def measure_rate(seconds: Array) -> float | None:
    """The nominal rate: a usual one if the measured rate is within 1% of it."""
    step = _typical_step(seconds)
    if not step > 1e-7:
        return None
    nearest = _USUAL_RATES[np.argmin(np.abs(np.log(_USUAL_RATES * step)))]
    return float(nearest) if abs(nearest * step - 1) < 0.01 else float(f"{1 / step:.5g}")


def put_in_order(seconds: Array, rate: float) -> Array:
    """Stamps that rise from row to row, so that a marker's time names its row and no other.

    Programs stamp a burst of samples on arrival, so stamps repeat and step back a little. A stamp
    can only be late, so the earlier ones give way. Gaps and real jumps are kept.
    """
    ordered = seconds.copy()
    for run in np.split(ordered, np.flatnonzero(np.diff(seconds) < -_BREAK_S) + 1):
        ramp = np.arange(len(run)) / (4 * rate)
        level = run - run[0] - ramp
        ceiling = np.minimum.accumulate(level[::-1])[::-1]
        run[:] = np.where(ceiling < level, run[0] + ceiling + ramp, run)
    return ordered


def _typical_step(stamps: Array) -> float:
    """The step over stretches long enough to average bursts, of which most hold no gap."""
    if len(stamps) < 2:
        return math.nan
    span = max(len(stamps) // 8, 1)
    return float(np.median(stamps[span:] - stamps[:-span]) / span)
