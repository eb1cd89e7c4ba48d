"""`rtspd train`, `evaluate` and `decode`, on real recordings."""

import json
import subprocess
import sys

import pytest

import rtspd as library
from tests.support.cli import rtspd

HANDS = ("--events", "T1=left,T2=right")


@pytest.fixture
def runs(data):
    return [data / "eegmmidb" / f"S007R{run}.edf" for run in ("04", "08", "12")]


def test_train_evaluate_and_decode(runs):
    trained = rtspd("train", *runs[:2], "--name", "alice", *HANDS, "--json").json()
    assert (trained["model"], trained["trials"], trained["above_chance"]) == ("alice:1", 30, True)

    scores = rtspd("evaluate", "alice", runs[2], "--json").json()
    assert (scores["trials"], scores["abstained"]) == (15, 0)
    assert min(scores["accuracy"], scores["balanced_accuracy"], scores["auc"]) > 0.8
    assert "Time to decision" in rtspd("evaluate", "alice", runs[2], "--learn").out
    assert "the score flatters" in rtspd("evaluate", "alice", runs[0]).err

    lines = [json.loads(line) for line in rtspd("decode", "alice", runs[2]).out.splitlines()]
    recording = library.read_recording(runs[2])
    expected = library.load("alice").stream(recording.channels).push(recording.samples)
    assert [line["probabilities"] for line in lines] == [p.probabilities for p in expected]


@pytest.mark.parametrize("starter", ["imagery-wide", "imagery-8"])
def test_a_starter_works_by_name_at_another_rate_and_can_be_adapted(starter, data, runs):
    # Other imagery, of a person it never saw: only that it answers can be asked of it.
    outcome = rtspd("evaluate", starter, data / "eegmmidb" / "S088R10.edf", "--json")
    assert outcome.json()["abstained"] == 0
    assert "Resampled from 128 Hz" in outcome.err
    assert rtspd("train", runs[0], "--name", "mine", "--base", starter).code == 0
    assert library.load("mine").manifest.provenance.base == f"{starter}:0"


def test_a_model_at_chance_is_saved_with_a_warning(data):
    outcome = rtspd("train", data / "fmri", "--name", "scans", "--recipe", "connectivity")
    assert outcome.code == 0
    assert "no better than chance" in outcome.err
    assert rtspd("evaluate", "scans", data / "fmri", "--json").json()["trials"] == 40
    assert json.loads(rtspd("decode", "scans", data / "fmri" / "sub-044.csv").out)["status"] == "ok"


def test_bad_input_gets_one_message_and_exit_status_2(data, runs):
    cases = {
        "nonesuch.edf": ("train", "nonesuch.edf", "--name", "a", *HANDS),
        "T0 (15)": ("train", runs[0], "--name", "a", "--events", "T1=left,T9=right"),
        "the same signal": ("train", *runs[:2], runs[0], "--name", "a", *HANDS),
        "--recipe connectivity": ("train", data / "fmri", "--name", "a"),
        "trial_s": ("train", runs[0], "--name", "a", *HANDS, "--trial", "3:1"),
        "nobody": ("evaluate", "nobody", runs[0]),
        "classes: left, right": ("evaluate", "imagery-8", runs[0], "--events", "T1=up"),
        "no channel 'FC3'": ("decode", "imagery-8", data / "ssvep" / "s01-r1_raw.fif"),
        "unknown setting 'mood'": ("decode", "imagery-8", runs[0], "--set", "recentering.mood=off"),
    }
    for expected, arguments in cases.items():
        outcome = rtspd(*arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert expected in outcome.err


def test_help_imports_nothing_heavy():
    program = "import sys, rtspd.cli.app; assert not {'torch', 'mne', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
