"""Networks that were trained outside rtspd, on simulated signal in microvolts."""

from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import signal
from torch import nn

from rtspd.errors import InputError
from rtspd.registry.modelfile import dump_model, parse_model
from rtspd.training.zoo_import import from_spd_learn
from tests.support.models import simulated_recording

models = pytest.importorskip("spd_learn.models")
functional = pytest.importorskip("spd_learn.functional")

RATE, LENGTH, CHANNELS = 250, 250, 6
ENDS = range(500, 4500, 250)
ONE_BAND, TWO_BANDS = ((8, 30),), ((8, 13), (13, 30))
LABELS = np.arange(len(ENDS)) % 2
CASES = {
    "SPDNet": {"subspacedim": 4, "cov_method": functional.sample_covariance, "threshold": None},
    "SPDNet on covariances": {"input_type": "cov", "subspacedim": 4, "upper": False},
    "TSMNet": {"n_temp_filters": 2, "n_spatiotemp_filters": 8, "n_bimap_filters": 5},
    "TensorCSPNet": {"n_freqs": 2, "n_patches": 3, "dims": (6, 8, 8, 4), "use_mlp": True},
    "MAtt": {"n_patches": 3},
    "Green": {"sfreq": RATE, "n_freqs_init": 3, "oct_min": 3, "oct_max": 5, "bi_out": [4]},
    "Green crossed": {
        "n_freqs_init": 2,
        "pool_method": functional.cross_covariance,
        "hidden_dim": None,
        "dropout": None,
        "logref": "identity",
        "dtype": torch.float64,
    },
    "EEGSPDNet": {"n_filters": 2, "bimap_sizes": (2, 2), "final_layer_drop_prob": 0.2},
    "PhaseSPDNet": {"order": 2, "lag": 3, "subspacedim": 5},
}


def raw():
    return simulated_recording().samples[: ENDS[-1], :CHANNELS]


def cut(case):
    """The user's own preparation: causal filters, then windows."""
    bands = TWO_BANDS if case == "TensorCSPNet" else ONE_BAND
    bank = [signal.butter(4, band, "bandpass", fs=RATE, output="sos") for band in bands]
    filtered = np.stack([signal.sosfilt(each, (raw() - raw()[0]).T) for each in bank])
    trials = np.stack([filtered[..., end - LENGTH : end] for end in ENDS])
    if "covariances" in case:
        return np.stack([np.cov(trial[0], bias=True) for trial in trials]), bands
    return trials if len(bands) > 1 else trials[:, 0], bands


def build(case):
    torch.manual_seed(0)
    return getattr(models, case.split()[0])(n_chans=CHANNELS, n_outputs=2, **CASES[case])


def as_tensor(network, trials):
    return torch.tensor(trials).to(next(network.parameters()))


@cache
def trained(case):
    network = build(case)
    optimizer = torch.optim.Adam(network.parameters(), 1e-3)
    for _ in range(3):
        optimizer.zero_grad()
        logits = network(as_tensor(network, cut(case)[0]))
        nn.functional.cross_entropy(logits, torch.tensor(LABELS)).backward()
        optimizer.step()
    return network


def own_probabilities(network, case):
    with torch.no_grad():
        return network.eval()(as_tensor(network, cut(case)[0])).softmax(1).numpy()


def imported(network, case, **changes):
    trials, bands = cut(case)
    arguments = {
        "trials": trials,
        "channels": simulated_recording().channels[:CHANNELS],
        "sample_rate": RATE,
        "bands": bands,
        "classes": ["left", "right"],
        "settings": {"window_s": 1.0, "hop_s": 1.0},
    }
    return from_spd_learn(network, **arguments | changes)


def streamed(model, samples, **settings):
    """The probabilities of the windows at `ENDS`, and the decoder's notes."""
    decoder = model.stream(settings={"gate": {"enabled": False}} | settings)
    answers = decoder.push(samples)[-len(ENDS) :]
    return np.array([list(each.probabilities.values()) for each in answers]), decoder.report()


