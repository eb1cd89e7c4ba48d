"""The six architectures, trained here on simulated recordings."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from rtspd.decoders.classifiers.zoo import networks as weights
from rtspd.decoders.classifiers.zoo.networks import build_network
from rtspd.decoders.classifiers.zoo.settings import Shape
from rtspd.decoders.recipe import load_recipe
from rtspd.engine.channels import ChannelSettings
from rtspd.errors import InputError, ModelFileError, SettingsError, UnavailableError
from rtspd.registry.model import Model
from rtspd.registry.modelfile import dump_model, parse_model
from rtspd.training.examples import collect, intake_for
from rtspd.training.fitting import fit, train
from rtspd.training.plan import plan
from rtspd.training.trials import cut_trials
from tests.support.backends import needs_cuda
from tests.support.models import EVENTS, simulated_recording
from tests.support.sessions import Lab, assert_same_answers

pytest.importorskip("spd_learn")

RECIPES = ["tsmnet", "tensorcspnet", "matt", "green", "eegspdnet", "phasespdnet"]
SMALL = {"window_s": 1.0, "trial_s": [1.0, 2.0], "hop_s": 0.5, "reduction": {"size": 6}}


def fitted(name, changes=None, recording=None, **classifier):
    """A model that was fitted once, with no cross-validation."""
    recording, naming = recording or simulated_recording(), ChannelSettings()
    recipe = load_recipe(name, SMALL | {"classifier": {"epochs": 2} | classifier} | (changes or {}))
    manifest = plan([recording], recipe, EVENTS, naming)
    intake = intake_for(recording, manifest.channels, manifest.sample_rate, naming)
    trials = cut_trials(recording, EVENTS, recipe.trial_s)
    return Model(manifest, fit(manifest, collect(manifest.recipe, intake, recording, trials, 0)))


trained = cache(fitted)


def decoded(model, scale=1.0, device="cpu"):
    decoder = model.stream(settings={"device": device})
    answers = decoder.push(scale * simulated_recording(day=2).samples[:1000])
    return np.array([each.probabilities["left"] for each in answers if each.label])


@pytest.mark.parametrize("name", RECIPES)
def test_a_trained_model_decodes_alike_after_saving_and_in_any_unit(name):
    expected = decoded(model := trained(name))
    assert len(expected) >= 5
    assert np.ptp(expected) > 1e-3
    loaded = parse_model(dump_model(model))
    loaded.verify()
    assert_array_equal(decoded(loaded), expected)
    assert_allclose(decoded(loaded, scale=1e-6), expected, atol=1e-5)


def test_each_architecture_is_swapped_into_a_session_and_answers_as_offline(tmp_path):
    samples = simulated_recording(day=2).samples[:1000]
    fixed = {"recentering": {"mode": "off"}, "gate": {"enabled": False}}
    with Lab(tmp_path) as lab:
        models = [lab.registry.add(name, trained(name)) for name in RECIPES]
        session = lab.start(model=models[0].ref, stale_after_s=600, **fixed)
        for number, model in enumerate(models):
            session.change(model=model.ref)
            # After a gap, the window holds nothing of the previous model's signal.
            stamps = 100 * number + np.arange(len(samples)) / model.sample_rate
            offline = model.stream(settings=fixed).push(samples, stamps)
            assert_same_answers(session.push_samples(samples, stamps), offline, atol=1e-5)


@pytest.mark.parametrize("device", [pytest.param("cuda", marks=needs_cuda)])
@pytest.mark.parametrize("name", RECIPES)
def test_a_gpu_decodes_as_the_cpu_does(name, device):
    assert trained(name).predictor(device).device == device
    assert_allclose(decoded(trained(name), device=device), decoded(trained(name)), atol=1e-3)


def test_cross_validated_training_learns():
    recipe = load_recipe("phasespdnet", {"hop_s": 1.0, "classifier": {"epochs": 15}})
    assert train([simulated_recording(trials=24)], recipe, EVENTS).manifest.scores.above_chance


def test_training_is_seeded_and_leaves_the_global_generator_alone():
    before = torch.get_rng_state()
    assert_array_equal(decoded(fitted("green")), decoded(trained("green")))
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("name", RECIPES)
def test_an_average_reference_trains_and_decodes(name):
    recording = simulated_recording()
    samples = recording.samples - recording.samples.mean(axis=1, keepdims=True)
    model = fitted(name, {"reduction": {"method": "off"}}, replace(recording, samples=samples))
    assert model.stream().push(samples[:500])[-1].status == "ok"


def test_greens_wavelets_lie_in_the_pass_band():
    recipe = load_recipe("green")
    wavelets = build_network(recipe, recipe.classifier, Shape(1, 4, 1000, 2, 500.0)).conv_layers[0]
    assert wavelets.sfreq == 500
    assert ((2**wavelets.foi > 8) & (2**wavelets.foi < 30)).all()


@pytest.mark.parametrize("name", ["tsmnet", "eegspdnet"])
def test_a_window_that_the_network_cannot_answer_does_not_spoil_its_batch(name):
    predictor, signal = trained(name).predictor(), simulated_recording().samples
    windows = [signal[:500], signal[500:1000]]
    expected = predictor.from_samples(windows)[1].probabilities
    gains, usual = iter([np.nan]), predictor._backend._gain
    first_level = cache(lambda level: next(gains, None) or usual(level))
    predictor._backend._gain = first_level
    spoiled, sound = predictor.from_samples(windows)
    assert (spoiled.status, spoiled.probabilities) == ("bad_signal", None)
    assert sound.probabilities == pytest.approx(expected, abs=1e-5)


def test_a_covariance_is_refused_by_a_model_that_reads_samples():
    model = trained("tsmnet")
    with pytest.raises(InputError, match="Send samples"):
        model.predictor().from_covariances(model.tensors["covariance"])


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    model = trained("tsmnet")
    monkeypatch.setitem(sys.modules, "spd_learn", None)
    for attempt in (model.verify, lambda: fitted("matt")):
        with pytest.raises(UnavailableError, match=r'pip install "\.\[zoo\]"'):
            attempt()


@pytest.mark.parametrize(
    "network", [{"architecture": "os.system"}, {"n_temp_filters": 10**9}, {"device": "cuda"}]
)
def test_a_recipe_names_only_known_architectures_and_bounded_arguments(network):
    with pytest.raises(SettingsError, match="network"):
        load_recipe("tsmnet", {"classifier": {"network": network}})


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("tensorcspnet", {"network": {"sizes": [1024], "tcn_channels": 1024}}, "too large"),
        ("green", {"network": {"kernel_width_s": 5}}, "do not fit"),
        ("eegspdnet", {"network": {"filter_time_length": 1000}}, "Lengthen window_s"),
        ("eegspdnet", {"network": {"bimap_sizes": [8, 3]}}, "Lower bimap_sizes"),
        ("tsmnet", {"changes": {"covariance": {"correlation": True}}}, "correlation off"),
        ("eegspdnet", {"learning_rate": 1e30}, "diverged"),
    ],
)
def test_settings_that_cannot_work_are_explained(name, changes, message):
    with pytest.raises(SettingsError, match=message):
        fitted(name, **changes)


@pytest.mark.parametrize(
    ("name", "tensor"),
    [
        ("network.head.weight", None),
        ("network.head.weight", np.zeros((2, 3))),
        ("network.spdbnorm.running_var", np.ones((3, 1, 1))),
        ("network.spdbnorm.running_var", -np.ones((1, 1))),
        ("zoo.samples", np.array([1e9])),
        ("zoo.level", np.ones(1)),
    ],
)
def test_tensors_that_do_not_fit_are_refused(name, tensor):
    model = trained("tsmnet")
    tensors = {key: t for key, t in (model.tensors | {name: tensor}).items() if t is not None}
    with pytest.raises(ModelFileError):
        Model(model.manifest, tensors).verify()


def test_a_loaded_network_has_no_parametrization_left_to_compute():
    model = trained("tsmnet")
    network = weights.from_tensors(model.recipe, model.recipe.classifier, model.tensors)
    assert not any("parametrizations" in name for name in network.state_dict())
