"""The one mapping from whatever a cue program sends to a label, for files and live alike."""

import json
import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal, getcontext
from typing import Any, TypeAlias

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import ChannelError
from rtspd.io.recording import Marker

MarkerValue: TypeAlias = bytes | str | float

MAX_LABEL_LENGTH = 200
_MOST_SKEW = 3
"""Samples over which the bits of one trigger may change."""

# The JSON keys and channel names that hold a marker's meaning, best first.
_LABEL_NAMES = (
    *("label", "marker", "markervalue", "event", "cue", "class", "name"),
    *("code", "trigger", "value"),
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_BRAINVISION = re.compile(r"(?:Stimulus/|Response/)?([SR])(?: (\d{1,3})|(\d{3}))", re.ASCII)
_MIND_MONITOR = re.compile(r"/Marker/(\d{1,3})", re.ASCII)
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff]")


def label_of(value: MarkerValue) -> str | None:
    """The label of one value, or None if it is empty. A label maps to itself.

    `1`, `1.0`, `"1.000"`, `"S  1"`, `"Stimulus/S  1"` and `{"code": 1}` are all "1". Anything
    that is not understood, such as broken JSON, is its own label.
    """
    text = _tidy(_as_text(value))
    while (inner := _inside_json(text)) is not None:
        text = _tidy(inner)
    if len(text) > MAX_LABEL_LENGTH:
        return text[: MAX_LABEL_LENGTH - 1] + "…"
    return _canonical(text) or None


def marker_label(
    sample: Sequence[MarkerValue],
    channel_labels: Sequence[str] = (),
    channel: str | int | None = None,
) -> str | None:
    """The label of one sample of a marker stream, or None if it carries none.

    Of several channels, `channel` (a name, or a position from 0) says which one to read. Without
    it, a channel with a name such as "label" or "MarkerValue" is read; and where named channels
    are all zero but one, as when MNE-LSL replays annotations, that one's name is the label.
    Otherwise the stream is ambiguous, and the ChannelError asks for the channel.
    """
    names = [name.strip() for name in channel_labels[: len(sample)]]
    if channel is not None:
        return label_of(sample[_position(channel, names, len(sample))])
    if len(sample) <= 1:
        return label_of(sample[0]) if len(sample) else None
    folded = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    if chosen := next((name for name in _LABEL_NAMES if name in folded), None):
        return label_of(sample[folded.index(chosen)])
    active = [index for index, value in enumerate(sample) if label_of(value) not in ("0", None)]
    if not active:
        return None
    if len(active) == 1 and isinstance(sample[active[0]], str | bytes):
        return label_of(sample[active[0]])
    if len(active) == 1 and len(names) == len(sample) and all(names):
        return label_of(names[active[0]])
    raise ChannelError(
        f"The markers have {len(sample)} channels ({_listing(names, len(sample))}). "
        "Choose the marker channel that holds the cue, by name or by position from 0."
    )


class TriggerDecoder:
    """Markers from a trigger channel: one at each step to a level other than the idle one.

    A port's bits seldom change within one sample, so a level that lasts a single sample on the way
    from one held level to the next is no marker. Hence a marker comes a sample or two after its
    step, with the step's own stamp.

    Parameters
    ----------
    mask
        The bits that count, for amplifiers that put their own status in the others.
    idle
        The level between pulses. By default 0, or the first level if that looks like lines that
        are pulled high, such as 255, until the line rests at 0.
    """

    def __init__(self, mask: int | None = None, idle: float | None = None) -> None:
        self._mask, self._idle, self._guessed = mask, idle, idle is None
        self._level = self._held = idle or 0.0
        self._brief: list[tuple[float, float]] = []
        """(time, level) since the held level, each seen for one sample."""

    def push(self, values: Array, timestamps: Array) -> list[Marker]:
        """The markers that the next (n_samples,) values settle."""
        levels = np.asarray(values, dtype=np.float64)
        known = np.abs(levels) < 2**53  # A lost sample neither ends a pulse nor starts one.
        levels, times = levels[known], np.asarray(timestamps)[known]
        if not len(levels):
            return []
        if self._mask is not None:
            levels = (levels.astype(np.int64) & self._mask).astype(np.float64)
        if self._idle is None:
            self._idle = self._level = self._held = levels[0] if is_pulled_high(levels[0]) else 0.0
        changed = np.diff(levels, prepend=self._level) != 0
        self._level = levels[-1]
        if not (self._brief or changed.any()):
            return []
        markers = []
        for index in np.flatnonzero(changed | np.r_[True, changed[:-1]]):
            if not changed[index]:
                markers += self._settle()
                continue
            self._brief.append((float(times[index]), float(levels[index])))
            if len(self._brief) > _MOST_SKEW + 1:
                markers += self._accept([self._brief.pop(0)])
        return markers

    def finish(self) -> list[Marker]:
        """The markers in the very last samples."""
        brief, self._brief = self._brief, []
        return self._accept(brief)

    def _settle(self) -> list[Marker]:
        """The newest level has lasted."""
        if len(self._brief) > 1:
            time, level = self._brief[-1]
            if all(_on_the_way(self._held, passing, level) for _, passing in self._brief):
                first = next((at for at, passing in self._brief if passing != self._idle), time)
                self._brief = [(first, level)]
        if self._guessed and self._brief and self._brief[-1][1] == 0:
            self._idle = 0.0  # The first level was a code, and the stream began within its pulse.
        return self.finish()

    def _accept(self, steps: list[tuple[float, float]]) -> list[Marker]:
        if steps:
            self._held = steps[-1][1]
        codes = ((time, _code(level, self._idle or 0.0)) for time, level in steps)
        return [Marker(time, _canonical(_as_text(code))) for time, code in codes if code]


