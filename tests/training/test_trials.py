import numpy as np
import pytest

from rtspd.io.blocks import Block, StreamLayout
from rtspd.io.recording import Marker
from rtspd.training.trials import TrialValidator

LAYOUT = StreamLayout("amp", ("C3", "C4"), 100.0, "uV", 1.0, (0, 1), None, labelled=True)
STAMPS = 100 + np.arange(2000) / 100
NOISE = np.random.default_rng(0).normal(size=(2000, 2))


def verdicts(cues, *, stamps=STAMPS, samples=NOISE, late_s=0.0, overlapping=False):
    """Each cue's rejection, when it arrives `late_s` after the sample that it marks."""
    judge = TrialValidator({"T1": "left", "T2": "right"}, (0.5, 3.5), overlapping=overlapping)
    waiting, found = [Marker(*cue) for cue in cues], []
    for first in range(0, len(stamps), 10):
        while waiting and waiting[0].time + late_s <= STAMPS[first]:
            found += judge.add_marker(waiting.pop(0))
        chunk = slice(first, first + 10)
        found += judge.add_block(Block(LAYOUT, samples[chunk], stamps[chunk], False))
    return [
        verdict.rejection for verdict in sorted(found + judge.abandon(), key=lambda v: v.marker)
    ]


@pytest.mark.parametrize("late_s", [-0.5, 0, 1, 10])
def test_early_and_late_cues_count_alike(late_s):
    assert verdicts([(102, "T1"), (104, "T0"), (106, "right")], late_s=late_s) == [None, None]


def test_a_cue_from_before_the_signal_or_at_its_end_is_rejected():
    assert verdicts([(40, "T1"), (118, "T2")]) == ["older than the signal", "incomplete"]


@pytest.mark.parametrize("jump_s", [-2, 2])
def test_a_trial_across_a_jump_in_the_stamps_is_rejected(jump_s):
    stamps = STAMPS + jump_s * (STAMPS >= 108)
    found = verdicts([(101, "T1"), (106, "T2"), (112, "T1")], stamps=stamps)
    assert found == [None, "a break in the signal", None]


def test_stamps_in_bursts_are_no_break():
    index = np.arange(2000)
    assert verdicts([(102, "T1")], stamps=100 + index // 50 * 0.5 + index % 50 * 1e-5) == [None]


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_trial_with_no_signal_is_rejected(value):
    samples = np.where((abs(STAMPS - 104) < 1)[:, None], value, NOISE)
    assert verdicts([(102, "T1"), (110, "T2")], samples=samples) == ["no usable signal", None]


def test_only_event_related_trials_may_overlap():
    cues = [(102, "T1"), (103, "T2"), (103, "T2")]
    assert sorted(verdicts(cues), key=str) == [
        None,
        "a repeated marker",
        "cut short by the next cue",
    ]
    assert verdicts(cues[:2], overlapping=True) == [None, None]


def test_a_code_sent_as_the_marker_stream_closes_is_no_trial():
    judge = TrialValidator({"T1": "left"}, (0.5, 3.5), overlapping=False)
    judge.add_marker(Marker(102, "T1"))
    judge.add_marker(Marker(105, "T1"))
    [verdict] = judge.cues_ended(105.1)
    assert (verdict.marker.time, judge.pending) == (105, 1)


def held(label, start, stop, rate):
    return [(time, label) for time in np.arange(start, stop, 1 / rate)]


@pytest.mark.parametrize("rate", [1, 10, 250])
def test_a_class_that_is_sent_again_and_again_is_one_cue(rate):
    cues = held("T1", 101, 105, rate) + held("T2", 105, 109, rate) + held("T2", 111, 115, rate)
    found = verdicts(cues)
    assert [cues[at][0] for at, rejection in enumerate(found) if not rejection] == [101, 105, 111]
    assert set(found) == {None, "a repeated marker"}


def test_flashes_of_one_class_are_no_repeats_unless_no_screen_could_show_them():
    assert verdicts(held("T1", 101, 102, 10), overlapping=True) == [None] * 10
    assert verdicts(held("T1", 101, 102, 60), overlapping=True).count(None) == 1
