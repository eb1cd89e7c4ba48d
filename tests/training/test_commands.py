from functools import cache

import numpy as np
import pytest

from rtspd.decoders.recipe import load_recipe
from rtspd.io.recording import Marker
from rtspd.io.simulator import SimulatedParticipant, simulate_recording
from rtspd.training.commands import Cue, CuedRun, cues_of, score_commands
from rtspd.training.evaluation import evaluate
from rtspd.training.fitting import train

CAP = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
CUES = [Cue("left", 10, 14), Cue("right", 20, 24), Cue("left", 30, 34), Cue("left", 40, 44)]


@cache
def model():
    """It has a rest class, from pauses that are shorter than a trial."""
    recipe = load_recipe("motor-imagery", {"hop_s": 0.125})
    return train([simulate_recording(trials=24, channels=CAP, sample_rate=128)], recipe)


def test_a_cue_is_answered_by_its_first_decision_and_rest_begins_after_a_recovery():
    decisions = [
        (5, "left"),  # False.
        (10.4, "right"),  # Too early to be an answer.
        (12, "left"),
        (13, "right"),  # Not the first.
        (15.4, "left"),  # Not yet rest.
        (15.6, "left"),  # False.
        (21, "left"),
        (34.4, "left"),
        (44.6, "left"),  # Too late.
    ]
    scores = score_commands([CuedRun(CUES, decisions, [(0, 60)])], 2)
    assert (scores.hits, scores.wrong, scores.misses, scores.false) == (2, 1, 1, 2)
    assert scores.rest_s == 60 - 4 * 5.5
    assert scores.false_per_min == pytest.approx(2 * 60 / 38)
    assert scores.delay_s == pytest.approx(3.2)


def test_bits_come_from_decisions_alone():
    right = [(cue.start + 2, cue.label) for cue in CUES]
    assert score_commands([CuedRun(CUES, right, [(0, 60)])], 2).bits_per_min == 4
    assert score_commands([CuedRun(CUES, [], [(0, 60)])], 2).bits_per_min == 0


def test_time_without_answers_is_not_rest():
    assert score_commands([CuedRun(CUES, [], [(0, 4), (12, 18)])], 2).rest_s == 4 + 2.5


def test_a_cue_ends_at_a_marker_soon_after_its_trial():
    markers = [Marker(0, "T1"), Marker(4.1, "T0"), Marker(8, "T2"), Marker(20, "T0")]
    events = {"T0": "rest", "T1": "left", "T2": "right"}
    cues = cues_of(markers, events, ["left", "right"], 3.5)
    assert cues == [Cue("left", 0, 4.1), Cue("right", 8, 11.5)]


def test_training_and_evaluation_count_the_commands_of_a_model_with_a_rest_class():
    later = simulate_recording(day=2, trials=24, channels=CAP, sample_rate=128)
    assert model().manifest.provenance.trials["rest"] == 24
    for commands in (model().manifest.scores.commands, evaluate(model(), [later]).scores.commands):
        assert commands.cues == 24
        assert commands.hits >= 12
        assert commands.wrong + commands.false <= 2


def test_power_that_falls_everywhere_is_no_rest_whatever_the_unit():
    samples = SimulatedParticipant(channels=CAP, sample_rate=128, run=2).generate(128 * 44)
    weaker = samples.copy()
    weaker[128 * 40 :] *= 0.6

    def rest(signal):
        return np.array([p.probabilities["rest"] for p in model().stream().push(signal)[-16:]])

    assert rest(weaker).mean() < rest(samples).mean() - 0.2
    np.testing.assert_allclose(rest(1e-6 * weaker), rest(weaker), atol=1e-6)


def test_changing_the_accepted_rate_does_not_repeat_a_command():
    person, decoder = SimulatedParticipant(channels=CAP, sample_rate=128, run=2), model().stream()
    decoder.push(person.generate(128 * 40))
    assert "left" in [p.decision for p in decoder.push(person.generate(128 * 10, "left"))]
    decoder.configure({"evidence": {"false_per_min": 2}})
    later = decoder.push(person.generate(128 * 6, "left"))
    assert not any(p.decision for p in later)
    assert later[-1].control["left"] > later[-1].control["right"]
