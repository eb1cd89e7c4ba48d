"""SSVEP, P300, matrices and the scikit-learn estimator."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import rtspd
from rtspd.errors import InputError
from rtspd.io.simulator import simulate_recording
from rtspd.registry.modelfile import dump_model, parse_model
from rtspd.training.replay import decode
from tests.support.signals import CHANNELS, RATE, assert_same, base_signal, split

SYMBOLS = "abcdef"


def speller(seed, flashes=360, attended="c", shown=SYMBOLS):
    """Simulated: a flash every 0.3 s, and a parietal wave after each flash of `attended`."""
    rng = np.random.default_rng(seed)
    symbols = [
        s for _ in range(flashes // len(shown)) for s in rng.permutation(list(shown)).tolist()
    ]
    samples = rng.standard_normal(((flashes + 12) * 75, 8))
    wave = np.outer(np.exp(-(((np.arange(200) - 80) / 20) ** 2)), np.linspace(0, 0.3, 8))
    markers = tuple(rtspd.Marker(1 + 0.3 * number, s) for number, s in enumerate(symbols))
    for time, symbol in markers:
        samples[round(time * RATE) :][:200] += wave * (symbol == attended)
    return rtspd.Recording(samples, np.arange(len(samples)) / RATE, CHANNELS, RATE, markers=markers)


@cache
def p300_model():
    events = {symbol: "target" if symbol == "c" else "other" for symbol in SYMBOLS}
    recipe = rtspd.load_recipe("p300", {"reduction": {"size": 2}, "evidence": {"threshold": 0.99}})
    return parse_model(dump_model(rtspd.train([speller(0)], recipe, events)))


def test_p300_answers_each_marker_and_finds_the_attended_stimulus():
    recording = speller(1, attended="e")
    predictions = list(decode(p300_model().stream(), recording))
    assert [p.stimulus for p in predictions] == [marker.label for marker in recording.markers]
    assert {p.decision for p in predictions} == {None, "e"}
    in_volts = replace(recording, samples=recording.samples * 1e-6)
    assert_same(list(decode(p300_model().stream(), in_volts)), predictions)


@pytest.mark.parametrize("delay_s", [-0.5, 1.0, 3.0])
def test_early_and_late_markers_give_the_same_epochs(delay_s):
    recording = speller(1, flashes=60)
    decoder, waiting, predictions = p300_model().stream(), list(recording.markers[:40]), []
    for chunk in split(np.arange(len(recording.samples)), [7]):
        while waiting and waiting[0].time + delay_s <= recording.timestamps[chunk[0]]:
            time, label = waiting.pop(0)
            decoder.mark(label, time)
        predictions += decoder.push(recording.samples[chunk], recording.timestamps[chunk])
    assert_same(predictions, list(decode(p300_model().stream(), recording))[:40])


def test_a_marker_older_than_the_buffer_gets_no_answer():
    decoder, samples = p300_model().stream(), speller(1).samples
    decoder.push(samples[:5000])
    decoder.mark("a", 1.0)
    [late] = decoder.push(samples[5000:5010])
    assert (late.status, late.stimulus, late.label) == ("bad_signal", "a", None)


def test_p300_on_another_day_of_a_real_headband_at_any_rate(data):
    def day(number):
        return [rtspd.read_recording(p) for p in sorted(data.glob(f"p300/day{number}-*"))[:4]]

    def at(rate, run):
        samples = resample_poly(run.samples, rate, 256, padtype="line")
        rows = np.arange(len(samples)) * 256 / rate
        stamps = np.interp(rows, np.arange(len(run.samples)), run.timestamps)
        return replace(run, samples=samples, timestamps=stamps, sample_rate=rate)

    model = rtspd.train(day(1), rtspd.load_recipe("p300"), {"1": "other", "2": "target"})
    runs = day(2)
    own = rtspd.evaluate(model, runs).scores.auc
    assert own > 0.65
    for rate in (200, 512):
        other = rtspd.evaluate(model, [at(rate, run) for run in runs]).scores.auc
        assert other == pytest.approx(own, abs=0.02)


@pytest.mark.parametrize(
    "events",
    [{"no": "other", "yes": "target"}, {"no": "no", "yes": "yes"}, {"yes": "yes", "no": "no"}],
)
def test_p300_knows_its_target_among_two_stimuli_shown_equally_often(events):
    both = ("yes", "no")
    model = rtspd.train([speller(0, 200, "yes", both)], rtspd.load_recipe("p300"), events)
    loaded = parse_model(dump_model(model))
    for attended in both:
        decided = [p.decision for p in decode(loaded.stream(), speller(1, 120, attended, both))]
        assert decided.count(attended) >= 5
        assert decided.count(attended) > 0.9 * len([*filter(None, decided)])


def test_a_p300_model_that_stores_no_target_takes_its_rarer_class():
    model, recording = p300_model(), speller(1, attended="e")
    old = replace(model, tensors={k: v for k, v in model.tensors.items() if k != "target"})
    old.verify()
    assert {p.decision for p in decode(old.stream(), recording)} == {None, "e"}


def test_a_stray_marker_blocks_no_decision():
    recording = speller(1, attended="e")
    strays = (rtspd.Marker(0.5, "start"), rtspd.Marker(30.1, "hello"))
    plain, strayed = (
        [p.decision for p in decode(p300_model().stream(), each) if p.decision]
        for each in (recording, replace(recording, markers=recording.markers + strays))
    )
    assert set(strayed) == {"e"}
    assert len(strayed) >= len(plain) - 1


def test_ssvep_takes_its_bands_from_the_class_names(data):
    first, second = (rtspd.read_recording(data / f"ssvep/s03-r{run}_raw.fif") for run in (1, 2))
    events = {"1": "rest", "2": "13Hz", "3": "21Hz", "4": "17Hz"}
    model = rtspd.train([first], rtspd.load_recipe("ssvep"), events)
    loaded = parse_model(dump_model(model))
    assert np.mean(loaded.recipe.filters.bands, axis=1) == pytest.approx([13, 17, 21, 26, 34, 42])
    assert rtspd.evaluate(loaded, [second]).scores.accuracy > 0.7
    predictions = loaded.stream(second.channels).push(second.samples)
    assert_same(predictions, model.stream(second.channels).push(second.samples), 0)
    assert {p.decision for p in predictions} == {None, "13Hz", "17Hz", "21Hz"}


def scans(count=24):
    """Covariances of 40 regions over 30 volumes; in class 1 the first eight move together."""
    rng, labels = np.random.default_rng(0), np.arange(count) % 2
    series = rng.standard_normal((count, 40, 30))
    series[:, :8] += labels[:, None, None] * rng.standard_normal((count, 1, 30))
    return series @ series.mT, labels


def test_matrices_need_no_stream():
    matrices, labels = scans()
    recipe = rtspd.load_recipe("connectivity")
    model = rtspd.train_on_matrices(matrices[:16], [str(k) for k in labels[:16]], recipe)
    loaded = parse_model(dump_model(model))
    ours, theirs = (each.predictor().from_covariances(matrices[16:]) for each in (loaded, model))
    assert_same(ours, theirs, 0)
    assert [p.label for p in ours] == [str(k) for k in labels[16:]]
    with pytest.raises(InputError, match="takes matrices"):
        loaded.stream()


def trials():
    recording = simulate_recording(trials=24, channels=CHANNELS)
    cues = [marker for marker in recording.markers if marker.label != "rest"]
    cut = [recording.samples[round((time + 0.5) * RATE) :][: 3 * RATE].T for time, _ in cues]
    return np.array(cut), np.array([label for _, label in cues])


@pytest.mark.parametrize("kind", ["array", "epochs", "matrices"])
def test_the_estimator_works_in_cross_validation(kind):
    (X, y), estimator = trials(), rtspd.RecipeClassifier(sample_rate=RATE)
    if kind == "epochs":
        X = mne.EpochsArray(X * 1e-6, mne.create_info(list(CHANNELS), RATE, "eeg"), verbose="error")
        estimator = rtspd.RecipeClassifier("tangent-lr")
    elif kind == "matrices":
        (X, y), estimator = scans(), rtspd.RecipeClassifier("connectivity")
    assert (
        cross_val_score(estimator, X, y, cv=2, scoring="roc_auc", error_score="raise").min() > 0.9
    )


def test_a_fitted_estimator_is_saved_and_decodes_a_stream(tmp_path):
    X, y = trials()
    estimator = clone(rtspd.RecipeClassifier("mdm", sample_rate=RATE, channels=CHANNELS))
    assert (
        estimator.fit(X, np.where(y == "left", 10, 2)).score(X, np.where(y == "left", 10, 2)) > 0.9
    )
    assert estimator.save("alice", tmp_path).ref == "alice:1"
    decoder = rtspd.load("alice", tmp_path).stream(settings={"recentering": {"mode": "off"}})
    assert decoder.push(base_signal(4, intent="left"))[-1].label == "10"
    with pytest.raises(InputError, match="sample_rate"):
        rtspd.RecipeClassifier().fit(X, y)
