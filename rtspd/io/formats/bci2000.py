"""BCI2000's .dat files. MNE's reader of them knows neither the channels' names nor their gains."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.roles import Role, numbered, position_of, role_of
from rtspd.engine.units import microvolts_in
from rtspd.errors import RecordingError
from rtspd.io.formats.contents import runs_of, sort_channels
from rtspd.io.formats.cues import markers_at, trigger_events
from rtspd.io.formats.options import ReadOptions
from rtspd.io.pieces import LazyRows, even_stamps
from rtspd.io.recording import OpenRecording

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(.*)", re.IGNORECASE | re.ASCII)
_STATE = re.compile(r"^(\w+) (\d\d?) \d+ (\d{1,5}) ([0-7])\s*$", re.MULTILINE | re.ASCII)


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10).startswith((b"BCI2000V=", b"HeaderLen="))


def read_bci2000(path: Path, options: ReadOptions) -> OpenRecording:
    """The recording in microvolts. Its cues are the steps of StimulusCode or TargetCode."""
    try:
        header = _Header(path)
    except (ValueError, LookupError, OverflowError) as error:
        raise RecordingError(
            f"{path.name} is damaged: its BCI2000 header cannot be read ({error!r:.200}). "
            "Copy it again."
        ) from None
    count, excess = divmod(path.stat().st_size - header.size, header.frame.itemsize)
    if not count:
        raise RecordingError(f"{path.name} holds no samples. Record it again.")
    notes = ["The file is cut short within a sample, which is left out."] if excess else []

    def read(start: int, stop: int) -> Array:
        offset = header.size + start * header.frame.itemsize
        return np.fromfile(path, header.frame, stop - start, offset=offset)

    frames = LazyRows((count,), read, most=max(2**21 // header.frame.itemsize, 1))
    rate, names = options.sample_rate or header.rate, header.names
    samples = LazyRows((count, len(names)), lambda a, b: header.microvolts(frames[a:b]))
    roles: dict[int, Role] = {index: role_of(name) for index, name in enumerate(names)}

    states = [name for name in _CUE_STATES if name in header.states]
    if options.markers:
        states = [list(header.states)[position_of(options.markers, list(header.states), path.name)]]
    values = LazyRows((count, len(states)), lambda a, b: header.values(frames[a:b], states), 2**15)
    lines = {states[i]: runs for i, runs in runs_of(values, range(len(states))).items()}
    lines = dict([line for line in lines.items() if len(line[1].levels) > 1][:1])
    found = sort_channels(names, samples, roles, options, notes, source=path.name, cued=bool(lines))
    lines = lines or {names[index]: runs for index, runs in found.items()}
    events = [event for name in lines for event in trigger_events(lines[name], name, rate, notes)]
    timestamps = even_stamps(count, rate)
    return OpenRecording(
        samples=samples,
        timestamps=timestamps,
        channels=tuple(names),
        sample_rate=rate,
        unit="uV",
        markers=tuple(markers_at(events, timestamps)),
        auxiliary=frozenset(names[index] for index, role in roles.items() if role != "signal"),
        notes=tuple(notes),
        labelled=header.labelled,
    )


class _Header:
    """A line of sizes, then the states' places in the state vector, then the parameters."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            first = file.readline(1000).decode("latin-1")
            sizes = dict(re.findall(r"(\w+)= *(\S+)", first))
            self.size, channels = int(sizes["HeaderLen"]), int(sizes["SourceCh"])
            state_bytes = int(sizes.get("StatevectorLen") or sizes["StateVectorLength"])
            if not len(first) <= self.size <= path.stat().st_size:
                raise ValueError(f"it is said to have {self.size} bytes")
            if not (0 < channels < 2**16 and 0 <= state_bytes < 2**16):
                raise ValueError(f"{channels} channels and {state_bytes} bytes of states")
            self._text = file.read(self.size - len(first)).decode("latin-1")
        signal = ("signal", _FORMATS[sizes.get("DataFormat", "int16")], (channels,))
        self.frame = np.dtype([signal, ("states", "u1", (state_bytes,))])
        self.states = {
            name: range(first_bit, first_bit + int(length))
            for name, length, byte, bit in _STATE.findall(self._text)
            if (first_bit := 8 * int(byte) + int(bit)) + int(length) <= 8 * state_bytes
        }
        rate, unit = _quantity(self._words("SamplingRate")[0])
        self.rate = rate * (1000 if unit.lower() == "khz" else 1)
        if not 1e-3 < self.rate < 1e7:
            raise ValueError(f"a sampling rate of {self.rate}")
        names = [unquote(name) for name in self._list("ChannelNames", channels)]
        self.labelled, self.names = bool(names), names or numbered(channels)
        offsets = self._list("SourceChOffset", channels) or ["0"]
        self._offsets = np.array([_quantity(offset)[0] for offset in offsets])
        gains = map(_quantity, self._list("SourceChGain", channels) or ["1"])
        self._gains = np.array([gain * (microvolts_in(unit) or 1.0) for gain, unit in gains])

    def microvolts(self, frames: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray((frames["signal"] - self._offsets) * self._gains)

    def values(self, frames: Array, states: list[str]) -> Array:
        """(n, states), from bits that are packed with the lowest first."""
        found = np.zeros((len(frames), len(states)))
        for column, name in enumerate(states):
            for power, bit in enumerate(self.states[name]):
                found[:, column] += (frames["states"][:, bit // 8] >> bit % 8 & 1) * 2.0**power
        return found

    def _words(self, parameter: str) -> list[str]:
        match = re.search(rf" {parameter}=(.*)", self._text)
        return match[1].partition("//")[0].split() if match else []

    def _list(self, parameter: str, count: int) -> list[str]:
        """A value for each channel, or none. A list begins with its length or its {labels}."""
        words = self._words(parameter) or ["0"]
        if words[0] == "{":
            length, words = words.index("}") - 1, words[words.index("}") :]
        else:
            length = int(words[0])
        values = words[1 : count + 1]
        return values if length >= count == len(values) and "auto" not in values else []


def _quantity(word: str) -> tuple[float, str]:
    """0.1 and "muV" for `0.1muV`."""
    if not (match := _QUANTITY.fullmatch(word)):
        raise ValueError(f"{word} is no number")
    return float(match[1]), match[2]
