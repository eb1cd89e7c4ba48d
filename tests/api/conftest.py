import pytest

from rtspd.io.simulator import simulate_recording
from rtspd.io.xdf import XdfWriter
from tests.support.models import simulated_model
from tests.support.service import serve

TOKEN = "a+token/with=odd~characters"


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """One service for most tests, behind a token, with the model alice:1."""
    arguments = ("--set", "log.level=debug", "--set", "limits.model_mb=1")
    with serve(tmp_path_factory.mktemp("service"), *arguments, env={"RTSPD_TOKEN": TOKEN}) as live:
        live.registry.add("alice", simulated_model())
        yield live
    assert [line for line in live.log() if "exception" in line] == []


@pytest.fixture(scope="package")
def model(service):
    return service.registry.load("alice:1")


@pytest.fixture(scope="package")
def recording():
    return simulate_recording(seed=0, day=2, trials=12)


@pytest.fixture(scope="package")
def xdf_file(recording, tmp_path_factory):
    writer = XdfWriter(path := tmp_path_factory.mktemp("recording") / "run.xdf")
    signal = writer.add_stream("amp", "EEG", recording.channels, recording.sample_rate, "double64")
    cues = writer.add_stream("cues", "Markers", ["marker"], 0, "string")
    writer.write(signal, recording.samples, recording.timestamps)
    times, labels = zip(*recording.markers, strict=True)
    writer.write(cues, [[label] for label in labels], times)
    writer.close()
    return path
