"""Reading in pieces changes nothing, and neither does the fast path for clean text."""

import gzip
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import rtspd
from rtspd import text
from rtspd.errors import RecordingError
from rtspd.io import pieces, readers
from rtspd.io.formats import body, clock
from rtspd.io.inspection import describe
from rtspd.io.readers import open_recording, read_recording
from rtspd.io.simulator import simulate_recording
from rtspd.training import replay
from tests.io.test_vendor_files import as_csv, as_edf, as_xdf, mind_monitor
from tests.support.files import EEG, RATE, ROWS, assert_reads_as, lines, pulses, write_text

WORDS = np.array(["", "left", "droite é"])
CLEAN = "\n".join(
    ["time,C3,Cz,C4,Pz,label", *lines([ROWS / RATE, *EEG.values(), WORDS[pulses(60)]])]
)


def in_small_pieces(monkeypatch, values=1000):
    monkeypatch.setattr(pieces, "PIECE_VALUES", values)
    monkeypatch.setattr(clock, "ROWS_AT_ONCE", values // 2)
    monkeypatch.setattr(clock, "_ROWS_OF_CONTEXT", 200)
    monkeypatch.setattr(text, "_BLOCK_BYTES", 5 * values)
    monkeypatch.setattr(body, "SHORTEST_FAST_BLOCK", 100)
    monkeypatch.setattr(readers, "_MEMORY_BYTES", 1)


def outcome(path):
    try:
        with open_recording(path) as opened:
            report, recording = describe(opened), opened.load()
    except RecordingError as error:
        return str(error)
    return report, recording.samples.tobytes(), recording.timestamps.tobytes(), recording.markers


@pytest.mark.parametrize("write", [as_csv, as_edf, as_xdf, lambda path, _: mind_monitor(path, 1)])
def test_pieces_change_nothing(tmp_path, monkeypatch, write):
    path = write(tmp_path, {"Knopf": pulses(30), "Seq": ROWS % 256})
    whole = outcome(path)
    in_small_pieces(monkeypatch)
    assert outcome(path) == whole
    assert len(whole[-1]) == 4


@pytest.mark.parametrize(
    "line",
    [
        *(
            "9.0,1,2,3,4,",
            "9.0,1,,NaN,4,7",
            "9.0,n/a,2,3,4,Left",
            '"9.0","1",2,3,4,"a, b"',
            ",,,,,",
        ),
        *(
            "# 9.0,1,2,3,4,",
            "Total,1,2,3,4,",
            "time,C3,Cz,C4,Pz,label",
            "9.0,,,,,sneeze",
            "9.0,1,2",
        ),
        *("9.0,1,2,3,4,,1", "9.0,1,2x,3,4,", "9.0,1,2\n9.0,1,2,3,4,5,6,7,8", "9.0,1,\0,3,4,", ""),
        *("9.0,1_0,2,3,4,", "9.0,True,2,3,4,", "9.0,inf,2,3,4,"),
    ],
)
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_the_fast_path_agrees_with_the_plain_one_on_any_line(tmp_path, monkeypatch, line, marks):
    rows = CLEAN.split("\n")
    rows[901] = line
    path = write_text(tmp_path / "run.csv", "\n".join(rows).translate(str.maketrans(",.", marks)))
    plain, taken, add_clean = outcome(path), [], body.Body._add_clean
    in_small_pieces(monkeypatch)
    monkeypatch.setattr(
        body.Body, "_add_clean", lambda *given: taken.append(add_clean(*given)) or taken[-1]
    )
    assert outcome(path) == plain
    assert any(taken)


def test_memory_does_not_grow_with_the_length(tmp_path, monkeypatch):
    in_small_pieces(monkeypatch, 20_000)
    rows, peaks = lines([*EEG.values(), pulses()]), []
    for repeats in (2, 20, 80):  # The first pays for imports.
        stamped = (f"{n / RATE},{row}" for n, row in enumerate(rows * repeats))
        path = write_text(tmp_path / "run.csv", "time,C3,Cz,C4,Pz,Marker", *stamped)
        tracemalloc.start()
        with open_recording(path) as recording:
            assert describe(recording)["events"] == {"1": 2 * repeats, "2": 2 * repeats}
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_an_open_recording_decodes_as_a_loaded_one_and_tells_its_progress(tmp_path, monkeypatch):
    run, model, shares = simulate_recording(trials=1), rtspd.load("imagery-8"), []
    np.savez(
        path := tmp_path / "run.npz", data=run.samples, channels=run.channels, fs=run.sample_rate
    )

    def predictions(recording):
        decoded = replay.decode(
            replay.decoder_for(model, recording), recording, None, shares.append
        )
        return [replace(prediction, latency_ms=0) for prediction in decoded]

    whole = predictions(read_recording(path))
    in_small_pieces(monkeypatch)
    with open_recording(path) as recording:
        assert predictions(recording) == whole != []
    assert (min(shares) < 0.01, shares[-1]) == (True, 1)


@pytest.mark.parametrize("spelling", ["{:.3f}", "{:+.6e}", "{:.0f}", "{!r}", "{:.25f}", " {:.2E} "])
@pytest.mark.parametrize("separator", ["\t", "  "])
def test_the_fast_path_reads_numbers_as_python_does(tmp_path, monkeypatch, spelling, separator):
    sizes = 10.0 ** np.random.default_rng(0).integers(-9, 9, len(ROWS))
    cells = [[spelling.format(value) for value in (sizes * EEG[name]).tolist()] for name in EEG]
    path = write_text(tmp_path / "run.txt", separator.join(EEG), *lines(cells, separator))
    in_small_pieces(monkeypatch, 20_000)
    samples = read_recording(path, readers.ReadOptions(sample_rate=RATE)).samples
    np.testing.assert_allclose(samples, np.array(cells, float).T, rtol=4e-16)


@pytest.mark.parametrize("change", [gzip.compress, lambda data: data[:-9]])
@pytest.mark.parametrize("small", [False, True])
def test_a_packed_or_cut_xdf_file_opens_from_its_working_copy(tmp_path, monkeypatch, change, small):
    path = as_xdf(tmp_path, {"TRG": pulses()})
    path.write_bytes(change(path.read_bytes()))
    if small:
        in_small_pieces(monkeypatch)
    with open_recording(path) as recording:
        assert_reads_as(recording.load())
