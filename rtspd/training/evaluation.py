"""Scoring a model on recordings, by the path that a live session takes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rtspd.decoders.recipe import Recipe
from rtspd.engine.prediction import Prediction
from rtspd.errors import InputError
from rtspd.io.recording import Recording
from rtspd.paradigms.base import Trial
from rtspd.registry.manifest import Scores
from rtspd.registry.model import Model
from rtspd.training.learning import CueLearner
from rtspd.training.replay import Answer, decoder_for, replay
from rtspd.training.scoring import bits_per_trial, score
from rtspd.training.selections import SelectionRun, run_selections, scores_of
from rtspd.training.trials import cut_trials, describe_markers


@dataclass(frozen=True)
class Control:
    """What the decisions would have been like to steer with. None: nothing to measure it on."""

    decided: int | None = None
    """Trials with a decision between the start and the end of the trial."""
    decision_accuracy: float | None = None
    """Of the first decision in those trials."""
    time_to_decision_s: float | None = None
    """From the cue to that decision; the median."""
    rest_s: float | None = None
    false_activations_per_min: float | None = None
    """Decisions at rest: while the window overlaps no trial, or only one of an idle class."""
    itr_bits_per_min: float | None = None
    """From the trials' accuracy, at the pace of the recordings' cues."""


@dataclass(frozen=True)
class Evaluation:
    classes: list[str]
    scores: Scores
    control: Control
    answers: list[Answer] = field(repr=False)
    """One for each trial, in the order of the recordings."""
    notes: tuple[str, ...] = ()
    """What bears on the result, such as a recording that the model was trained on."""
    files: tuple[tuple[str, Scores], ...] = field(default=(), repr=False)
    """Each recording's name and own scores."""

    def as_dict(self) -> dict[str, Any]:
        files = [
            {"file": name, **scores.model_dump(exclude={"method"})} for name, scores in self.files
        ]
        overall = {"classes": self.classes, **self.scores.model_dump(), **asdict(self.control)}
        return overall | {"files": files}


def evaluate(
    model: Model,
    recordings: Sequence[Recording],
    *,
    events: Mapping[str, str] | None = None,
    trial_s: tuple[float, float] | None = None,
    learn: bool = False,
    settings: Mapping[str, Any] | None = None,
    mapper: Callable[[Callable[[Recording], Any], Sequence[Recording]], Iterable[Any]] = map,
) -> Evaluation:
    """Decode each recording as a new session. A trial's answer uses nothing after its end.

    With `learn`, the model learns from each trial once it has answered it. A `mapper` such as a
    process pool's `map` decodes the recordings side by side.
    """
    if model.paradigm.selects:
        run = partial(run_selections, model, events, trial_s, learn, settings)
        return _of_selections(model, list(mapper(run, recordings)), learn)
    events, trial_s = model.manifest.cues(events), trial_s or model.recipe.trial_s
    runs: list[_Run] = list(
        mapper(partial(_run, model, events, trial_s, learn, settings), recordings)
    )
    method = _method(learn)
    answers = [answer for run in runs for answer in run.answers]
    scores = score(answers, len(model.classes), method)
    control = _control(runs, scores) if model.paradigm.decides_classes else Control()
    notes = tuple(note for run in runs for note in run.notes)
    cued = {model.classes[answer.label] for answer in answers}
    if absent := [label for label in model.classes if label not in cued]:
        notes += (f"No trial is of class {', '.join(absent)}, so chance is not what it says.",)
    files = tuple((run.source, score(run.answers, len(model.classes), method)) for run in runs)
    return Evaluation(model.classes, scores, control, answers, notes, files)


def _of_selections(model: Model, runs: Sequence[SelectionRun], learn: bool) -> Evaluation:
    n, method = len(model.classes), _method(learn)
    answers = [answer for each in runs for answer in each.answers]
    notes = tuple(note for each in runs for note in each.notes)
    files = tuple((each.source, scores_of([each], n, method)) for each in runs)
    return Evaluation(model.classes, scores_of(runs, n, method), Control(), answers, notes, files)


def _method(learn: bool) -> str:
    return "causal decoding, each file as a new session" + (", learning from cues" * learn)


class _Decisions(NamedTuple):
    firsts: list[tuple[float, bool]]
    """For each trial with a decision, the delay of its first and whether that was right."""
    rest_s: float
    at_rest: int


class _Run(NamedTuple):
    """What one recording contributes."""

    source: str
    answers: list[Answer]
    decisions: _Decisions
    paces_s: list[float]
    notes: list[str]


def _run(
    model: Model,
    events: Mapping[str, str],
    trial_s: tuple[float, float],
    learn: bool,
    settings: Mapping[str, Any] | None,
    recording: Recording,
) -> _Run:
    decoder = decoder_for(model, recording, settings)
    trials = cut_trials(recording, events, trial_s)
    if not trials:
        raise InputError(
            f"{recording.source} has no whole trial cued by {', '.join(events)}. "
            f"{describe_markers([recording])} Map them with --events MARKER=CLASS,..."
        )
    cue = CueLearner(model, decoder, events, trial_s).mark if learn else None
    predictions, answers = replay(decoder, recording, trials, trial_s, cue)
    notes = [f"{recording.source}: {note}" for note in decoder.report()["notes"]]
    if recording.source in model.manifest.provenance.sources:
        notes.append(
            f"The model was trained on a {recording.source}. If this is it, the score flatters."
        )
    decisions = _count_decisions(model.recipe, trials, trial_s, predictions, recording.duration_s)
    paces_s = np.diff([trial.onset for trial in trials]).tolist()
    return _Run(recording.source, answers, decisions, paces_s, notes)


def _count_decisions(
    recipe: Recipe,
    trials: Sequence[Trial],
    trial_s: tuple[float, float],
    predictions: Sequence[Prediction],
    duration_s: float,
) -> _Decisions:
    idle = {label.casefold() for label in recipe.evidence.idle}
    times = np.array([prediction.time for prediction in predictions])
    decided = np.array([prediction.decision is not None for prediction in predictions], bool)
    at_rest = np.array([prediction.status == "ok" for prediction in predictions], bool)
    (start, stop), firsts = trial_s, []
    for trial in trials:
        if trial.label.casefold() in idle:
            continue
        since = times - trial.onset
        at_rest &= (since < 0) | (since > stop + recipe.window_s)
        for first in np.flatnonzero(decided & (since >= start) & (since <= stop))[:1]:
            firsts.append((since[first], predictions[first].decision == trial.label))
    rest_s = duration_s * int(at_rest.sum()) / max(1, len(predictions))
    return _Decisions(firsts, rest_s, int((decided & at_rest).sum()))


def _control(runs: Sequence[_Run], scores: Scores) -> Control:
    firsts = [first for run in runs for first in run.decisions.firsts]
    delays, right = np.array(firsts).reshape(-1, 2).T
    rest_s = sum(run.decisions.rest_s for run in runs)
    at_rest = sum(run.decisions.at_rest for run in runs)
    paces_s = [pace_s for run in runs for pace_s in run.paces_s]
    pace_s = float(np.median(paces_s)) if paces_s else 0.0
    bits = bits_per_trial(scores.accuracy, len(scores.confusion))
    return Control(
        decided=len(delays),
        decision_accuracy=float(right.mean()) if len(right) else None,
        time_to_decision_s=float(np.median(delays)) if len(delays) else None,
        rest_s=rest_s,
        false_activations_per_min=60 * at_rest / rest_s if rest_s else None,
        itr_bits_per_min=60 * bits / pace_s if pace_s else None,
    )