def is_pulled_high(level: float) -> bool:
    """Whether a level is four or more neighbouring bits, as open lines give: 255, 240, 65280."""
    return _is_bits(level) and bool(re.fullmatch("1{4,}0*", f"{int(level):b}")) and level > 120


def _is_bits(*levels: float) -> bool:
    return all(level >= 0 and float(level).is_integer() for level in levels)


def _on_the_way(before: float, passing: float, after: float) -> bool:
    """Whether `passing` differs from `before` only in bits that end up changed."""
    if not _is_bits(before, passing, after):
        return False
    return not (int(before) ^ int(passing)) & ~(int(before) ^ int(after))


def _code(level: float, idle: float) -> float:
    """A port that idles high may send the code itself, or flip the code's bits: the lesser."""
    if level == idle:
        return 0
    if not _is_bits(level, idle):
        return level
    flipped = int(level) ^ int(idle)
    # Where many lines idle high, all of them low is a port that is off.
    return min(level, flipped) if level or is_pulled_high(idle) else flipped


def _as_text(value: MarkerValue) -> str:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", errors="replace")
    if isinstance(value, str | int | np.integer):
        return str(value)
    if not math.isfinite(value):
        return ""
    # LSL widens float32, which would turn 0.1 into 0.10000000149.
    return f"{value:.0f}" if abs(value) < 1e20 and value == round(value) else f"{value:.7g}"


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", _UNPRINTABLE.sub(" ", text)).split())


def _inside_json(text: str) -> str | None:
    """The part of a JSON text that names the event, if it has one."""
    if not text.startswith(("{", "[", '"')):
        return None
    try:
        content: Any = json.loads(text, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return None
    while isinstance(content, dict | list):
        if isinstance(content, list):
            content = content[0] if len(content) == 1 else None
        else:
            fields = {key.lower(): value for key, value in content.items() if value is not None}
            content = next((fields[name] for name in _LABEL_NAMES if name in fields), None)
    return content if content is None or isinstance(content, str) else json.dumps(content)


def _canonical(text: str) -> str:
    if len(text) <= getcontext().prec and _NUMBER.fullmatch(text):
        return f"{Decimal(text).normalize() + 0:f}"
    if match := _MIND_MONITOR.fullmatch(text):
        return str(int(match[1]))
    if match := _BRAINVISION.fullmatch(text):
        code = int(match[2] or match[3])
        return str(code) if match[1] == "S" else f"R {code}"
    return text


def _position(channel: str | int, names: Sequence[str], count: int) -> int:
    wanted = str(channel).strip().lower()
    for options in ([name.lower() for name in names], [str(index) for index in range(count)]):
        if wanted in options:
            return options.index(wanted)
    raise ChannelError(
        f"The markers have no channel {channel!r}. Choose one of: {_listing(names, count)}."
    )


def _listing(names: Sequence[str], count: int) -> str:
    padded = [*names, *[""] * (count - len(names))]
    return ", ".join(name or str(index) for index, name in enumerate(padded))
