"""Peak memory of `rtspd inspect` and `rtspd decode` on long recordings, and the time to read them.

    python benchmarks/reading.py [--minutes 10 100] [--formats csv fif] [--commands inspect]

The signal is one simulated minute of 32 channels at 250 Hz, repeated. Each file is also read by its
usual library in the same run. The script fails if a command takes over 500 MB, or if CSV takes over
twice as long as with pandas. Memory is measured as Linux reports it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pyxdf

from rtspd.cli.output import print_table
from rtspd.io.readers import read_recording
from rtspd.io.xdf import XdfWriter

MOST_MEGABYTES = 500
MOST_CSV_RATIO = 2
RATE = 250
ROWS = ("Fp1 Fp2 F7 F3 Fz F4 F8", "FC5 FC3 FC1 FC2 FC4 FC6", "T7 C3 Cz C4 T8")
ROWS += ("CP5 CP3 CP1 CP2 CP4 CP6", "P7 P3 Pz P4 P8 O1 Oz O2")
SITES = " ".join(ROWS).split()
MINUTE = np.random.default_rng(0).normal(0, 20, (60 * RATE, len(SITES))).astype(np.float32)
COMMANDS = {"inspect": ["inspect"], "decode": ["decode", "imagery-8"]}
# A child's peak starts at its parent's size, so each command is started by a small process.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def write_csv(path, minutes):
    cells = (",".join(f"{value:.3f}" for value in row) for row in MINUTE.tolist())
    lines = [f",{text},{int(row % (4 * RATE) == RATE)}\n" for row, text in enumerate(cells)]
    with path.open("w") as file:
        file.write(",".join(["timestamps", *SITES, "Marker"]) + "\n")
        for minute in range(minutes):
            file.writelines(f"{60 * minute + i / RATE:.3f}{line}" for i, line in enumerate(lines))


def write_xdf(path, minutes):
    with XdfWriter(path) as writer:
        eeg = writer.add_stream("amp", "EEG", SITES, RATE, unit="microvolts")
        for start in range(0, minutes * len(MINUTE), 10):
            chunk = MINUTE[start % len(MINUTE) :][:10]
            writer.write(eeg, chunk, np.arange(start, start + 10) / RATE)


def write_fif(path, minutes):
    volts = np.tile(MINUTE.T.astype(np.float64) / 1e6, minutes)
    raw = mne.io.RawArray(volts, mne.create_info(SITES, RATE, "eeg"))
    raw.set_annotations(mne.Annotations(np.arange(1, 60 * minutes, 4), 0, "1")).save(path)


FORMATS = {
    "csv": (write_csv, "pandas.read_csv", pd.read_csv),
    "xdf": (write_xdf, "pyxdf", pyxdf.load_xdf),
    "fif": (write_fif, "MNE", lambda path: mne.io.read_raw(path, preload=True)),
}


def cpu_seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def peak_megabytes(command, path):
    line = [sys.executable, "-c", MEASURE, sys.executable, "-m", "rtspd", *COMMANDS[command], path]
    return int(subprocess.run(line, check=True, capture_output=True).stdout) * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", nargs="+", type=int, default=[10, 100])
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--commands", nargs="*", choices=COMMANDS, default=list(COMMANDS))
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    rows, faults = [], []
    for suffix in arguments.formats:
        write, peer, read_by_peer = FORMATS[suffix]
        with tempfile.TemporaryDirectory() as folder:  # Neither side is timed on its imports.
            write(path := Path(folder, f"run_raw.{suffix}"), 1)
            read_recording(path), read_by_peer(path)
        for minutes in arguments.minutes:
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, f"run_raw.{suffix}"), minutes)
                seconds = cpu_seconds(read_recording, path)
                ratio = seconds / cpu_seconds(read_by_peer, path)
                peaks = [peak_megabytes(command, path) for command in arguments.commands]
            timing = f"{seconds:.1f}", f"{ratio:.1f} x {peer}"
            rows.append([suffix, minutes, *timing, *(f"{peak:.0f}" for peak in peaks)])
            if max(peaks, default=0) > MOST_MEGABYTES:
                faults.append(f"{minutes} minutes of {suffix} took {max(peaks):.0f} MB.")
            if suffix == "csv" and ratio > MOST_CSV_RATIO:
                faults.append(f"{minutes} minutes of CSV took {ratio:.1f} times as long as pandas.")
    megabytes = [f"{command}, MB" for command in arguments.commands]
    print_table(["format", "minutes", "CPU seconds", "against the peer", *megabytes], rows)
    sys.exit(" ".join(faults) or None)


if __name__ == "__main__":
    main()
