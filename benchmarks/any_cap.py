"""Building the `imagery` starter: class covariances on a full cap, and how a few caps scatter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tasks import HANDS_AND_REST, people, recording
from rtspd.arrays import Array, Tensors
from rtspd.decoders.classifiers.spdnet.any_cap import CLASSES, PEOPLE, AnyCapClassifier
from rtspd.decoders.decoder import Decoder, Scored
from rtspd.decoders.recipe import Recipe, load_recipe
from rtspd.engine.channels import ChannelSettings
from rtspd.engine.logarithm import logarithms
from rtspd.geometry.functions import congruence, diagonal
from rtspd.io.recording import Recording
from rtspd.registry.model import Model
from rtspd.training.examples import checked, collect, intake_for
from rtspd.training.held_out import Trace, command_cues, rest_of
from rtspd.training.plan import outline
from rtspd.training.replay import Answer, decoder_for, replay
from rtspd.training.scoring import score
from rtspd.training.trials import cut_trials

_CYTON = "Fp1 Fp2 C3 C4 P7 P8 O1 O2"
_CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CAPS = {
    "Cyton": _CYTON,
    "Daisy": f"{_CYTON} F7 F8 F3 F4 T7 T8 P3 P4",
    "Unicorn": "Fz C3 Cz C4 Pz PO7 Oz PO8",
    "Crown": "CP3 C3 F5 PO3 PO4 F6 C4 CP4",
    "EPOC": "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    "clinical": _CLINICAL,
    "actiCAP": f"{_CLINICAL} FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6 Oz",
}
SITES = (
    "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 "
    "FT8 T9 T7 C5 C3 C1 Cz C2 C4 C6 T8 T10 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 "
    "P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
)
MEASURED = CAPS | {"C3 Cz C4": "C3 Cz C4", "all 64": SITES}
_RATE = 160.0
_QUICK = {"hop_s": 0.25}
_AXES = np.array([[1.0, 0, 0], [-1, 0, 0], [0, -1, 0]])
"""A head whose logits for left and rest are the two axes themselves."""


class Unseen(NamedTuple):
    """How one person's runs fared on one cap, with a network derived from the other people."""

    traces: list[Trace]
    answers: list[Answer]
    distances: list[float]
    scatters: list[float]


def starter_recipe() -> Recipe:
    classifier = load_recipe("motor-imagery").classifier.model_dump(exclude={"nearest"})
    changes = {
        "name": "imagery",
        "description": "Left hand, right hand and rest, on any cap that covers the hand areas.",
        "filters": {"bands": [[8, 13], [13, 30]]},
        # OAS would shrink by the number of samples, and so differently at each rate.
        "covariance": {"estimator": "fixed", "shrinkage": 0.01},
        "classifier": classifier | {"kind": "any-cap", "sites": SITES.split()},
    }
    return load_recipe("motor-imagery", changes)


def on_cap(run: Recording, sites: str) -> Recording:
    """The recording as a cap with these sites would have made it."""
    picks = list(intake_for(run, sites.split(), run.sample_rate, ChannelSettings()).picks)
    return replace(run, samples=run.samples[:, picks], channels=tuple(sites.split()))


@cache
def class_covariances(paths: tuple[Path, ...]) -> Array:
    """One person's (classes, bands, entries), with each run brought to the same power."""
    recipe, sites, windows, labels = starter_recipe(), SITES.split(), [], []
    for run in map(recording, paths):
        trials = cut_trials(run, HANDS_AND_REST, recipe.trial_s)
        found = collect(recipe, intake_for(run, sites, _RATE, ChannelSettings()), run, trials, 0)
        cued = [example for example in checked(recipe, sites, found) if example.label]
        covariances = np.stack([example.moments.covariance for example in cued])
        windows += list(covariances / np.median(diagonal(covariances).mean(axis=(1, 2))))
        labels += [str(example.label) for example in cued]
    means = np.stack([np.array(windows)[np.isin(labels, label)].mean(axis=0) for label in CLASSES])
    return means[..., *np.triu_indices(len(sites))].astype(np.float32)


@cache
def unseen(person: int, cap: str) -> Unseen:
    everyone, sites = people(), MEASURED[cap]
    others = [runs for number, runs in enumerate(everyone) if number != person]
    recipe = starter_recipe().updated(_QUICK | {"gate": {"enabled": False}})
    model = _assemble(recipe, others, {cap: _first_guess(recipe, sites)})
    result = Unseen([], [], [], [])
    for run in (on_cap(recording(path), sites) for path in everyone[person]):
        decoder = decoder_for(model, run)

        decoder.observers.append(partial(_note, result, decoder))
        replayed = replay(decoder, run, cut_trials(run, HANDS_AND_REST, recipe.trial_s))
        result.answers.extend(replayed.answers)
        cues = command_cues(model.manifest, run)
        result.traces.append(Trace(replayed.times, replayed.logits, cues))
    return result


