import numpy as np

from rtspd.engine.settings import EvidenceSettings
from rtspd.paradigms.decisions import Evidence, StimulusEvidence

HOP_S = 0.04


def decisions(logits, classes=("left", "right"), **settings):
    evidence = Evidence(EvidenceSettings(**settings), classes, window_s=2.0)
    made = [evidence.add(np.array(each, dtype=float), HOP_S, None) for each in logits]
    return [(hop * HOP_S, label) for hop, label in enumerate(made) if label]


def test_weak_or_flickering_evidence_decides_nothing():
    assert decisions([[0.3, 0]] * 1000) == []
    assert decisions([[4, 0], [0, 4]] * 500) == []


def test_a_decision_waits_for_the_dwell_and_the_next_for_the_refractory_time():
    (first, label), (second, _) = decisions([[0, 100]] * 100, dwell_s=0.5, refractory_s=2)
    assert label == "right"
    assert 0.5 <= first < 0.5 + HOP_S
    assert 2.5 <= second - first < 2.5 + 3 * HOP_S


def test_stronger_evidence_decides_sooner():
    assert decisions([[6, 0]] * 200)[0][0] < decisions([[2, 0]] * 200)[0][0]


def test_rest_is_no_command():
    assert decisions([[9, 0]] * 200, classes=("Rest", "13Hz")) == []


def test_evidence_sums_for_each_stimulus():
    evidence, rng = (
        StimulusEvidence(EvidenceSettings(threshold=0.99), target=1),
        np.random.default_rng(0),
    )
    made = [
        evidence.add(np.array([0, rng.normal(1 if stimulus == "c" else -1, 1.4)]), 0.8, stimulus)
        for stimulus in "abcdef" * 60
    ]
    assert not any(made[:11])
    assert set(made) == {None, "c"}


def flashes(evidence, odds_of, rounds, since_s=0.0):
    """The times and stimuli of the decisions, with six stimuli and a flash every 0.3 s."""
    times = since_s + 0.3 * np.arange(6 * rounds)
    made = [
        (time, evidence.add(np.array([0, odds_of(stimulus)]), 0.8, stimulus, time))
        for time, stimulus in zip(times, "abcdef" * rounds, strict=True)
    ]
    return [(time, stimulus) for time, stimulus in made if stimulus]


def test_a_slight_bias_never_adds_up_to_a_decision_while_the_person_looks_away():
    evidence = StimulusEvidence(EvidenceSettings(), target=1)
    assert flashes(evidence, lambda stimulus: 0.1 if stimulus == "c" else -0.5, rounds=500) == []


def test_evidence_from_before_a_pause_decides_nothing_after_it():
    evidence = StimulusEvidence(EvidenceSettings(), target=1)
    assert flashes(evidence, lambda stimulus: 1.0 if stimulus == "c" else -1, rounds=3) == []
    assert flashes(evidence, lambda s: 1.0 if s == "c" else -1, rounds=2, since_s=90) == []


def test_a_long_spell_away_does_not_delay_the_next_decision_for_long():
    evidence = StimulusEvidence(EvidenceSettings(), target=1)
    assert flashes(evidence, lambda stimulus: -1, rounds=200) == []
    (time, stimulus), *_ = flashes(evidence, lambda s: 1 if s == "c" else -1, 50, since_s=360)
    assert (stimulus, time < 360 + 25) == ("c", True)
