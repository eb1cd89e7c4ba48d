import numpy as np
import pytest

import rtspd
from rtspd.engine.channels import ChannelSettings
from rtspd.errors import ChannelError, InputError, ModelFileError
from rtspd.io.simulator import SimulatedParticipant, simulate_recording
from rtspd.registry.modelfile import dump_model, parse_model
from rtspd.training.learning import CueLearner
from rtspd.training.replay import decode, decoder_for

CYTON = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
CROWN = ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"]
HANDS = {"left": "left", "right": "right"}


@pytest.fixture
def starter():
    return rtspd.load("imagery")


def table(predictions):
    return np.array([list(p.probabilities.values()) for p in predictions if p.probabilities])


@pytest.mark.parametrize(("cap", "rate"), [(CYTON, 250), (CROWN, 128), (["C3", "C4"], 1000)])
def test_it_reads_a_simulated_person_on_any_cap_at_its_own_rate(starter, cap, rate):
    run = simulate_recording(trials=12, channels=cap, sample_rate=rate)
    result = rtspd.evaluate(starter, [run], events=HANDS)
    assert result.scores.chance == 0.5
    assert result.scores.accuracy > 0.8
    assert not any("Resampled" in note for note in result.notes)


def test_it_names_its_sites_and_the_accuracy_to_expect(starter):
    report = starter.stream(["counter", "EEG C4-REF", "c3", "T3", "", "AccX"], 250).report()
    assert report["channels"] == {"T7": "T3", "C3": "c3", "C4": "EEG C4-REF"}
    [note] = report["notes"]
    assert "3 sites: T7, C3, C4" in note
    assert "% of trials right" in note


def test_the_order_of_the_channels_and_their_unit_change_nothing(starter):
    samples = SimulatedParticipant(channels=CROWN).generate(2000, "left")
    plain = starter.stream(CROWN, 250).push(samples)
    other = starter.stream(CROWN[::-1], 250).push(1e-6 * samples[:, ::-1])
    np.testing.assert_allclose(table(other), table(plain), atol=1e-6)


def test_a_mirrored_head_swaps_the_hands(starter):
    samples = SimulatedParticipant(channels=CYTON).generate(2000, "left")
    mirrored = ["Fp2", "Fp1", "C4", "C3", "P8", "P7", "O2", "O1"]
    plain, swapped = (table(starter.stream(cap, 250).push(samples)) for cap in (CYTON, mirrored))
    np.testing.assert_allclose(swapped[:, [1, 0, 2]], plain, atol=1e-6)


@pytest.mark.parametrize(
    ("cap", "message"),
    [
        (["TP9", "AF7", "AF8", "TP10"], r"near the hand areas.*--recipe p300"),
        (["C3", "Cz", "O2"], "one of the hand areas"),
        ([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)], "no 10-20 site near"),
        (["Ch1", "Ch2"], "--cap"),
    ],
)
def test_a_cap_that_cannot_work_is_refused_with_a_way_out(starter, cap, message):
    with pytest.raises(ChannelError, match=message):
        starter.stream(cap, 256)


def test_a_rate_below_its_bands_is_refused(starter):
    with pytest.raises(InputError, match="above 60 Hz"):
        starter.stream(CYTON, 50)


def test_one_window_gets_the_answer_of_the_model_for_its_cap(starter):
    window = SimulatedParticipant(channels=CROWN).generate(500)
    fixed = starter.for_cap(CROWN, 250, ChannelSettings())
    assert fixed.for_cap(CROWN, 250) is fixed
    ours, theirs = (
        model.predictor().from_samples([window], channels=CROWN, sample_rate=250)[0]
        for model in (starter, fixed)
    )
    assert ours.status == "ok"
    assert ours.probabilities == theirs.probabilities


def test_what_it_learns_is_saved_as_an_ordinary_model_with_the_persons_rest(starter):
    run = simulate_recording(trials=20, channels=CROWN, sample_rate=128)
    decoder = decoder_for(starter, run)
    learner = CueLearner(starter, decoder)
    list(decode(decoder, run, learner.mark))
    assert learner.trials == {"left": 10, "right": 10, "rest": 20}
    saved = parse_model(dump_model(learner.to_model()))
    saved.verify()
    assert (sorted(saved.channels), saved.sample_rate) == (sorted(CROWN), 128)
    assert not np.allclose(saved.tensors["rest_odds"], decoder.blueprint.tensors["rest_odds"])


def test_as_a_base_it_keeps_its_rest_class_without_trials_of_it(starter):
    run = simulate_recording(trials=8, channels=CROWN, sample_rate=128)
    adapted = rtspd.train([run], starter.recipe, HANDS, base=starter)
    adapted.verify()
    assert adapted.classes == ["left", "right", "rest"]
    assert adapted.manifest.scores.commands.cues == 8
    base = starter.for_cap(CROWN, 128).tensors["head.weight"][2]
    assert np.corrcoef(adapted.tensors["head.weight"][2], base)[0, 1] == pytest.approx(1)


def test_a_file_whose_statistics_do_not_fit_is_refused(starter):
    tensors = starter.tensors | {"people": starter.tensors["people"][..., :-1]}
    with pytest.raises(ModelFileError, match="people"):
        rtspd.Model(starter.manifest, tensors).verify()
