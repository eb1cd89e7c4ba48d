"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.channels import parse_unit
from rtspd.engine.roles import numbered
from rtspd.errors import RecordingError
from rtspd.io.formats.columns import recording_from
from rtspd.io.formats.options import ReadOptions
from rtspd.io.formats.table import Table
from rtspd.io.recording import Recording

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


def read_array(path: Path, options: ReadOptions) -> Recording:
    """A two-dimensional array, whose longer axis is time, and what a .npz says about it."""
    arrays = load_arrays(path)
    parts = {
        part: next(arrays[name] for name in names if name in arrays)
        for part, names in _KEYS.items()
        if arrays.keys() & set(names)
    }
    table = Table(path.name, _samples(parts.get("samples"), arrays, path.name))
    length, width = table.values.shape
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
    with np.errstate(all="ignore"):  # Columns may hold infinities.
        recording = recording_from(table, options)
    unit = parse_unit(str(parts["unit"].flat[0])) if parts.get("unit", np.empty(0)).size else None
    return replace(recording, unit=unit or recording.unit, labelled="channels" in parts)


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
    samples = np.atleast_2d(samples).astype(np.float64, copy=False)
    return samples if len(samples) >= samples.shape[1] else samples.T


def _append(table: Table, name: str, column: Array) -> None:
    width = table.values.shape[1]
    if column.dtype.kind not in "biuf":
        table.texts[width] = {row: text for row, text in enumerate(column.astype(str)) if text}
        column = np.full(len(column), np.nan)
    table.header = [*(table.header or numbered(width)), name]
    table.values = np.column_stack([table.values, column])
