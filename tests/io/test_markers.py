import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspd.errors import ChannelError
from rtspd.io.markers import TriggerDecoder, label_of, marker_label
from rtspd.io.recording import Marker


@pytest.mark.parametrize(
    ("value", "label"),
    [
        *[(one, "1") for one in (1, 1.0, np.float32(1), "1", b"1", "1.000000", " 01 ", "S  1")],
        ("Stimulus/S  1", "1"),
        ("S255", "255"),
        ("/Marker/3", "3"),
        ("Response/R  1", "R 1"),
        ("S1", "S1"),
        (float(np.float32(0.1)), "0.1"),
        (1000.0, "1000"),
        (0, "0"),
        ("left", "left"),
        ('{"label":"left"}', "left"),
        ('{"time": 3.2, "Code": 7.0}', "7"),
        ('["left"]', "left"),
        ('{"label":"le', '{"label":"le'),
        ("1.4,2,10", "1.4,2,10"),
        ("left\x00\r\n", "left"),
        ("", None),
        (float("nan"), None),
    ],
)
def test_every_way_to_send_a_marker_has_one_label(value, label):
    assert marker_label([value]) == label


def test_a_marker_that_is_not_utf8_is_still_read():
    assert [marker_label([raw]) for raw in (b"caf\xe9", b"left")] == ["café", "left"]


@given(st.one_of(st.binary(), st.text(), st.floats()))
def test_a_label_maps_to_itself(value):
    label = label_of(value)
    assert label is None or label_of(label) == label


@pytest.mark.parametrize(
    "text",
    ['{"label":' * 50 + "1" + "}" * 50, f'"{"a" * 198}" and more', "9" * 38, "[" * 10**5],
    ids=["nested", "valid once cut", "long number", "unclosed"],
)
def test_extreme_markers_also_have_a_short_stable_label(text):
    label = label_of(text)
    assert len(label) <= 200
    assert label_of(label) == label


def test_several_marker_channels_need_a_choice_unless_their_names_tell():
    emotiv = [1.7e9, 2.0, 1.7e9]
    assert marker_label(emotiv, ["MarkerTime", "MarkerValue", "CurrentTime"]) == "2"
    assert marker_label(emotiv, [], 1) == marker_label(emotiv, ["a", "b", "c"], "B") == "2"
    assert marker_label(["left", '{"id": 3}'], ["label", "data"]) == "left"
    with pytest.raises(ChannelError, match=r"3 channels \(0, 1, 2\)"):
        marker_label(emotiv)
    with pytest.raises(ChannelError, match="no channel 'z'"):
        marker_label(emotiv, ["a", "b", "c"], "z")


def test_one_hot_annotations_are_labelled_by_their_channel():
    assert marker_label([0.0, -1.0], ["left", "right"]) == "right"
    assert marker_label([0.0, 0.0], ["left", "right"]) is None
    with pytest.raises(ChannelError):
        marker_label([4.0, -1.0], ["left", "right"])


@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_a_trigger_channel_gives_one_marker_for_each_step_in_chunks_of_any_size(size):
    values = np.array([0, 1, 1, np.nan, 1, 0, 0, 2, 2, 3, 3, 0, 3])
    stamps, decoder = np.arange(13.0), TriggerDecoder()
    markers = [
        marker
        for start in range(0, 13, size)
        for marker in decoder.push(values[start : start + size], stamps[start : start + size])
    ]
    markers += decoder.finish()
    assert markers == [Marker(1, "1"), Marker(7, "2"), Marker(9, "3"), Marker(12, "3")]


@pytest.mark.parametrize("size", [1, 2, 100])
@pytest.mark.parametrize(
    ("levels", "cues"),
    [
        pytest.param([0, 0, 2, 3, 3, 1, 0, 0], [(2, "3")], id="bits a sample apart"),
        pytest.param([0, 1, 3, 7, 7, 6, 4, 0, 0], [(1, "7")], id="three bits"),
        pytest.param([0, 1, 1, 3, 2, 2, 0], [(1, "1"), (3, "2")], id="from code to code"),
        pytest.param([0, 1, 1, 0, 2, 2, 0], [(1, "1"), (4, "2")], id="one idle sample"),
        pytest.param([0, 1, 3, 0, 0], [(1, "1"), (2, "3")], id="two pulses of one sample"),
        pytest.param([255, 255, 1, 1, 255, 255, 2, 255], [(2, "1"), (6, "2")], id="idles at 255"),
        pytest.param([65280, 65281, 65281, 65280, 0, 0], [(1, "1")], id="upper lines open"),
        pytest.param([255, 254, 254, 255, 255, 253, 255], [(1, "1"), (5, "2")], id="active low"),
        pytest.param([255, 0, 0, 254, 0, 0], [(3, "254")], id="joined within a pulse"),
    ],
)
def test_a_trigger_line_gives_the_codes_that_were_sent(levels, cues, size):
    values, stamps, decoder, markers = (
        np.array(levels),
        np.arange(len(levels)),
        TriggerDecoder(),
        [],
    )
    for start in range(0, len(values), size):
        markers += decoder.push(values[start : start + size], stamps[start : start + size])
    assert markers + decoder.finish() == cues


def test_a_mask_hides_the_amplifiers_status_bits():
    values = np.array([0, 5, 5, 0]) + np.array([1, 1, 3, 3]) * 2**20
    assert TriggerDecoder(0xFFFF).push(values, np.arange(4.0)) == [Marker(1, "5")]
