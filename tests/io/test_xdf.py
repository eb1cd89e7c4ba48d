from datetime import datetime

import numpy as np
import pytest
import pyxdf

from rtspd.errors import RecordingError
from rtspd.io.blocks import Block, StreamLayout
from rtspd.io.readers import AmbiguousRecordingError, ReadOptions, read_recording
from rtspd.io.recording import Marker
from rtspd.io.xdf import XdfWriter
from rtspd.registry.store import load
from rtspd.sessions.storage.recorder import Recorder

SAMPLES = np.random.default_rng(0).normal(0, 100, (40, 2))
STAMPS = 1000 + np.arange(40) / 250 + np.random.default_rng(1).normal(0, 0.01, 40)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "session.xdf"


def add_eeg(writer, name="amp", format="double64"):
    stream = writer.add_stream(name, "EEG", ["C3", "<C4>"], 250, format, unit="microvolts")
    for start in range(0, 40, 10):
        writer.write(stream, SAMPLES[start : start + 10], STAMPS[start : start + 10])
    return stream


@pytest.mark.parametrize(
    ("format", "dtype"), [("float32", np.float32), ("double64", float), ("int16", np.int16)]
)
def test_a_session_comes_back_exactly_and_without_its_own_output(path, format, dtype):
    with XdfWriter(path) as writer:
        outputs = writer.add_stream("rtspd-a", "Probabilities", ["left", "right"], 25)
        writer.write(outputs, [[0.2, 0.8]], [1000.1])
        texts = writer.add_stream("rtspd-a-all", "Predictions", ["json"], 0, "string")
        writer.write(texts, [['{"label": "right"}']], [1000.1])
        add_eeg(writer, format=format)
        cues = writer.add_stream("cues", "Markers", ["cue"], 0, "string")
        writer.write(cues, [["détente"], ["left"]], [1000.1, 1000.05])
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.samples, SAMPLES.astype(dtype))
    np.testing.assert_array_equal(recording.timestamps, STAMPS)
    assert recording.markers == (Marker(1000.05, "left"), Marker(1000.1, "détente"))
    assert (recording.channels, recording.unit, recording.notes) == (("C3", "<C4>"), "uV", ())
    assert pyxdf.load_xdf(path)[0][2]["footer"]["info"]["sample_count"] == ["40"]


def test_a_file_cut_anywhere_gives_the_samples_before_the_cut(path):
    with XdfWriter(path) as writer:
        add_eeg(writer)
    data, lengths = path.read_bytes(), []
    for size in range(1, len(data), 7):
        path.write_bytes(data[:size])
        try:
            samples = read_recording(path).samples
        except RecordingError:
            samples = SAMPLES[:0]
        np.testing.assert_array_equal(samples, SAMPLES[: len(samples)])
        lengths.append(len(samples))
    assert lengths == sorted(lengths)
    assert set(lengths) == {0, 10, 20, 30, 40}


def test_reading_resumes_after_damage_in_the_middle(path):
    with XdfWriter(path) as writer:
        stream = writer.add_stream("amp", "EEG", ["C3"], 250)
        for start in range(0, 60000, 100):
            index = np.arange(start, start + 100)
            writer.write(stream, index[:, None], index / 250)
    data = bytearray(path.read_bytes())
    data[100_000:104_000] = bytes(4000)
    path.write_bytes(data)
    recording = read_recording(path)
    assert recording.samples[-1, 0] == 59999
    assert "damaged" in recording.notes[0]


def test_clock_offsets_bring_markers_to_the_clock_of_the_signal(path):
    with XdfWriter(path) as writer:
        add_eeg(writer)
        cues = writer.add_stream("cues", "Markers", ["cue"], 0, "int32")
        writer.write(cues, [[7]], [50.1])
        writer.flush()
        assert "No marker falls within the signal" in read_recording(path).notes[0]
        writer.write_clock_offset(cues, 50.0, 950.0)
    assert read_recording(path).markers == (Marker(pytest.approx(1000.1), "7"),)


def test_two_eeg_streams_need_a_choice(path):
    with XdfWriter(path) as writer:
        add_eeg(writer, "alice")
        add_eeg(writer, "bob", "int16")
    with pytest.raises(AmbiguousRecordingError, match=r"--stream.*'alice'.*'bob'"):
        read_recording(path)
    for choice in ("bob", "BOB", 2):
        assert read_recording(path, ReadOptions(stream=choice)).samples.dtype == np.int16


def test_a_marker_stream_of_several_channels_asks_for_one(path):
    with XdfWriter(path) as writer:
        add_eeg(writer)
        cues = writer.add_stream("cues", "Markers", ["a", "b", "c"], 0, "double64")
        writer.write(cues, [[1.7e9, 2, 1.7e9]], [1000.1])
    assert "read.marker_channel" in read_recording(path).notes[0]
    assert read_recording(path, ReadOptions(marker_channel=1)).markers == (Marker(1000.1, "2"),)


def test_a_recording_from_a_later_release_is_refused(path):
    with XdfWriter(path) as writer:
        add_eeg(writer)
    path.write_bytes(path.read_bytes().replace(b"<rtspd_format>1", b"<rtspd_format>9"))
    with pytest.raises(RecordingError, match="later rtspd"):
        read_recording(path)


def test_stamps_run_forward_across_a_clock_reset(data):
    recording = read_recording(data / "formats" / "clock_resets.xdf")
    assert np.all(np.diff(recording.timestamps) > 0)
    assert all(recording.timestamps[0] < t < recording.timestamps[-1] for t, _ in recording.markers)


def test_other_programs_find_a_date_clock_offsets_and_only_the_cues(path, caplog):
    layout = StreamLayout("amp", ("C3", "C4"), 250, "uV", 1.0, (0, 1), None, True)
    recorder = Recorder(path, "a")
    recorder.add(Block(layout, SAMPLES, STAMPS, after_break=False))
    recorder.add(Marker(1000.1, "left"))
    for prediction in (
        load("imagery-8").stream().push(np.random.default_rng(0).normal(size=(999, 8)))
    ):
        recorder.add(prediction)
    recorder.close()
    streams, header = pyxdf.load_xdf(path)
    assert not caplog.records
    assert [stream["clock_values"] for stream in streams] == [[0.0]] * 4
    date = datetime.strptime(header["info"]["datetime"][0], "%Y-%m-%dT%H:%M:%S%z")
    assert abs(date.timestamp() - path.stat().st_mtime) < 600
    # MNELAB shows every irregular stream of one channel as annotations.
    shown = [
        s
        for s in streams
        if (s["info"]["nominal_srate"], s["info"]["channel_count"]) == (["0.0"], ["1"])
    ]
    assert [stream["time_series"] for stream in shown] == [[["left"]]]
    np.testing.assert_array_equal(read_recording(path).timestamps, STAMPS)
