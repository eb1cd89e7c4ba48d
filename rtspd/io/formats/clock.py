"""Seconds and a sample rate from a column of time stamps."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from rtspd.arrays import Array
from rtspd.io.pieces import Rows, Spool

ROWS_AT_ONCE = 2**19

_USUAL_RATES = np.array(
    [50, 64, 100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1e3, 1024, 1200, 2e3, 2048]
)
_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms"}
_TIME_OF_DAY = re.compile(r"(?:.*\s)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", re.ASCII)
_LIKELY_RATES = (20.0, 5000.0)
_BREAK_S = 0.5
_ROWS_OF_CONTEXT = 2**15


def parse_time(text: str) -> float:
    """Seconds from an ISO 8601 date and time, or from a time of day; otherwise NaN."""
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        if match := _TIME_OF_DAY.fullmatch(text):
            return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        return math.nan


def unit_of(stamps: Array, name: str, rate: float | None) -> str | None:
    """The unit of a column of stamps, from "s" to "ns", or None if it does not keep time.

    It comes from the size of Unix times, from a known rate, or from the column's name.
    """
    if (filled := _without_gaps(stamps)) is None:
        return None
    step = _typical_step(filled)
    suffix = re.split(r"[\W_]+", name.casefold().replace("μ", "u").strip(" )]"))[-1]
    named = _SPELLINGS.get(suffix, suffix)
    if unix := [unit for unit, scale in _UNITS.items() if 1e9 < filled[0] * scale < 4e9]:
        return unix[0]
    if rate:
        counts_rows = np.all(np.diff(filled) == 1) and rate != 1000
        fits = (unit for unit, scale in _UNITS.items() if 0.2 < step * scale * rate < 5)
        return None if counts_rows else next(fits, None)
    if named in _UNITS:
        return named
    if abs(step - 1) < 0.01:
        return None  # Sample numbers, a row a second, or 1000 Hz: nothing tells which.
    lowest, highest = _LIKELY_RATES
    return next((u for u, scale in _UNITS.items() if lowest <= 1 / (step * scale) <= highest), None)


def to_seconds(stamps: Array, name: str, rate: float | None) -> Array | None:
    """Stamps in seconds, or None if the column does not keep time. `name` may be just a unit."""
    unit, filled = name if name in _UNITS else unit_of(stamps, name, rate), _without_gaps(stamps)
    return None if unit is None or filled is None else filled * _UNITS[unit]


def is_coarse(seconds: Array, rate: float) -> bool:
    """Whether the stamps tick too seldom to place a sample, as whole seconds do."""
    steps = np.diff(seconds)
    return bool(np.any(steps > 0) and np.median(steps[steps > 0]) > _BREAK_S + 1 / rate)


def spool_stamps(column: Rows, unit: str, rate: float, stamps: Spool) -> Spool:
    """Fill `stamps` with a column of any length, in seconds and put in order."""
    for start in range(0, len(column), ROWS_AT_ONCE):
        before = min(start, _ROWS_OF_CONTEXT)
        window = column[start - before : start + ROWS_AT_ONCE + _ROWS_OF_CONTEXT]
        if (seconds := to_seconds(window, unit, None)) is None:  # The clock has stopped.
            seconds = stamps[-1:].sum() + (np.arange(len(window)) - before + 1) / rate
        stamps.append(put_in_order(seconds, rate)[before : before + ROWS_AT_ONCE])
    return stamps


def _without_gaps(stamps: Array) -> Array | None:
    """Stamps with the missing ones filled in. None if most are missing, or they do not advance."""
    known = np.abs(stamps) < 1e20
    if 2 * known.sum() <= len(stamps):
        return None
    index = np.arange(len(stamps))
    filled = stamps if known.all() else np.interp(index, index[known], stamps[known])
    step = _typical_step(filled)
    if not 1e-9 < step < 1e12:
        return None
    beyond_the_known = index - index.clip(index[known][0], index[known][-1])
    return np.where(known, stamps, filled + step * beyond_the_known)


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
    # A coarse clock, such as one of whole seconds, is right only on the rows where it ticks.
    ticks = np.flatnonzero(np.diff(stamps)) + 1
    rows = ticks if 2 <= len(ticks) < len(stamps) / 32 else np.arange(len(stamps))
    span, times = max(len(rows) // 8, 1), stamps[rows]
    return float(np.median((times[span:] - times[:-span]) / (rows[span:] - rows[:-span])))
