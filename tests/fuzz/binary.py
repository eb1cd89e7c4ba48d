"""BCI2000, XDF, the header and pauses of EDF, and the .info of Neuroelectrics."""

import tempfile
from pathlib import Path

import atheris
import numpy as np

from tests.fuzz.harness import fuzz

with atheris.instrument_imports(include=["rtspd"]):
    from rtspd.io.formats.checks import check_size
    from rtspd.io.formats.edf_plus import EdfHeader, read_timeline
    from rtspd.io.readers import read_recording
    from rtspd.io.xdf import XdfWriter
    from tests.support import files

FOLDER = Path(tempfile.mkdtemp(prefix="rtspd-fuzz-"))
WORDS = ["-1", "0", "1e999", "99999999", "auto", "{", "}", "kHz", "nan", "\x14", "\x15", "string"]


def seeds():
    with XdfWriter(path := FOLDER / "seed.xdf") as writer:
        eeg = writer.add_stream("a", "EEG", ["C3", "TRG"], 100, "int8", unit="pV")
        writer.write(eeg, [[1, 0], [2, 1], [3, 0]], [0, 0.01, 0.02])
        writer.write(writer.add_stream("b", "Markers", ["c"], 0, "string"), [["left"]], [0.01])
    signal = {"C3": (np.arange(files.SECONDS), "uV", 1)}
    edf = files.write_edf(FOLDER / "seed.edf", signal, range(0, 24, 2), [(1, 2, "BAD_")])
    info = b"EEG sampling rate: 500 Samples/second\nEEG units: nV\n\tChannel 1: C3\n"
    return [files.bci2000_bytes()[:700], path.read_bytes(), edf.read_bytes(), info]


def check(data):
    suffix = {b"X": ".xdf", b"0": ".edf", b"E": ".info"}.get(data[:1], ".dat")
    (path := FOLDER / f"run{suffix}").write_bytes(data)
    if suffix == ".edf":  # Its samples are MNE's to read.
        check_size(path)
        read_timeline(path, EdfHeader.read(path))
        return
    recording = read_recording(path)
    assert recording.samples.shape == (len(recording.timestamps), len(recording.channels))
    assert 0 < recording.sample_rate < np.inf


if __name__ == "__main__":
    (FOLDER / "run.easy").write_text("5\t3\t0\t1700000000000\n6\t2\t1\t1700000000002\n")
    fuzz(check, seeds(), WORDS)
