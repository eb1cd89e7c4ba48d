import numpy as np

from rtspd.io.simulator import simulate_recording
from rtspd.io.xdf import XdfWriter
from tests.support.cli import rtspd


def test_inspect_reports_a_real_recording(data):
    report = rtspd("inspect", data / "eegmmidb" / "S001R04.edf", "--json").json()
    assert (len(report["channels"]), report["sample_rate"], report["unit"]) == (64, 160, "uV")
    assert report["events"] == {"T0": 15, "T1": 8, "T2": 7}


def test_inspect_names_an_electrode_that_fails_midway_and_a_gap(tmp_path):
    recording = simulate_recording(trials=6)
    samples, stamps = recording.samples.copy(), recording.timestamps.copy()
    samples[5500:, recording.channels.index("C3")] = 0
    samples[100:112] = np.nan
    stamps[3000:] += 2
    with XdfWriter(path := tmp_path / "run.xdf") as writer:
        writer.write(writer.add_stream("amp", "EEG", recording.channels, 250), samples, stamps)
    report = rtspd("inspect", path, "--json").json()
    faults = {c["label"]: c["state"] for c in report["quality"]["channels"] if c["state"] != "ok"}
    assert faults == {"C3": "flat"}
    assert (report["quality"]["non_finite_samples"], report["timing"]["gaps"]) == (12, 1)
    assert "C3: flat for 43% of the time" in rtspd("inspect", path).out


def test_inspect_shows_what_it_found_in_an_ambiguous_file(tmp_path):
    (path := tmp_path / "run.csv").write_text("[red]C3,C4,label\n1,2,left\n3,4,left\n")
    outcome = rtspd("inspect", path)
    assert outcome.code == 0
    assert all(text in outcome.out for text in ("[red]C3, C4", "1 × left", "--sample-rate"))
    assert rtspd("inspect", path, "--sample-rate", 100, "--json").json()["duration_s"] == 0.02


def test_a_damaged_file_ends_in_one_message(data):
    outcome = rtspd("inspect", data / "formats" / "damaged-line-endings.edf")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "damaged" in outcome.err
