"""Small recordings in the formats of headsets and their programs."""

import numpy as np

from rtspd.engine.units import MICROVOLTS

RATE, SECONDS = 100, 12
ROWS = np.arange(RATE * SECONDS)
CUES = [(150, "1"), (450, "2"), (750, "1"), (1050, "2")]


def noise(names, seed=0):
    values = np.random.default_rng(seed).normal(0, 20, (len(names), len(ROWS))).round(1)
    return dict(zip(names, values, strict=True))


EEG = noise(["C3", "Cz", "C4", "Pz"])


def pulses(width=1, idle=0):
    line = np.full(len(ROWS), idle)
    for row, code in CUES:
        line[row : row + width] = int(code)
    return line


def lines(columns, separator=","):
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def write_text(path, *rows):
    path.write_text("\n".join(rows) + "\n", encoding="utf-8")
    return path


def write_csv(folder, columns, *titles):
    columns = {"time": ROWS / RATE} | columns
    return write_text(folder / "run.csv", *titles, ",".join(columns), *lines(columns.values()))


def write_edf(path, signals, starts=None, annotations=()):
    """`signals` is {label: (digital values, unit, size of one step)}, in records of a second."""
    size = 3 if path.suffix == ".bdf" else 2
    top = 8_000_000 if size == 3 else 30_000
    heads, parts = [], []
    for label, (digital, unit, step) in signals.items():
        limits = [f"{-top * step:.7g}", f"{top * step:.7g}", -top, top]
        heads.append([label, "", unit, *limits, "", len(digital) // SECONDS, ""])
        octets = np.rint(digital).astype("<i4").view("u1").reshape(-1, 4)[:, :size]
        parts.append(octets.reshape(SECONDS, -1))
    if starts is not None:
        texts = [f"+{start}\x14\x14\0" for start in starts]
        for record, (onset, duration, text) in enumerate(annotations):
            texts[record] += f"+{onset}\x15{duration}\x14{text}\x14\0"
        heads.append(["EDF Annotations", "", "", -1, 1, -32768, 32767, "", 30, ""])
        parts.append([list(text.encode().ljust(30 * size, b"\0")) for text in texts])
    kind = "" if starts is None else "EDF+C" if starts[-1] == SECONDS - 1 else "EDF+D"
    first = ["\xffBIOSEMI" if size == 3 else 0, "X", "X", "02.03.24", "04.05.06"]
    first += [256 * (len(heads) + 1), kind, SECONDS, 1, len(heads)]
    header = _padded(first, [8, 80, 80, 8, 8, 8, 44, 8, 8, 4])
    for field, width in zip(
        zip(*heads, strict=True), [16, 80, 8, 8, 8, 8, 8, 80, 8, 32], strict=True
    ):
        header += _padded(field, [width] * len(field))
    path.write_bytes(header + np.hstack(parts).astype("u1").tobytes())
    return path


def edf_signals(unit="uV", step=0.1):
    return {name: (values * 10, unit, step) for name, values in EEG.items()}


def _padded(values, widths):
    return b"".join(str(v).encode("latin-1").ljust(w) for v, w in zip(values, widths, strict=True))


def write_brainvision(folder, unit="µV", ending=".eeg"):
    np.column_stack(list(EEG.values())).astype("<f4").tofile(folder / f"run{ending}")
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile=run{ending}"]
    write_text(
        folder / "run.vmrk",
        *["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"],
        *(f"Mk{n + 1}=Stimulus,S  {code},{row + 1},1,0" for n, (row, code) in enumerate(CUES)),
        "Mk5=Bad Interval,Userdefined,601,50,0",
    )
    return write_text(
        folder / "run.vhdr",
        *["Brain Vision Data Exchange Header File Version 1.0", *common, "MarkerFile=run.vmrk"],
        *["DataFormat=BINARY", "DataOrientation=MULTIPLEXED", "NumberOfChannels=4"],
        *["SamplingInterval=10000", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"],
        *["[Channel Infos]", *(f"Ch{n + 1}={name},,1,{unit}" for n, name in enumerate(EEG))],
    )


def bci2000_bytes(first="BCI2000V= 1.1 ", kind="int16", gain="0.1", state="StimulusCode"):
    """The cue's five bits straddle the two bytes of the state vector."""
    rows = [
        f"{first}HeaderLen= ##### SourceCh= 4 StatevectorLen= 2"
        + f" DataFormat= {kind}" * bool(first),
        *["[ State Vector Definition ]", "Running 1 0 0 0", f"{state} 5 0 0 7"],
        *[
            "[ Parameter Definition ]",
            "Source:Signal%20Properties float SamplingRate= 100Hz // rate",
        ],
        "Source list ChannelNames= 4 C3 Cz C4 Pz // names",
        "Source floatlist SourceChOffset= { a b c d } 7 7 7 7 0 % %",
        f"Source floatlist SourceChGain= 4 {' '.join([gain] * 4)} 1 % %",
    ]
    header = "\r\n".join([*rows, "", ""])
    frames = np.empty(len(ROWS), [("signal", kind, 4), ("states", "<u2")])
    frames["signal"] = np.rint(np.column_stack(list(EEG.values())) * 10) + 7
    frames["states"] = 1 | pulses(width=100) << 7
    return header.replace("#####", f"{len(header):5}").encode() + frames.tobytes()


def assert_reads_as(recording, eeg=EEG, cues=CUES):
    """The EEG in microvolts, by name, the rate, and each cue on its row."""
    picks = [i for i, name in enumerate(recording.channels) if name not in recording.auxiliary]
    assert [recording.channels[i] for i in picks] == list(eeg)
    microvolts = recording.samples[:, picks] * MICROVOLTS[recording.unit or "uV"]
    np.testing.assert_allclose(microvolts, np.column_stack(list(eeg.values())), atol=2e-3)
    assert recording.sample_rate == RATE
    nearest = [np.abs(recording.timestamps - time).argmin() for time, _ in recording.markers]
    assert [(row, m.label) for row, m in zip(nearest, recording.markers, strict=True)] == cues
