import numpy as np
import pytest

from rtspd.errors import RecordingError
from rtspd.io.readers import AmbiguousRecordingError, ReadOptions, read_recording

SAMPLES = np.random.default_rng(0).normal(0, 900, (120, 2)).round(3)
CUES = ["left"] * 40 + ["détente"] * 40 + ["left"] * 40
HEADER = "time,C3 (µV),C4 (µV),label\n"
BODY = "".join(f"{i / 250:.3f},{a:.3f},{b:.3f},{CUES[i]}\n" for i, (a, b) in enumerate(SAMPLES))
CLEAN = HEADER + BODY


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "run.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, ReadOptions(**options))

    return read


def cue_rows(recording):
    stamps = recording.timestamps.tolist()
    return [(stamps.index(time), label) for time, label in recording.markers]


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "Windows line endings": CLEAN.replace("\n", "\r\n"),
    "old Mac line endings": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(
        lambda line: ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
    ),
    "spaces after commas": CLEAN.replace(",", " ,  "),
    "trailing commas": each_line(lambda line: line + ",,"),
    "titles": "Exported 2024,,,\nSubject,12\n\n" + CLEAN,
    "comments": "# pilot, day 1\n" + CLEAN.replace("\n0.100", "\n# sneezed\n0.100"),
    "header as a comment": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n0.1", "\n\n,,,\n0.1") + "\n\n",
    "repeated header": CLEAN.replace("\n0.008", f"\n{HEADER}0.008"),
    "units row": "time,C3,C4,label\ns,uV,uV,-\n" + BODY,
    "total row": CLEAN + "Total,1.0,2.0,\n",
    "letter case": HEADER.replace("time", "TIME").replace("label", "Label")
    + BODY.replace("left", "LEFT", 1),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "last line cut short": CLEAN + "0.480,12",
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_however_a_file_was_saved_it_reads_the_same(read, way):
    recording = read(SAVED_AS[way])
    np.testing.assert_array_equal(recording.samples, SAMPLES)
    assert (recording.channels, recording.sample_rate, recording.unit) == (("C3", "C4"), 250, "uV")
    assert cue_rows(recording) == [(0, "left"), (40, "détente"), (80, "left")]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"{1000 * t:.1f}",
        lambda t: f"{1.7e9 + t:.3f}",
        lambda t: f"{1.7e12 + 1000 * t:.0f}",
        lambda t: f"2024-03-05T12:00:{t:06.3f}Z",
        lambda t: f"12:00:{t:06.3f}",
    ],
)
def test_the_rate_comes_from_stamps_of_any_kind(read, stamp):
    recording = read("Timestamp,C3\n" + "".join(f"{stamp(i / 256)},{i % 7}\n" for i in range(2000)))
    assert recording.sample_rate == 256
    assert np.ptp(recording.timestamps) == pytest.approx(1999 / 256, abs=0.002)


def test_markers_keep_their_rows_when_stamps_repeat_or_step_back(read):
    stamps = 1.7e9 + np.arange(1200) // 12 * 12 / 256
    stamps[600:612] -= 0.1
    rows = (f"{t:.3f},{i % 7},{2 * (i % 100 == 5)}\n" for i, t in enumerate(stamps))
    recording = read("timestamps,TP9,Marker\n" + "".join(rows), sample_rate=256)
    assert np.all(np.diff(recording.timestamps) > 0)
    assert cue_rows(recording) == [(row, "2") for row in range(5, 1200, 100)]


def test_zero_is_a_class_where_every_row_has_a_label(read):
    text = "C3,trial,class\n" + "".join(f"{i % 7},{i // 50},{i // 100}\n" for i in range(200))
    assert cue_rows(read(text, sample_rate=100)) == [(0, "0"), (50, "0"), (100, "1"), (150, "1")]


def test_a_label_column_under_any_name_is_not_taken_for_an_electrode(read):
    text = "C3,eyes\n" + "".join(f"{i % 7},{i // 100}\n" for i in range(200))
    recording = read(text, sample_rate=100)
    assert (recording.channels, cue_rows(recording)) == (("C3",), [(0, "0"), (100, "1")])


def test_a_single_column_may_have_decimal_commas(read):
    assert read("C3\n1,5\n-2,25\n", sample_rate=100).samples.tolist() == [[1.5], [-2.25]]


def test_openvibe_events_are_placed_by_their_own_dates(read):
    rows = [f"{i / 8},0,{i % 3},,," for i in range(8)]
    rows[1] = "0.125,0,1,769:33024,0.125:0.5,0:0"
    recording = read("Time:8Hz,Epoch,C3,Event Id,Event Date,Event Duration\n" + "\n".join(rows))
    assert recording.sample_rate == 8
    assert cue_rows(recording) == [(1, "769"), (4, "33024")]


def test_a_missing_rate_names_its_flag_and_missing_labels_their_setting(read):
    text = "\n".join(f"{a} {b}" for a, b in SAMPLES)
    with pytest.raises(AmbiguousRecordingError, match="--sample-rate") as refusal:
        read(text)
    assert refusal.value.found["samples"] == 120
    assert "read.labels" in read(text, sample_rate=100).notes[0]
    recording = read(text, sample_rate=100, labels="C3,C4", scale=0.5, unit="Microvolts")
    assert (recording.channels, recording.unit, recording.notes) == (("C3", "C4"), "uV", ())
    np.testing.assert_array_equal(recording.samples, SAMPLES / 2)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!"])
def test_a_missing_value_is_nan_and_moves_no_other(read, cell):
    samples = read(f"C3,C4\n{cell},2\n3,4\n5,6\n", sample_rate=100).samples
    np.testing.assert_array_equal(samples, [[np.nan, 2], [3, 4], [5, 6]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("C3,C4\n1,2\n3,4x\n5,6\n", "damaged at line 3: '4x'"),
        ("C3,C4\n1,2\n3\n5,6\n7,8\n", "damaged at line 3: it has 1 cells"),
        ("C3,C4\n1,2\n3,4,5\n5,6\n7,8\n", "damaged at line 3: it has 3 cells"),
        ("C3;C4\n1,5;2,5\n1.234;4,5\n5;6\n", "damaged at line 3: '1.234'"),
        ("C3,C4\n1,2\n3,\x00\x004\n", "line 3 holds binary data"),
        ("C3,C4\n", "no table of numbers"),
        ("", "is empty"),
    ],
)
def test_damage_is_named_with_its_line(read, text, cause):
    with pytest.raises(RecordingError, match=cause):
        read(text, sample_rate=100)


def test_another_code_page_can_be_named(read):
    text = "C3,label\n1,лево\n2,право\n".encode("koi8-r")
    assert "read.encoding" in read(text, sample_rate=100).notes[0]
    assert cue_rows(read(text, sample_rate=100, encoding="koi8-r")) == [(0, "лево"), (1, "право")]


def test_a_page_break_among_spaced_columns_is_passed_over(read):
    assert read("C3 C4\n1 2\n\f\n3 4\n", sample_rate=100).samples.tolist() == [[1, 2], [3, 4]]
