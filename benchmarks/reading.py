"""Time and peak memory of reading a recording, at a usual length and at ten times that.

    python benchmarks/reading.py

The signal is simulated. Each format is also read by its usual library in the same run. The script
fails if ten times the length costs more than 15 times the time or the memory.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pyxdf

from rtspd.cli.output import print_table
from rtspd.io.inspection import describe
from rtspd.io.readers import read_recording
from rtspd.io.simulator import simulate_recording
from rtspd.io.xdf import XdfWriter

USUAL_TRIALS = 50
MOST_GROWTH = 15


def write_csv(recording, path):
    codes = np.zeros(len(recording.samples))
    codes[np.searchsorted(recording.timestamps, [time for time, _ in recording.markers])] = 1
    header = ",".join(["timestamps", *recording.channels, "Marker"])
    table = np.column_stack([recording.timestamps, recording.samples, codes])
    np.savetxt(path, table, fmt="%.3f", delimiter=",", header=header, comments="")


def write_xdf(recording, path):
    with XdfWriter(path) as writer:
        eeg = writer.add_stream("amp", "EEG", recording.channels, recording.sample_rate)
        cues = writer.add_stream("cues", "Markers", ["cue"], 0, "string")
        for start in range(0, len(recording.samples), 10):
            chunk = slice(start, start + 10)
            writer.write(eeg, recording.samples[chunk], recording.timestamps[chunk])
        for stamp, label in recording.markers:
            writer.write(cues, [[label]], [stamp])


def write_fif(recording, path):
    info = mne.create_info(list(recording.channels), recording.sample_rate, "eeg")
    raw = mne.io.RawArray(recording.samples.T / 1e6, info)
    onsets, labels = zip(*recording.markers, strict=True)
    raw.set_annotations(mne.Annotations(onsets, 0, labels)).save(path)


FORMATS = {
    "csv": (write_csv, "numpy.loadtxt", lambda path: np.loadtxt(path, delimiter=",", skiprows=1)),
    "xdf": (write_xdf, "pyxdf", lambda path: pyxdf.load_xdf(path, synchronize_clocks=False)),
    "fif": (write_fif, "MNE", lambda path: mne.io.read_raw(path, preload=True)),
}


def cpu_seconds(read, path):
    def once():
        start = time.process_time()
        read(path)
        return time.process_time() - start

    return min(once() for _ in range(2))


def peak_megabytes(path):
    tracemalloc.start()
    describe(read_recording(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    mne.set_log_level("ERROR")
    short, long = (simulate_recording(trials=n * USUAL_TRIALS) for n in (1, 10))
    print(f"16 channels at 250 Hz, {short.duration_s / 60:.0f} and {long.duration_s / 60:.0f} min")
    rows, growth = [], []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (write, peer, read_by_peer) in FORMATS.items():
            paths = [Path(folder, f"{name}_raw.{suffix}") for name in ("short", "long")]
            for recording, path in zip((short, long), paths, strict=True):
                write(recording, path)
            seconds = [cpu_seconds(read_recording, path) for path in paths]
            megabytes = [peak_megabytes(path) for path in paths]
            ratio = seconds[1] / cpu_seconds(read_by_peer, paths[1])
            growth += [seconds[1] / seconds[0], megabytes[1] / megabytes[0]]
            rows.append(
                [
                    suffix,
                    f"{seconds[0]:.2f} -> {seconds[1]:.2f}",
                    f"{megabytes[0]:.0f} -> {megabytes[1]:.0f}",
                    f"{ratio:.1f} x {peer}",
                ]
            )
    print_table(["format", "CPU seconds", "peak MB", "time against the peer"], rows)
    if max(growth) > MOST_GROWTH:
        sys.exit(f"Ten times the length cost {max(growth):.0f} times as much.")


if __name__ == "__main__":
    main()
