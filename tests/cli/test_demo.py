import contextlib
import json
import re
import subprocess
import sys

import httpx
import psutil
import pytest

from rtspd.io.simulator import simulate_recording
from rtspd.io.xdf import XdfWriter
from rtspd.registry.store import Registry
from tests.support.cli import rtspd
from tests.support.waiting import wait_for

QUICK = ["--speed", "30", "--recipe", "mdm"]


@contextlib.contextmanager
def demo(folder, *arguments):
    """The demo's process, and a function that reads what it has printed."""
    command = [sys.executable, "-m", "rtspd", "demo", *QUICK, *arguments]
    with (
        (folder / "out").open("w") as out,
        subprocess.Popen(command, stdout=out, stderr=out) as process,
    ):
        try:
            yield process, lambda: (folder / "out").read_text(errors="replace")
        finally:
            process.terminate()


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def label_while_cued(http, cue):
    """What the session says about 3 s of signal after `cue` is posted, as the dashboard does."""
    wait_for(lambda: http.post("/markers", json={"markers": [{"label": cue}]}).is_success)
    onset = wait_for(lambda: [m for m in http.get("/markers").json() if m["label"] == cue])[-1]

    def late_predictions():
        recent = http.get("/predictions", params={"limit": 500}).json()
        return [p for p in recent if p["time"] > onset["time"] + 3 and p["status"] == "ok"]

    return wait_for(late_predictions)[0]["label"]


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

        cues = ["left hand", "right hand", "Left hand", "Right hand", "LEFT hand", "RIGHT hand"]
        with httpx.Client(base_url=f"{url}/v1/sessions/demo", trust_env=False, timeout=60) as http:
            followed = [label_while_cued(http, cue) in cue.lower() for cue in cues]
        assert sum(followed) >= 5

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
