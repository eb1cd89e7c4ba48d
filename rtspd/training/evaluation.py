"""Scoring a model on recordings, by the path that a live session takes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rtspd.engine.prediction import Prediction
from rtspd.errors import InputError
from rtspd.io.recording import Recording
from rtspd.registry.manifest import Scores
from rtspd.registry.model import Model
from rtspd.training.learning import CueLearner
from rtspd.training.replay import Answer, decoder_for, replay
from rtspd.training.scoring import bits_per_trial, score
from rtspd.training.trials import Trial, cut_trials, describe_markers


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

    def as_dict(self) -> dict[str, Any]:
        return {"classes": self.classes, **self.scores.model_dump(), **asdict(self.control)}


def evaluate(
    model: Model,
    recordings: Sequence[Recording],
    *,
    events: Mapping[str, str] | None = None,
    trial_s: tuple[float, float] | None = None,
    learn: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Decode each recording as a new session. A trial's answer uses nothing after its end.

    With `learn`, the model learns from each trial once it has answered it.
    """
    events, trial_s = model.manifest.cues(events), trial_s or model.recipe.trial_s
    answers, notes, tally = [], [], _Tally(model, trial_s)
    for recording in recordings:
        decoder = decoder_for(model, recording, settings)
        trials = cut_trials(recording, events, trial_s)
        if not trials:
            raise InputError(
                f"{recording.source} has no whole trial cued by {', '.join(events)}. "
                f"{describe_markers([recording])} Map them with --events MARKER=CLASS,..."
            )
        cue = CueLearner(model, decoder, events, trial_s).mark if learn else None
        predictions, own = replay(decoder, recording, trials, trial_s, cue)
        answers += own
        tally.add(trials, predictions, recording.duration_s)
        notes += [f"{recording.source}: {note}" for note in decoder.report()["notes"]]
        if recording.source in model.manifest.provenance.sources:
            notes.append(
                f"The model was trained on a {recording.source}. If this is it, the score flatters."
            )
    method = "causal decoding, each file as a new session" + (", learning from cues" * learn)
    scores = score(answers, len(model.classes), method)
    return Evaluation(model.classes, scores, tally.control(scores), answers, tuple(notes))


class _Tally:
    """Counts decisions in trials and at rest."""

    def __init__(self, model: Model, trial_s: tuple[float, float]) -> None:
        self._recipe, self._trial_s = model.recipe, trial_s
        self._idle = {label.casefold() for label in model.recipe.evidence.idle}
        self._firsts: list[tuple[float, bool]] = []
        self._paces_s: list[float] = []
        self._rest_s, self._false = 0.0, 0

    def add(
        self, trials: Sequence[Trial], predictions: Sequence[Prediction], duration_s: float
    ) -> None:
        self._paces_s += np.diff([trial.onset for trial in trials]).tolist()
        times = np.array([prediction.time for prediction in predictions])
        decided = np.array([prediction.decision is not None for prediction in predictions], bool)
        at_rest = np.array([prediction.status == "ok" for prediction in predictions], bool)
        start, stop = self._trial_s
        for trial in trials:
            if trial.label.casefold() in self._idle:
                continue
            since = times - trial.onset
            at_rest &= (since < 0) | (since > stop + self._recipe.window_s)
            for first in np.flatnonzero(decided & (since >= start) & (since <= stop))[:1]:
                self._firsts.append((since[first], predictions[first].decision == trial.label))
        self._rest_s += duration_s * int(at_rest.sum()) / max(1, len(predictions))
        self._false += int((decided & at_rest).sum())

    def control(self, scores: Scores) -> Control:
        if self._recipe.paradigm == "p300":  # Its decisions are stimuli, not classes.
            return Control()
        delays, right = np.array(self._firsts).reshape(-1, 2).T
        pace_s = float(np.median(self._paces_s)) if self._paces_s else 0.0
        bits = bits_per_trial(scores.accuracy, len(scores.confusion))
        return Control(
            decided=len(delays),
            decision_accuracy=float(right.mean()) if len(right) else None,
            time_to_decision_s=float(np.median(delays)) if len(delays) else None,
            rest_s=self._rest_s,
            false_activations_per_min=60 * self._false / self._rest_s if self._rest_s else None,
            itr_bits_per_min=60 * bits / pace_s if pace_s else None,
        )
