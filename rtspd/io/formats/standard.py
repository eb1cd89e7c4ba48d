"""EDF, BDF, GDF, FIF, BrainVision and EEGLAB, through MNE."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtspd.engine.roles import position_of, role_of
from rtspd.errors import RecordingError
from rtspd.io.formats import checks
from rtspd.io.formats.options import ReadOptions
from rtspd.io.markers import TriggerDecoder, label_of
from rtspd.io.recording import Marker, Recording

_BRAIN = {"eeg", "ecog", "seeg", "dbs", "csd", "mag", "grad"}
_BIOSEMI_TRIGGER_BITS = 0xFFFF
# MNE's other warnings are about filters, positions and file names, which play no part here.
_WORTH_A_NOTE = re.compile("not unique|outside data range|invalid tag|truncat", re.IGNORECASE)


def read_standard(path: Path, options: ReadOptions) -> Recording:
    """The recording in microvolts, with its annotations and triggers as markers."""
    suffix = path.suffix.lower()
    notes = checks.check_size(path) if suffix in (".edf", ".bdf") else []
    with _reading(path, notes):
        checks.check_header(path)
        raw = _open(path)
        checks.require_beside(path, raw.filenames)  # EEGLAB's samples, which are not read yet.
        samples = raw.get_data().T
    names, kinds = raw.ch_names, raw.get_channel_types()
    rate = options.sample_rate or float(raw.info["sfreq"])
    timestamps = np.arange(len(samples)) / rate

    triggers = [i for i, kind in enumerate(kinds) if kind == "stim"]
    if options.markers:
        triggers = [position_of(options.markers, names, path.name)]
    elif "STI101" in names or "STI 014" in names:  # The sum of the single trigger lines.
        triggers = [i for i in triggers if names[i] in ("STI101", "STI 014")]
    markers = [] if options.markers else _annotations(raw, rate)

    in_volts = [channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for channel in raw.info["chs"]]
    samples *= np.where(np.array(in_volts) & (np.array(kinds) != "stim"), 1e6, 1.0)
    for index in triggers:
        decoder = TriggerDecoder(_BIOSEMI_TRIGGER_BITS if suffix == ".bdf" else None)
        markers += decoder.push(samples[:, index].round(6), timestamps) + decoder.finish()

    brain = _BRAIN if _BRAIN & set(kinds) else {"misc"}
    auxiliary = {
        name
        for index, (name, kind) in enumerate(zip(names, kinds, strict=True))
        if kind not in brain or role_of(name) != "signal" or index in triggers
    }
    if bad := raw.info["bads"]:
        notes.append(f"Marked as bad in the file, so not trained on: {', '.join(bad)}.")
    return Recording(
        samples=samples,
        timestamps=timestamps,
        channels=tuple(names),
        sample_rate=rate,
        unit="uV" if any(in_volts) else None,
        markers=tuple(markers),
        auxiliary=frozenset(auxiliary | set(bad)),
        notes=tuple(notes),
        first_sample=int(raw.first_samp),
    )


def read_mne_events(path: Path, recording: Recording) -> list[Marker]:
    """The events of an `-eve.fif` or `.eve` file, which counts samples from the acquisition."""
    with _reading(path, []):
        events = mne.read_events(path)
    times = (events[:, 0] - recording.first_sample) / recording.sample_rate
    times += recording.timestamps[0]
    return [Marker(float(t), str(code)) for t, code in zip(times, events[:, 2], strict=True)]


def _open(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix not in (".edf", ".bdf"):
        return mne.io.read_raw(path)
    read = mne.io.read_raw_bdf if suffix == ".bdf" else mne.io.read_raw_edf
    # Preloaded, since channels at different rates are resampled whole.
    try:
        return read(path, preload=True)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        return read(path, preload=True, encoding="latin1")


def _annotations(raw: Any, rate: float) -> list[Marker]:
    onsets = (raw.annotations.onset - raw.first_time) * (raw.info["sfreq"] / rate)
    texts = (re.sub("^(Stimulus|Comment)/", "", text) for text in raw.annotations.description)
    labels = map(label_of, texts)
    return [Marker(float(t), label) for t, label in zip(onsets, labels, strict=True) if label]


@contextmanager
def _reading(path: Path, notes: list[str]) -> Iterator[None]:
    """Turn MNE's warnings into notes, and its failures into one message."""
    with warnings.catch_warnings(record=True) as caught, mne.utils.use_log_level("WARNING"):
        warnings.simplefilter("always")
        mne.utils.logger.addFilter(_silence)
        try:
            yield
        except FileNotFoundError as error:
            raise RecordingError(
                f"{path.name} needs a file that is missing: {error.filename or error}. "
                "Keep a recording's files together, under the names they were saved with."
            ) from error
        except (MemoryError, RecordingError):
            raise
        except Exception as error:  # MNE raises anything, bare Exception too, at a damaged file.
            cause = " ".join(str(error).split()) or type(error).__name__
            raise RecordingError(
                f"{path.name} is damaged, or is not a continuous recording in the format that its "
                f"name says ({cause}). Copy or export it again."
            ) from error
        finally:
            mne.utils.logger.removeFilter(_silence)
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    notes += filter(_WORTH_A_NOTE.search, messages)


def _silence(record: object) -> bool:
    """MNE logs to standard output, where our JSON goes."""
    return False
