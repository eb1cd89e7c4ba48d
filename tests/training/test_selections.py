"""Scores of selections, and calibration on `want:` markers."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rtspd
from rtspd.engine.prediction import Prediction
from rtspd.errors import InputError
from rtspd.io.looking import simulate_selections
from rtspd.io.recording import Marker, Recording
from rtspd.paradigms.layouts import load_layout
from rtspd.training.selections import Selection, cued_selections, outcomes_of, score_selections


def marked(*markers):
    stamps = np.arange(100.0)
    markers = tuple(Marker(*each) for each in markers)
    return Recording(np.zeros((100, 1)), stamps, ("Oz",), 1.0, markers=markers)


def decision(time, label):
    return Prediction(0, time, "ok", None, {}, label, label, "model", 0.0)


def relabelled(recording, names):
    markers = [Marker(time, names[text]) for time, text in recording.markers if text in names]
    return replace(recording, markers=tuple(markers))


def test_a_selection_needs_its_own_cue_and_no_cancel():
    recording = marked(
        *[(0, "want:a"), (1, "start"), (5, "stop")],
        *[(6, "start"), (9, "stop")],
        *[(10, "want:b"), (10, "start"), (12, "cancel")],
        *[(20, "start"), (20, "want:none"), (29, "want:c"), (30, "start")],
    )
    assert cued_selections(recording) == [("a", 1, 5), (None, 20, 30), ("c", 30, 99)]
    unstarted = marked((1, "want:a"), (4, "stop"), (6, "want:b"), (9, "want:none"))
    assert cued_selections(unstarted) == [("a", 1, 4), ("b", 6, 9), (None, 9, 99)]


def test_the_first_decision_counts_and_none_is_not_right():
    wanted = ["a", "b", "a", "b", None, None]
    selections = [Selection(label, 10 * i, 10 * i + 6) for i, label in enumerate(wanted)]
    made = [(2, "a"), (3, "b"), (16.1, "b"), (21.9, "b"), (36.3, "b"), (41, "a"), (42, "a")]
    scores = score_selections(outcomes_of(selections, [decision(*each) for each in made]), 4)
    assert (scores.attended, scores.right, scores.wrong, scores.undecided) == (4, 0.5, 1, 1)
    assert scores.seconds == pytest.approx(4.0)
    bits = 2 + 0.5 * math.log2(0.5) + 0.5 * math.log2(0.5 / 3)
    assert scores.bits_per_min == pytest.approx(60 * bits / 5)
    assert (scores.idle, scores.idle_decided, scores.idle_decisions_per_min) == (2, 1, 10)


def test_a_cue_is_learned_from_but_never_answers_its_own_selection():
    recording = simulate_selections(load_layout("arrows"), ["up"])
    misled = relabelled(recording, {"want:up": "want:down", "start": "start", "stop": "stop"})
    model = rtspd.train([misled], rtspd.create_model("arrows").recipe)
    assert model.manifest.provenance.trials == {"down": 1}
    assert model.manifest.scores.selections.wrong == 1


def test_ssvep_is_scored_on_any_events_with_rest_left_out_of_the_accuracy():
    recording = simulate_selections(load_layout("arrows-ssvep"), ["up", None, "left"])
    recording = relabelled(recording, {"want:up": "1", "want:none": "2", "want:left": "3"})
    model, events = rtspd.create_model("arrows-ssvep"), {"1": "up", "2": "rest", "3": "left"}
    scores = rtspd.evaluate(model, [recording], events=events, trial_s=(2, 4)).scores
    assert (scores.trials, scores.accuracy) == (2, 1.0)
    assert (scores.selections.idle, scores.selections.idle_decided) == (1, 0)


def test_a_recording_that_cannot_be_scored_says_why():
    model = rtspd.create_model("yes-no")
    with pytest.raises(InputError, match="no selection cued by want:LABEL"):
        rtspd.evaluate(model, [replace(marked((1, "start")), sample_rate=250.0)])
    recording = replace(marked((1, "want:up"), (1, "start")), sample_rate=250.0)
    with pytest.raises(InputError, match="asks for 'up', which is no target"):
        rtspd.evaluate(model, [recording])
    with pytest.raises(InputError, match="Leave out the events"):
        rtspd.evaluate(model, [recording], events={"want:up": "yes"})