@pytest.mark.parametrize("case", CASES)
def test_a_saved_import_decodes_as_the_users_forward_pass_in_any_unit(case):
    model = parse_model(dump_model(imported(trained(case), case)))
    expected = own_probabilities(trained(case), case)
    assert np.ptp(expected[:, 0]) > 1e-3
    for scale in (1, 1e-6):
        probabilities, report = streamed(model, scale * raw())
        assert_allclose(probabilities, expected, rtol=0, atol=1e-5)
        assert not report["notes"]


def test_the_users_network_is_left_as_it_was():
    network = trained("TSMNet").train()
    before = {name: tensor.clone() for name, tensor in network.state_dict().items()}
    imported(network, "TSMNet")
    assert all(module.training for module in network.modules())
    torch.testing.assert_close(dict(network.state_dict()), before, rtol=0, atol=0)


def test_a_signal_in_no_known_unit_is_scaled_and_that_is_said():
    model = imported(trained("TSMNet"), "TSMNet")
    (counts, report), (others, _) = streamed(model, 45 * raw()), streamed(model, 25 * raw())
    assert_allclose(counts, others, atol=1e-5)
    assert "unit and gain" in report["notes"][0]


def test_recentering_carries_a_shifted_signal_back_to_the_training_data():
    model = imported(trained("SPDNet"), "SPDNet")
    expected = own_probabilities(trained("SPDNet"), "SPDNet")
    shifted = raw() * [2, 0.5, 1, 2, 0.5, 1]
    off, running = (
        np.abs(streamed(model, shifted, recentering={"mode": mode})[0] - expected)[5:].mean()
        for mode in ("off", "running")
    )
    assert running < off / 2


@pytest.mark.parametrize("last", [nn.LogSoftmax(1), nn.Softmax(1)])
def test_a_torch_wrapper_may_end_in_a_softmax(last):
    model = imported(nn.Sequential(trained("MAtt"), last), "MAtt")
    expected = own_probabilities(trained("MAtt"), "MAtt")
    assert_allclose(streamed(model, raw())[0], expected, rtol=0, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Montage name:FutureWarning")  # Braindecode's, at import.
@pytest.mark.parametrize(
    ("library", "name"), [("skorch", "NeuralNetClassifier"), ("braindecode", "EEGClassifier")]
)
def test_a_fitted_classifier_brings_its_network_and_classes(library, name):
    options = {"max_epochs": 2, "batch_size": 8, "train_split": None, "verbose": 0}
    kind = getattr(pytest.importorskip(library), name)
    wrapper = kind(build("TSMNet"), criterion=nn.CrossEntropyLoss, **options)
    with pytest.raises(InputError, match="has been fitted"):
        imported(wrapper, "TSMNet")
    trials = cut("TSMNet")[0].astype(np.float32)
    model = imported(wrapper.fit(trials, LABELS), "TSMNet", classes=None)
    assert model.classes == ["0", "1"]
    assert_allclose(streamed(model, raw())[0], wrapper.predict_proba(trials), rtol=0, atol=1e-5)


def test_a_wrapper_that_computes_is_refused():
    with pytest.raises(InputError, match="probabilities differ"):
        imported(nn.Sequential(nn.Tanh(), trained("SPDNet")), "SPDNet")


def test_another_kind_of_network_is_refused():
    with pytest.raises(InputError, match="not one of spd-learn's"):
        imported(nn.Linear(2, 2), "SPDNet")


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("TSMNet", {"classes": ["one", "two", "three"]}, "has 2 outputs"),
        ("TSMNet", {"classes": None}, "has 2 outputs"),
        ("TSMNet", {"channels": ["C3"]}, "each channel"),
        ("TSMNet", {"sample_rate": 0}, "sample_rate"),
        ("TSMNet", {"trials": np.ones((4, LENGTH, CHANNELS))}, "cannot take trials"),
        ("TSMNet", {"trials": np.full((4, CHANNELS, LENGTH), np.nan)}, "no NaN"),
        ("SPDNet on covariances", {"settings": None}, "window_s"),
    ],
)
def test_arguments_that_do_not_fit_the_network_are_explained(case, changes, message):
    with pytest.raises(InputError, match=message):
        imported(trained(case), case, **changes)


def test_trials_in_volts_that_reeig_flattens_are_refused():
    with pytest.raises(InputError, match="same answer"):
        imported(trained("PhaseSPDNet"), "PhaseSPDNet", trials=1e-6 * cut("PhaseSPDNet")[0])
