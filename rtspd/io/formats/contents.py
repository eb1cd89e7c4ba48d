"""What a channel is for, judged by what it holds and by its neighbours.

No list of names knows every device's counters, contact grades and trigger lines. So each reader
sorts its channels by name or declared type first, and `sort_channels` looks at the rest.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.roles import Role, folded_name, position_of, scalp_site
from rtspd.io.formats.options import ReadOptions
from rtspd.io.pieces import Rows, pieces

HELD_ROWS = 25
"""A value that lasts this long on average is a label or a grade, and no measurement."""

_STRETCHES, _STRETCH_ROWS = 8, 2048
_ROWS_TO_JUDGE = 50
_MOST_GRADES = 6
_NUMBERED = re.compile(r"(eeg|raw|e)?(ch|chan|channel|electrode)?\d+|exg(channel)?\d+")
_SENSOR = re.compile(r"(eeg|e|s)?(ch|chan|channel)?\d+")
"""An electrode that was given no site, as opposed to a spare input such as X1 or EXG1."""
_OWN_GRID = re.compile(r"(?!x|ex|dc)[a-z]{1,3}\d+")
_NAMELESS = re.compile(r"(unnamed\d*|column\d+)?")
_MAY_HOLD_CUES = re.compile(r"(marker|event|digital|aux).*")
_DESCRIBES_CUES = re.compile(r"status|(marker|event|trigger|stim|stimulus)type")


class Runs(NamedTuple):
    """A channel that seldom changes, as its stretches of one value."""

    starts: Array
    levels: Array
    lengths: Array

    @classmethod
    def of(cls, starts: Array, levels: Array, rows: int) -> Self:
        """Neighbours of one level are joined."""
        new = np.r_[True, _differ(levels[1:], levels[:-1])][: len(levels)]
        return cls(starts[new], levels[new], np.diff(starts[new], append=rows))

    @property
    def rows(self) -> int:
        return int(self.lengths.sum())

    @property
    def usual(self) -> float:
        """The level that it has for longest."""
        levels, which = np.unique(self.levels, return_inverse=True)
        return float(levels[np.bincount(which, self.lengths).argmax()])

    @property
    def are_codes(self) -> bool:
        """Whether it steps among small whole numbers, and not just one way as a battery does."""
        levels = np.nan_to_num(self.levels)
        whole = np.all((levels == levels.round()) & (np.abs(levels) < 2**16))
        one_way = np.all(np.diff(levels) < 0) and levels.min() > 2
        return bool(len(levels) > 1 and whole and not one_way)

    @property
    def are_pulses(self) -> bool:
        """Whether it rests at zero, or is blank, between codes."""
        return self.are_codes and len(self.levels) > 2 and not np.nan_to_num(self.usual)


def runs_of(values: Rows, columns: Sequence[int]) -> dict[int, Runs]:
    """The runs of some columns, in one pass."""
    found: dict[int, list[tuple[Array, Array]]] = {column: [] for column in columns}
    for start, piece in pieces(values) if found else ():
        for column, parts in found.items():
            levels = piece[:, column].astype(np.float64)
            rows = np.flatnonzero(np.r_[True, _differ(levels[1:], levels[:-1])])
            parts.append((start + rows, levels[rows]))
    joined = {i: [np.concatenate(part) for part in zip(*found[i], strict=True)] for i in found}
    return {i: Runs.of(starts, levels, len(values)) for i, (starts, levels) in joined.items()}


def sort_channels(
    names: Sequence[str],
    values: Rows,
    roles: dict[int, Role],
    options: ReadOptions,
    notes: list[str],
    *,
    source: str,
    cued: bool = False,
) -> dict[int, Runs]:
    """Correct `roles`, say so in `notes`, and return the runs of each marker channel.

    `cued` says that the file has cues of another kind, so that no channel is guessed to hold them.
    """
    sample = _stretches(values)
    sure = {position_of(name, names, source) for name in options.eeg}
    roles.update(dict.fromkeys(sure & roles.keys(), "signal"))
    for index in _having(roles, "marker"):
        # A "Y" or a "Target" that varies freely is a measurement, whatever it is called.
        if len(sample) >= 2 * _ROWS_TO_JUDGE and _is_busy(sample[:, index], share=0.5):
            roles[index] = "auxiliary"

    signals = [index for index in _having(roles, "signal") if index not in sure]
    folded = [folded_name(name) for name in names]
    spare = [i for i in _having(roles, "auxiliary") if _MAY_HOLD_CUES.fullmatch(folded[i])]
    unsited = [i for i in signals if not scalp_site(names[i])]
    slow = [i for i in unsited + spare if len(sample) >= _ROWS_TO_JUDGE and _is_slow(sample[:, i])]
    runs = runs_of(values, [*slow, *_having(roles, "marker")])

    doubts = {i: why for i in signals if (why := _unlike_eeg(names[i], sample[:, i], runs.get(i)))}
    doubts |= _strangers(names, [i for i in _having(roles, "signal") if i not in doubts], sure)
    if len(doubts) == len(signals) and not sure:
        doubts = {}  # Nothing would be left, so this is no EEG cap: a test signal, perhaps.
    roles.update(dict.fromkeys(doubts, "auxiliary"))

    cues = cue_channels(names, {i: runs[i] for i in _having(roles, "marker")})
    roles.update(dict.fromkeys(set(_having(roles, "marker")) - cues.keys(), "auxiliary"))
    if not options.markers and not any(len(each.levels) > 1 for each in cues.values()):
        likely = {i: runs[i] for i in slow if i in doubts and not _site_within(names[i])}
        likely |= {i: runs[i] for i in slow if i in spare and runs[i].are_pulses}
        guessed = _guess_cues(names, likely, notes, cued=cued, pulses_only=bool(cues))
        roles.update(dict.fromkeys(guessed, "marker"))
        cues |= guessed
    if left := [f"{names[i]} ({why})" for i, why in doubts.items() if i not in cues]:
        notes.append(f"Not taken for EEG: {', '.join(left)}. Keep one with --set read.eeg=NAME.")
    return cues


def cue_channels(
    names: Sequence[str], markers: dict[int, Runs], filled: Sequence[int] = ()
) -> dict[int, Runs]:
    """A marker's kind, or the amplifier's status, is a cue only where nothing else is.

    `filled` are the channels that hold words, which their runs do not show.
    """
    proper = [i for i in markers if not _DESCRIBES_CUES.fullmatch(folded_name(names[i]))]
    has_cues = any(index in filled or len(markers[index].levels) > 1 for index in proper)
    return {index: markers[index] for index in proper} if has_cues else markers


def is_counter(column: Array) -> bool:
    """Whether it goes up by one step, perhaps every few rows, and at most starts over."""
    steps = np.diff(column)
    moves = steps[_differ(steps, 0.0)]
    if len(moves) < max(8, len(steps) / HELD_ROWS) or not (step := np.median(moves)) > 0:
        return False
    return bool(np.mean(np.abs(moves - step) < 0.1 * step) > 0.9)


def _having(roles: dict[int, Role], wanted: Role) -> list[int]:
    return [index for index, role in roles.items() if role == wanted]


def _stretches(values: Rows) -> Array:
    """Rows from all over the recording."""
    size = min(_STRETCH_ROWS, max(2**18 // values.shape[1], _ROWS_TO_JUDGE))
    if len(values) <= _STRETCHES * size:
        return values[:].astype(np.float64)
    starts = np.linspace(0, len(values) - size, _STRETCHES).astype(int)
    return np.concatenate([values[start : start + size] for start in starts], dtype=np.float64)


def _differ(one: Array, other: Array | float) -> Array:
    return np.asarray((one != other) & ~(np.isnan(one) & np.isnan(other)))


def _is_busy(column: Array, share: float) -> bool:
    return bool(np.mean(_differ(column[1:], column[:-1])) > share)


def _is_slow(column: Array) -> bool:
    """Whether it holds its values, or rests between pulses that may come fast."""
    filled = np.nan_to_num(column)
    rests = np.mean(filled == 0) > 0.7 and np.all(filled == filled.round())
    return bool(rests) or not _is_busy(column, 1 / HELD_ROWS)


def _unlike_eeg(name: str, column: Array, runs: Runs | None) -> str | None:
    """Why a column is no electrode. One that is named like an electrode may be flat or railed."""
    if len(column) < _ROWS_TO_JUDGE:
        return None
    if np.isnan(column if runs is None else runs.levels).all():
        return "empty"
    if is_counter(column):
        return "a counter"
    if scalp_site(name):
        return None
    if _NUMBERED.fullmatch(folded_name(name)):
        is_code = runs and runs.are_codes and np.nanmax(np.abs(runs.levels)) < 2**15 - 1
        return "codes" if is_code else None
    if runs is not None:
        return "constant" if len(runs.levels) == 1 else "seldom changes"
    if np.isnan(column).mean() > 0.5:
        return "mostly empty"
    if np.all(np.diff(column) >= 0):
        return "only rises"
    return "few values" if len(np.unique(column)) <= _MOST_GRADES else None


def _strangers(names: Sequence[str], signals: list[int], sure: Iterable[int]) -> dict[int, str]:
    """Among channels that are named after scalp sites, those that are not."""
    sites = [site for index in signals if (site := scalp_site(names[index]))]
    others = [i for i in signals if not scalp_site(names[i]) and i not in sure]
    found = {i: "no name" for i in others if _NAMELESS.fullmatch(folded_name(names[i]))}
    found |= {i: f"describes {site}" for i in others if (site := _site_within(names[i])) in sites}
    rest = {i: folded_name(names[i]) for i in others if i not in found}
    # In a grid such as A1..A32, B1..B32, C1..C32, a few names are those of sites by chance.
    own_grid = sum(bool(_OWN_GRID.fullmatch(name)) for name in rest.values()) >= len(sites)
    if len(sites) >= max(2, len(rest) / 2) and not own_grid:
        found |= {i: "no scalp site" for i, name in rest.items() if not _SENSOR.fullmatch(name)}
    return found


def _site_within(name: str) -> str | None:
    """AF3 for CQ_AF3."""
    return next(filter(None, map(scalp_site, re.split(r"[\W_]+", name[:80]))), None)


def _guess_cues(
    names: Sequence[str], slow: dict[int, Runs], notes: list[str], *, cued: bool, pulses_only: bool
) -> dict[int, Runs]:
    """The one channel that looks like cues, if there is just one."""
    likely = {index: runs for index, runs in slow.items() if runs.are_pulses}
    if not (likely or cued or pulses_only):
        likely = {index: runs for index, runs in slow.items() if runs.are_codes}
    listing = ", ".join(repr(names[index]) for index in likely)
    if len(likely) == 1 and not cued:
        notes.append(f"Took the column {listing} for the markers. Choose another with --markers.")
        return likely
    if likely:
        notes.append(f"There may be cues in {listing}. Use them with --markers NAME.")
    return {}
