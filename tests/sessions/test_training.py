"""Calibration in a live session, and training jobs."""

import numpy as np
import psutil
import pytest

from rtspd.errors import ConflictError, InputError, NotFoundError
from rtspd.io.lsl.replay import Replay
from rtspd.io.readers import read_recording
from rtspd.sessions.spec import CalibrationSpec, JobSpec
from tests.support.amplifier import unique
from tests.support.models import EVENTS, simulated_recording
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(600)  # Training yields to everything else on a busy machine.


def test_a_session_with_no_model_calibrates_from_cues_and_then_decodes(lab):
    recording, name = simulated_recording(), unique()
    replay = Replay(recording, name, speed=40)
    session = lab.start(stream={"name": name}, markers={"name": f"{name}-markers"})
    with pytest.raises(InputError, match="at least two classes"):
        session.start_calibration(CalibrationSpec())
    session.start_calibration(CalibrationSpec(name="fresh", events=EVENTS, recipe="mdm"))
    with pytest.raises(ConflictError, match="Too few trials"):
        session.finish_calibration()

    session.until(lambda status: status.stream and status.markers.stream)
    replay.wait_for_consumer()
    replay.play()
    session.until(lambda status: status.timing.samples == len(recording.samples))
    session.push_markers([("left", None)])  # A stray last code, with no trial behind it.
    calibration = session.finish_calibration(wait=True)

    assert (calibration.state, calibration.model, calibration.problem) == ("done", "fresh:1", None)
    assert calibration.trials == {"left": 8, "right": 8}
    assert calibration.rejected == {"incomplete": 1}
    assert calibration.scores["trials"] == 16
    assert calibration.scores["above_chance"]
    [file] = lab.files.recordings()
    assert len(read_recording(lab.files.recording_path(file.name)).markers) == 16
    replay.play()
    wait_for(lambda: "fresh:1" in {p.model for p in session.history() if p.label})


def test_a_calibration_trains_on_no_trial_that_it_rejected(lab):
    recording = simulated_recording()
    triggers = np.zeros(len(recording.samples))
    for time, label in recording.markers:
        triggers[round(time * recording.sample_rate) :][:10] = {"left": 1, "right": 2}.get(label, 0)
    pushed = {"channels": [*recording.channels, "Trigger"], "sample_rate": recording.sample_rate}
    session = lab.start(pushed=pushed, markers={"trigger_channel": "Trigger"})
    session.start_calibration(CalibrationSpec(events={"1": "left", "2": "right"}, recipe="mdm"))
    # Cues from a client cut the first two trials short, and are cut short themselves.
    for time, label in recording.markers[1:4:2]:
        session.push_markers(
            [("right" if label == "left" else "left", time + 3), (label, time + 5)]
        )
    session.push_samples(np.column_stack([recording.samples, triggers]))
    calibration = session.finish_calibration(wait=True)
    assert calibration.rejected["cut short by the next cue"] >= 2
    assert lab.registry.load(calibration.model).manifest.provenance.trials == calibration.trials
    assert calibration.scores["trials"] == sum(calibration.trials.values())


@pytest.fixture
def jobs(lab):
    return lab.driving(lab.jobs)


def upload(jobs, name="run.edf", content=b"not a recording"):
    folder = jobs.uploads.new()
    (folder / name).write_bytes(content)
    return folder


def test_a_job_fails_with_the_cause_and_names_no_server_path(jobs, lab):
    job = jobs.wait(jobs.submit(JobSpec(name="broken"), upload(jobs)).id)
    assert job.state == "failed"
    assert job.message.startswith("run.edf")
    assert "rtspd-job-" not in job.message
    assert not list(lab.folder.glob("uploads/*"))


def test_a_job_trains_on_matrices_with_their_labels_table(jobs):
    scans = np.random.default_rng(0).standard_normal((12, 4, 100))
    scans[::2, 1] += scans[::2, 0]
    folder = upload(jobs, "labels.csv", b"label\n" + b"coupled\napart\n" * 6)
    np.save(folder / "scans.npy", scans)
    job = jobs.wait(jobs.submit(JobSpec(name="scans", recipe="connectivity"), folder).id)
    assert (job.state, job.model) == ("done", "scans:1"), job.message
    assert (job.scores["trials"], job.scores["above_chance"]) == (12, True)


@pytest.mark.parametrize(
    ("spec", "error", "message"),
    [
        ({"recipe": "nonesuch"}, NotFoundError, "There are: .*spdnet"),
        ({"base": "nobody"}, NotFoundError, "No model is named"),
        ({"settings": {"windows_s": 1}}, InputError, "did you mean 'window_s'"),
        ({"read": {"events_file": "../events.tsv"}}, InputError, "must name an uploaded file"),
    ],
)
def test_a_job_that_cannot_work_is_refused_at_once(jobs, spec, error, message):
    folder = upload(jobs)
    with pytest.raises(error, match=message):
        jobs.submit(JobSpec(name="never", **spec), folder)
    assert not folder.exists()


def test_jobs_take_turns_at_low_priority_and_can_be_cancelled(jobs, lab):
    spec = JobSpec(name="cancelled", base="sim")
    running, queued = (jobs.submit(spec, upload(jobs)) for _ in range(2))
    ours = psutil.Process()
    [trainer] = wait_for(lambda: [c for c in ours.children() if c.nice() != ours.nice()])
    trainer.suspend()

    assert [jobs.get(job.id).state for job in (running, queued)] == ["running", "queued"]
    with pytest.raises(ConflictError, match=f"job {queued.id}"):
        lab.registry.delete("sim:1")
    assert [jobs.cancel(job.id).state for job in (queued, running)] == ["cancelled"] * 2
    assert not trainer.is_running()
    assert "cancelled" not in lab.registry.names()
