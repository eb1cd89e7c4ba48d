"""A new model's rest level and command scores, from signal that it was not fitted to."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.io.recording import Recording
from rtspd.paradigms.base import Trial
from rtspd.paradigms.commands import REST_TENSOR, measure_rest
from rtspd.registry.manifest import Manifest
from rtspd.registry.model import Model
from rtspd.training.commands import Cue, CuedRun, answered_spans, at_rest, cues_of, score_commands
from rtspd.training.replay import Replay


class Trace(NamedTuple):
    """All the answers to one recording."""

    times: Array
    logits: Array
    cues: Sequence[Cue]


class HeldOutLogits:
    """Pieces each recording together from the folds of a cross-validation.

    A window is taken from the fold that held out the trial nearest to it.
    """

    def __init__(self, recordings: Sequence[Recording], trials: Sequence[Sequence[Trial]]) -> None:
        self._recordings, self._trials = recordings, trials
        self._pieces: dict[int, list[tuple[Array, Array]]] = defaultdict(list)

    def add(self, model: Model, run: int, held_out: Sequence[int], replayed: Replay) -> None:
        recipe = model.recipe
        valid = [number for number, trial in enumerate(self._trials[run]) if not trial.rejection]
        onsets = np.array([self._trials[run][number].onset for number in valid])
        middles = onsets + np.mean(recipe.trial_s) + recipe.window_s / 2
        nearest = np.take(valid, np.searchsorted((middles[1:] + middles[:-1]) / 2, replayed.times))
        own = np.isin(nearest, held_out)
        # A head grows with its trials and is then calibrated, so logits are kept free of its size.
        self._pieces[run].append((replayed.times[own], replayed.logits[own] / _size(model)))

    def with_commands(self, model: Model) -> Model:
        """The finished model, with its rest level and with command scores."""
        manifest, traces = model.manifest, []
        for run, pieces in self._pieces.items():
            times, logits = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
            order, cues = np.argsort(times), command_cues(manifest, self._recordings[run])
            traces.append(Trace(times[order], logits[order] * _size(model), cues))
        if manifest.scores is None or (rest := rest_of(manifest, traces)) is None:
            return model
        if not manifest.scores.above_chance:  # Whatever rise there was may be luck.
            rest[2] = 0
        model = replace(model, tensors=model.tensors | {REST_TENSOR: rest})
        n_commands = len(model.recipe.evidence.commands(model.classes))
        commands = score_commands([_decided(model, trace) for trace in traces], n_commands)
        scores = manifest.scores.model_copy(update={"commands": commands})
        return replace(model, manifest=manifest.model_copy(update={"scores": scores}))


def command_cues(manifest: Manifest, recording: Recording) -> list[Cue]:
    recipe, classes = manifest.recipe, manifest.classes
    commands = [classes[k] for k in recipe.evidence.commands(classes)]
    return cues_of(recording.markers, manifest.cues(), commands, recipe.trial_s[1])


def rest_of(manifest: Manifest, traces: Sequence[Trace]) -> Array | None:
    """The `REST_TENSOR` for a model that answers like this. None if it answered no command."""
    recipe, resting, efforts, labels = manifest.recipe, [], [], []
    for times, answered, cues in traces:
        # A lean to one command belongs to that fold and that recording, and does not carry over.
        logits = answered.copy()
        if len(logits) and (commands := recipe.evidence.commands(manifest.classes)):
            logits[:, commands] -= logits[:, commands].mean(axis=0) - logits[:, commands].mean()
        resting.append(logits[at_rest(times, cues)])
        for label, start, end in cues:
            risen = min(start + recipe.trial_s[0] + recipe.window_s, end - 2 * recipe.hop_s)
            efforts.append(logits[(times >= risen) & (times <= end)])
            labels += [manifest.classes.index(label)] * len(efforts[-1])
    if not labels:
        return None
    rest = np.concatenate(resting)
    return measure_rest(rest, len(rest) * recipe.hop_s, np.concatenate(efforts), np.array(labels))


def _decided(model: Model, trace: Trace) -> CuedRun:
    recipe = model.recipe
    rule = model.paradigm.decision_rule(recipe.evidence, model.classes, model.tensors)
    decisions = [
        (time, decision)
        for time, logits in zip(trace.times.tolist(), trace.logits, strict=True)
        if (decision := rule.add(logits, recipe.hop_s, None, time))
    ]
    return CuedRun(trace.cues, decisions, answered_spans(trace.times, recipe.hop_s))


def _size(model: Model) -> float:
    weight = model.tensors["head.weight"]
    return max(float(np.linalg.norm(weight - weight.mean(axis=0))), 1e-12)
