"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.roles import numbered
from rtspd.errors import RecordingError
from rtspd.io.formats.body import Texts
from rtspd.io.formats.columns import recording_from
from rtspd.io.formats.options import ReadOptions
from rtspd.io.formats.table import Table
from rtspd.io.pieces import LazyRows, Workspace
from rtspd.io.recording import OpenRecording

_KEYS = {
    "samples": ("samples", "data", "eeg", "signal", "x"),
    "rate": ("sample_rate", "sfreq", "fs", "srate", "sampling_rate"),
    "channels": ("channels", "ch_names", "channel_names"),
    "Time": ("timestamps", "times", "time"),
    "Marker": ("markers", "labels", "trigger", "stim", "y"),
    "unit": ("unit", "units"),
}


def load_arrays(path: Path) -> dict[str, Array]:
    """The arrays in a file by lower-case name. That of a .npy file is called "data"."""
    try:
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            if isinstance(content, np.ndarray):
                return {"data": content}
            return {name.lower(): np.asarray(content[name]) for name in content.files}
    except (ValueError, EOFError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        cause = "pickled objects are not loaded" if "pickle" in str(error) else error
        raise RecordingError(
            f"{path.name} is damaged or is not a plain NumPy file ({cause}). "
            "Save arrays of numbers and strings with numpy.save or numpy.savez."
        ) from None


def read_array(path: Path, options: ReadOptions, work: Workspace | None = None) -> OpenRecording:
    """A two-dimensional array, whose longer axis is time, and what a .npz says about it."""
    arrays = _map(path) or load_arrays(path)
    parts = {
        part: next(arrays[name] for name in names if name in arrays)
        for part, names in _KEYS.items()
        if arrays.keys() & set(names)
    }
    samples = _samples(parts.get("samples"), arrays, path.name)
    length, width = samples.shape

    def read(start: int, stop: int) -> Array:
        # A file is mapped anew each time, since pages that were read stay in memory until then.
        source = _samples(_map(path)["data"], arrays, path.name) if in_file else samples
        return np.array(source[start:stop], dtype=np.float64)

    in_file = isinstance(samples, np.memmap)
    table = Table(path.name, LazyRows((length, width), read), np.full(width, length))
    if "channels" in parts:
        table.header = parts["channels"].astype(str).ravel().tolist()
        if parts["channels"].size != width:
            raise RecordingError(
                f"{path.name} names {parts['channels'].size} channels but holds {width}. "
                "Save one name for each."
            )
    for name in ("Time", "Marker"):
        if name in parts and parts[name].shape == (length,):
            _append(table, name, parts[name])
        elif name in parts:
            table.notes.append(f"Left out the {name.lower()}s, which are not one for each sample.")
    if "rate" in parts and parts["rate"].size == 1 and not options.sample_rate:
        options = options.updated({"sample_rate": parts["rate"].item()})
    if parts.get("unit", np.empty(0)).size:
        spelled = parts["unit"].astype(str).ravel().tolist()
        each = spelled if len(spelled) == width else spelled[:1] * width
        table.units = each + [""] * (table.values.shape[1] - width)
    return replace(recording_from(table, options, work), labelled="channels" in parts)


def _map(path: Path) -> dict[str, Array]:
    """As `load_arrays` for a sound .npy file, but with its samples left on the disk."""
    try:
        return {"data": np.lib.format.open_memmap(path, mode="r")}
    except (ValueError, EOFError, TokenError, OverflowError):
        return {}


def _samples(named: Array | None, arrays: dict[str, Array], source: str) -> Array:
    candidates = [array for array in arrays.values() if array.ndim == 2]
    samples = candidates[0] if named is None and len(candidates) == 1 else named
    if samples is None or samples.ndim not in (1, 2) or samples.dtype.kind not in "iuf":
        found = ", ".join(f"{name} {array.shape} {array.dtype}" for name, array in arrays.items())
        raise RecordingError(
            f"{source} holds no continuous recording, but: {found}. Save real numbers as "
            "(samples, channels), in a .npz under the name 'samples'."
        )
    if not samples.size:
        raise RecordingError(f"{source} holds no samples. Save it again.")
    samples = np.atleast_2d(samples)
    return samples if len(samples) >= samples.shape[1] else samples.T


def _append(table: Table, name: str, column: Array) -> None:
    values, (length, width) = table.values, table.values.shape
    if column.dtype.kind not in "biuf":
        table.texts[width] = texts = Texts(line=1)
        for row, text in enumerate(column.astype(str).tolist()):
            if text:
                texts.add(row, row + 1, text)
        column = np.full(length, np.nan)
    table.header = [*(table.header or numbered(width)), name]
    table.numbers = np.append(table.numbers, np.count_nonzero(~np.isnan(column)))
    table.values = LazyRows(
        (length, width + 1), lambda start, stop: np.c_[values[start:stop], column[start:stop]]
    )