def build(numbers: Sequence[int], caps: Sequence[str] = tuple(MEASURED)) -> Model:
    """The starter from these people alone, measured on `caps`."""
    recipe, everyone = starter_recipe(), [people()[number] for number in numbers]
    table = {cap: _measured([unseen(number, cap) for number in numbers]) for cap in caps}
    model = _assemble(recipe, everyone, table)
    if "all 64" not in caps:
        return model
    answers = [answer for number in numbers for answer in unseen(number, "all 64").answers]
    method = "left against right on all 64 sites, with each person held out in turn"
    scores = score([each for each in answers if each.label < 2], len(CLASSES), method, [0, 1])
    return replace(model, manifest=model.manifest.model_copy(update={"scores": scores}))


def _note(result: Unseen, decoder: Decoder, scored: Scored) -> None:
    result.distances.append(scored.distance)
    if decoder.seq % 5 == 0:
        tangent = logarithms(congruence(scored.usable.matrix, decoder.recentering.whitener))
        result.scatters.append(float(np.vdot(tangent, tangent)))


def _measured(results: Sequence[Unseen]) -> Tensors:
    """One cap's row of each `caps.*` tensor."""
    answers = [answer for result in results for answer in result.answers]
    logits = np.concatenate([answer.logits for answer in answers])
    labels = np.concatenate([np.full(len(each.logits), each.label) for each in answers])
    axes = logits[:, ::2] * [1, -1]
    means = np.stack([axes[labels == k].mean(axis=0) for k in range(len(CLASSES))])
    variance = (axes - means[labels]).var(axis=0)
    # Linear discriminant analysis on the two axes, with the hands as each other's mirror image.
    means[:, 0] = _AXES[:, 0] * (means[0, 0] - means[1, 0]) / 2
    means[:2, 1] = means[:2, 1].mean()
    head = np.column_stack([means / variance, -0.5 * (means**2 / variance).sum(axis=1)])

    traces = [
        trace._replace(logits=(trace.logits[:, ::2] * [1, -1]) @ head[:, :2].T + head[:, 2])
        for result in results
        for trace in result.traces
    ]
    rest = rest_of(outline(starter_recipe().updated(_QUICK), ["Cz"], _RATE, CLASSES), traces)
    assert rest is not None
    rest[:, :2] = rest[:, :2].mean(axis=1, keepdims=True)
    hands = score([answer for answer in answers if answer.label < 2], len(CLASSES), "", [0, 1])
    distances = [np.log(result.distances) for result in results]
    return {
        "head": head,
        "rest": rest,
        "accuracy": np.array(hands.accuracy),
        "gate": np.array([np.mean([f(each) for each in distances]) for f in (np.mean, np.std)]),
        "scatter": np.median(np.concatenate([result.scatters for result in results])),
    }


def _first_guess(recipe: Recipe, sites: str) -> Tensors:
    """A row to measure the true one with. Its scatter is that of Gaussian noise."""
    n = len(_classifier(recipe).usable(sites.split()))
    samples = [2 * (high - low) * recipe.window_s for low, high in recipe.filters.bands]
    return {
        "head": _AXES,
        "rest": np.outer([0.0, 1e6, 0.0], np.ones(len(CLASSES))),
        "accuracy": np.array(0.5),
        "gate": np.ones(2),
        "scatter": np.array(sum(n * (n + 1) / each for each in samples)),
    }


def _assemble(
    recipe: Recipe, everyone: Sequence[Sequence[Path]], table: Mapping[str, Tensors]
) -> Model:
    classifier, rows = _classifier(recipe), list(table.values())
    tensors = {f"caps.{name}": np.stack([row[name] for row in rows]) for name in rows[0]}
    used = [classifier.usable(MEASURED[cap].split()) for cap in table]
    tensors["caps.sites"] = np.array([np.isin(classifier.sites, each) for each in used], float)
    tensors[PEOPLE] = np.stack([class_covariances(tuple(runs)) for runs in everyone])
    tensors |= classifier.derive(recipe, tensors, used[-1], len(used) - 1)
    sources = [path.name for runs in everyone for path in runs]
    manifest = outline(recipe, used[-1], _RATE, CLASSES, sources, events=HANDS_AND_REST)
    return Model(
        manifest, {name: np.ascontiguousarray(t) for name, t in tensors.items()}, "imagery"
    )


def _classifier(recipe: Recipe) -> AnyCapClassifier:
    assert isinstance(recipe.classifier, AnyCapClassifier)
    return recipe.classifier
