import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from rtspd.errors import ConflictError, InputError
from rtspd.io.simulator import simulate_recording
from rtspd.training.evaluation import evaluate
from rtspd.training.fitting import train
from rtspd.training.learning import CueLearner
from rtspd.training.replay import decode
from rtspd.training.scoring import bits_per_trial
from tests.support.signals import CHANNELS, RATE, assert_same, base_model, base_signal, beliefs

SESSION = simulate_recording(day=2, trials=30, channels=CHANNELS)
LATER = simulate_recording(day=2, trials=12, channels=CHANNELS, run=2)


def ignorant():
    """The base model with a head that knows nothing."""
    model = base_model()
    blank = {name: 0 * model.tensors[name] for name in ("head.weight", "head.bias")}
    return replace(model, tensors=model.tensors | blank)


def learning(model):
    decoder = model.stream()
    return decoder, CueLearner(model, decoder)


def test_cues_teach_a_model_that_knew_nothing():
    assert evaluate(ignorant(), [SESSION]).scores.accuracy == 0.5
    assert evaluate(ignorant(), [SESSION], learn=True).scores.accuracy > 0.8


def test_a_trial_is_answered_before_its_label_is_used():
    cue = SESSION.markers[21]
    wrong = cue._replace(label="left" if cue.label == "right" else "right")
    runs = []
    for markers in (SESSION.markers, tuple(wrong if m is cue else m for m in SESSION.markers)):
        decoder, learner = learning(base_model())
        runs.append(list(decode(decoder, replace(SESSION, markers=markers), learner.mark)))
    end = sum(prediction.time <= cue.time + 3.5 for prediction in runs[0])
    assert_same(runs[0][:end], runs[1][:end], 0)
    assert not np.allclose(beliefs(runs[0][end:]), beliefs(runs[1][end:]))


def test_a_late_cue_is_learned_from_and_one_too_late_is_not():
    decoder, learner = learning(base_model())
    decoder.push(SESSION.samples[: 30 * RATE])
    learner.mark("left", 2.0)
    learner.mark("RIGHT", 20.0)
    decoder.push(SESSION.samples[30 * RATE : 31 * RATE])
    assert learner.trials == {"left": 0, "right": 1}


def test_what_was_learned_can_be_saved_restored_and_rolled_back():
    model = ignorant()
    decoder, learner = learning(model)
    list(decode(decoder, SESSION, learner.mark))
    saved = learner.to_model()
    saved.verify()
    assert (saved.manifest.scores, saved.manifest.provenance.base) == (None, model.ref)
    assert evaluate(saved, [LATER]).scores.accuracy > 0.8

    restarted, successor = learning(model)
    successor.restore(learner.state())
    np.testing.assert_array_equal(restarted.head.weight, decoder.head.weight)
    with pytest.raises(InputError, match="does not fit"):
        successor.restore({"features": np.zeros((1, 3)), "labels": np.zeros(1)})

    learner.rollback()
    assert not decoder.head.weight.any()
    with pytest.raises(ConflictError, match="Nothing has been learned"):
        learner.to_model()


def test_a_base_model_is_adapted_from_a_few_trials():
    base, few = ignorant(), simulate_recording(day=2, trials=8, channels=CHANNELS)
    adapted = train([few], base.recipe, base=base)
    np.testing.assert_array_equal(adapted.tensors["bimap.0"], base.tensors["bimap.0"])
    assert adapted.manifest.provenance.base == base.ref
    assert evaluate(adapted, [LATER]).scores.accuracy > 0.8


def test_a_trial_without_an_answer_counts_as_wrong():
    samples = LATER.samples.copy()
    samples[8 * RATE : 12 * RATE] = np.nan
    scores = evaluate(base_model(), [replace(LATER, samples=samples)]).scores
    assert (scores.trials, scores.abstained, np.sum(scores.confusion)) == (12, 1, 11)
    assert scores.accuracy == np.trace(scores.confusion) / 12


def test_a_trials_answer_uses_nothing_after_its_end():
    samples = LATER.samples.copy()
    samples[round((LATER.markers[5].time + 3.5) * RATE) + 1 :] *= -3
    ours, theirs = (evaluate(base_model(), [r]) for r in (LATER, replace(LATER, samples=samples)))
    np.testing.assert_array_equal(ours.answers[2].logits, theirs.answers[2].logits)


def test_one_class_alone_cannot_beat_chance():
    result = evaluate(base_model(), [LATER], events={"left": "left"})
    assert not result.scores.above_chance
    assert "No trial is of class right" in result.notes[-1]


def test_control_is_counted_from_the_decisions():
    result = evaluate(base_model(), [SESSION])
    decisions = [p for p in base_model().stream().push(SESSION.samples) if p.decision]
    since_cue = (np.array([p.time for p in decisions]) - 2) % 6
    control = result.control
    assert control.false_activations_per_min * control.rest_s / 60 == pytest.approx(
        np.sum(since_cue > 5.5)
    )
    assert 0.5 < control.time_to_decision_s < 3.5
    commands = result.scores.commands
    sent = commands.hits + commands.wrong + commands.false
    bits = sent * bits_per_trial(commands.hits / sent, 2)
    assert control.itr_bits_per_min == pytest.approx(60 * bits / SESSION.duration_s, rel=0.03)


def test_information_transfer():
    assert bits_per_trial(1, 4) == 2
    assert bits_per_trial(0.8, 2) == pytest.approx(0.2781, abs=1e-4)
    assert bits_per_trial(0.3, 2) == 0


def test_a_learner_lets_old_windows_go_even_if_the_stamps_stand_still():
    decoder, held, samples = base_model().stream(), [], base_signal(40)
    CueLearner(base_model(), decoder)
    decoder.observers.append(lambda scored: held.append(weakref.ref(scored.features)))
    decoder.push(samples, np.zeros(len(samples)))
    gc.collect()
    assert len(held) > 900
    assert sum(each() is not None for each in held) < 400
