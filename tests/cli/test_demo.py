import contextlib
import json
import os
import re
import subprocess
import sys

import httpx
import numpy as np
import psutil
import pytest
from scipy import signal

from rtspd.io.lsl.library import liblsl
from rtspd.io.simulator import DEFAULT_CHANNELS, simulate_recording
from rtspd.io.xdf import XdfWriter
from rtspd.registry.store import Registry
from tests.support.cli import rtspd
from tests.support.waiting import wait_for

QUICK = ["--speed", "30", "--recipe", "mdm"]


@contextlib.contextmanager
def demo(folder, *arguments):
    """The demo's process, and a function that reads what it has printed."""
    command = [sys.executable, "-m", "rtspd", "demo", *QUICK, *arguments]
    environment = os.environ | {"TMPDIR": str(folder)}
    with (
        (folder / "out").open("w") as out,
        subprocess.Popen(command, stdout=out, stderr=out, env=environment) as process,
    ):
        try:
            yield process, lambda: (folder / "out").read_text(errors="replace")
        finally:
            process.terminate()


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def asymmetry_after(cue, http, inlet):
    """Log of C3's rhythm over C4's, once `cue` is posted as the dashboard posts it."""
    wait_for(lambda: http.post("/markers", json={"markers": [{"label": cue}]}).is_success)
    [marker] = wait_for(lambda: [m for m in http.get("/markers").json() if m["label"] == cue])
    samples = []

    def pull():
        chunk, stamps = inlet.pull_chunk(timeout=0.1)
        samples.extend(s for s, t in zip(chunk, stamps, strict=True) if t > marker["time"] + 1)
        return len(samples) >= 750

    wait_for(pull, what="three seconds of signal")
    hz, density = signal.welch(np.array(samples[:750]), 250, axis=0)
    power = dict(zip(DEFAULT_CHANNELS, density[(hz > 8) & (hz < 26)].sum(axis=0), strict=True))
    return np.log(power["C3"] / power["C4"])


@pytest.mark.timeout(400)
def test_the_simulated_demo_shows_recentering_follows_cues_and_leaves_nothing(tmp_path):
    with demo(tmp_path, "--keep-running") as (process, printed):

        def address():
            assert process.poll() is None, printed()
            return re.search(r"dashboard is at (\S+)\n", printed())

        url = wait_for(address, timeout_s=300, what="the dashboard's address")[1]
        with_it, without = map(int, re.findall(r"Accuracy with.*?(\d+)%", printed()))
        assert with_it >= 80 > 65 >= without
        assert "signal is simulated" in printed()
        assert re.search(r"Latency [\d.]+ ms", printed())

        with httpx.Client(trust_env=False, timeout=60) as http:
            [session] = http.get(f"{url}/v1/sessions").json()
            http.base_url = f"{url}/v1/sessions/{session['id']}"
            [stream] = liblsl().resolve_byprop("name", session["stream"]["name"], timeout=60)
            inlet = liblsl().StreamInlet(stream)
            inlet.open_stream(timeout=60)
            cues = ["LEFT", "RIGHT", "Left hand", "Right hand"]
            left, right, *again = (asymmetry_after(cue, http, inlet) for cue in cues)
            inlet.close_stream()
        assert min(left, again[0]) > max(right, again[1])

        family = psutil.Process(process.pid).children(recursive=True)
        assert len(family) >= 2
        process.kill()
    wait_for(lambda: all(map(has_ended, family)), what="the service and its worker to end")


@pytest.mark.timeout(400)
def test_given_recordings_it_scores_the_last_as_evaluate_does(tmp_path):
    paths = [tmp_path / "monday.xdf", tmp_path / "tuesday.xdf"]
    for day, path in enumerate(paths, start=1):
        recording = simulate_recording(day=day, trials=8, channels=["C3", "Cz", "C4", "Pz"])
        with XdfWriter(path) as writer:
            eeg = writer.add_stream("amp", "EEG", recording.channels, 250)
            writer.write(eeg, recording.samples, recording.timestamps)
            times, labels = zip(*recording.markers, strict=True)
            cues = writer.add_stream("cues", "Markers", ["cue"], 0, "string")
            writer.write(cues, [[label] for label in labels], times)
    registry = tmp_path / "registry"
    options = ["--events", "left,right", "--registry", registry, "--json"]
    command = [sys.executable, "-m", "rtspd", "demo", *QUICK, *paths, *options]
    finished = subprocess.run(command, capture_output=True, check=False)
    assert finished.returncode == 0, finished.stderr
    report = json.loads(finished.stdout)
    assert (report["simulated"], report["trials"]) == (False, 8)
    assert Registry(registry).load("demo").manifest.provenance.sources == ("monday.xdf",)
    for session, mode in (("with_recentering", "running"), ("without_recentering", "off")):
        setting = ["--set", f"recentering.mode={mode}"]
        offline = rtspd("evaluate", "demo", paths[1], *setting, *options[2:]).json()
        assert report["accuracy"][session] == offline["accuracy"]


def test_one_recording_is_not_enough(tmp_path):
    outcome = rtspd("demo", tmp_path / "run.edf")
    assert outcome.code == 2
    assert "two recordings" in outcome.err


def test_a_simulated_person_spells_a_word_with_no_training():
    command = [sys.executable, "-m", "rtspd", "demo", "--paradigm", "cvep", "--speed", "30"]
    finished = subprocess.run([*command, "--json"], capture_output=True, check=False)
    assert finished.returncode == 0, finished.stderr
    report = json.loads(finished.stdout)
    assert [choice["chosen"] for choice in report["choices"]] == [*"hello", "space"]
    assert report["simulated"]


@pytest.mark.parametrize(
    ("arguments", "way_out"), [(["morse"], "cvep"), (["cvep", "a.edf", "b.edf"], "Leave out")]
)
def test_a_demo_that_does_not_exist_is_refused(arguments, way_out):
    outcome = rtspd("demo", "--paradigm", *arguments)
    assert (outcome.code, way_out in outcome.err) == (2, True)
