"""Learning from cues while decoding: answer a trial first, then learn from its label."""

import bisect
import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import TypeAlias

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.decoders.decoder import Decoder, Scored
from rtspd.decoders.head import FREEDOM, nudge_head
from rtspd.engine.frontend import window_and_hop
from rtspd.engine.inputs import GAP_S
from rtspd.errors import ConflictError, InputError
from rtspd.paradigms.commands import REST_TENSOR, measure_rest
from rtspd.registry.model import Model
from rtspd.training.commands import REACTION_S, RECOVERY_S
from rtspd.training.layouts import SelectionLearner
from rtspd.training.trials import CueRepeats, class_of

_MOST_TRIALS = 256
"""Older trials are forgotten, which bounds the cost of an update at a few milliseconds."""
_HALF_TRUST_AT = 7
"""Trials of each class. Over fewer, slow drift passes for a class, and learning it does harm."""
_LATEST_CUE_S = 10.0
_MOST_PENDING = 4096
_MOST_RESTS, _REST_STEP_S = 120, 1.0
_LEAST_RESTS = 15
"""With fewer looks at the person's rest, the decision rule is left to follow it by itself."""


class CueLearner:
    """Attaches itself to a decoder, and refits its head after each cued trial, in `settle`.

    Every refit starts from the base model and is held near it, so wrong labels do bounded harm
    and `rollback` is exact. The signal between the cues tells the decision rule what rest is like.
    """

    def __init__(
        self,
        model: Model,
        decoder: Decoder,
        events: Mapping[str, str] | None = None,
        trial_s: tuple[float, float] | None = None,
    ) -> None:
        model = model.as_fitted(decoder.blueprint)
        self._model, self._decoder, self._base = model, decoder, model.blueprint.head()
        self._prior = model.recipe.classifier.head_prior(model.manifest)
        self._events = model.manifest.cues(events)
        self._trial_s = trial_s or model.recipe.trial_s
        whole_s = min(model.recipe.window_s, self._trial_s[1] - self._trial_s[0])
        self._shortest_s = whole_s - GAP_S
        # Bounded by count and not by age, since a stream's stamps may stand still.
        span_s = self._trial_s[1] - self._trial_s[0] + _LATEST_CUE_S
        _, hop = window_and_hop(model.recipe, model.sample_rate)
        most = math.ceil(span_s * model.sample_rate / hop) + 1
        self._recent: deque[tuple[float, float | None, Array]] = deque(maxlen=most)
        self._pending: list[tuple[float, int]] = []
        self._repeats = CueRepeats(self._trial_s, overlapping=model.paradigm.trials_overlap)
        self._learned: deque[tuple[Array, int]] = deque(maxlen=_MOST_TRIALS)
        self._commands = model.recipe.evidence.commands(model.classes)
        self._rests: deque[Array] = deque(maxlen=_MOST_RESTS)
        self._rest_from = -math.inf
        self._rest_level: Array | None = None
        decoder.observers.append(self._observe)

    @property
    def trials(self) -> dict[str, int]:
        """How many of each class the head has learned from."""
        counts = Counter(label for _, label in self._learned)
        return {name: counts[label] for label, name in enumerate(self._model.classes)}

    def mark(self, label: str, time: float) -> None:
        """Note a marker, on the samples' clock. It may come early or seconds late."""
        name = class_of(label, self._events)
        if name is not None and not self._repeats.is_repeat(name, time):
            bisect.insort(self._pending, (time, self._model.classes.index(name)))
            del self._pending[_MOST_PENDING:]

    def rollback(self) -> None:
        """Forget all that was learned."""
        self._learned.clear()
        self._rests.clear()
        self._refit()
        self._rest_level = None
        self._decoder.rule.set_rest(self._model.tensors.get(REST_TENSOR))

    def detach(self) -> None:
        """Stop learning. The decoder keeps the head that it has."""
        if self._observe in self._decoder.observers:
            self._decoder.observers.remove(self._observe)

    def to_model(self) -> Model:
        """The adapted model, with the session's reference. It has no score of its own."""
        if not self._learned:
            raise ConflictError("Nothing has been learned yet. Send some cues first.")
        base = self._model
        tensors = base.tensors | self._decoder.head.as_tensors()
        tensors["reference"] = self._decoder.reference
        if self._rest_level is not None:
            tensors[REST_TENSOR] = self._rest_level
        provenance = base.manifest.provenance.model_copy(
            update={"base": base.ref, "trials": self.trials, "notes": ("Learned from live cues.",)}
        )
        manifest = base.manifest.model_copy(update={"scores": None, "provenance": provenance})
        return Model(manifest, tensors, base.name)

    def state(self) -> Tensors:
        features = np.array([each for each, _ in self._learned])
        return {
            "features": features.reshape(len(self._learned), self._base.weight.shape[1]),
            "labels": np.array([label for _, label in self._learned], dtype=np.int64),
            "rests": np.reshape(self._rests, (len(self._rests), self._base.weight.shape[1])),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        features, labels = state.get("features", np.empty(0)), state.get("labels", np.empty(0))
        n_classes, n_features = self._base.weight.shape
        if features.shape != (len(labels), n_features) or not set(labels) <= set(range(n_classes)):
            raise InputError(f"What was learned does not fit model {self._model.ref}.")
        self._learned.clear()
        self._rests.clear()
        self._rests.extend(row for row in state.get("rests", ()) if row.shape == (n_features,))
        self._learned.extend(zip(features, labels.tolist(), strict=True))
        self._refit()

    def _observe(self, scored: Scored) -> None:
        window, paradigm = scored.window, self._model.paradigm
        self._recent.append((window.time, window.onset, scored.features))
        while self._pending and paradigm.is_answered(self._pending[0][0], self._trial_s, window):
            onset, label = self._pending.pop(0)
            ends, onsets, features = zip(*self._recent, strict=True)
            span_s = self._span_s(onset, label)
            rows = paradigm.answering(np.array(ends), np.array(onsets, float), onset, span_s)
            if paradigm.decides_classes:
                self._keep_rest(np.array(ends), features, onset, label, onset + span_s[1])
            whole = span_s == self._trial_s or (
                label not in self._commands and span_s[1] - span_s[0] >= self._shortest_s
            )
            if len(rows) and whole:
                self._learned.append((np.mean([features[row] for row in rows], axis=0), label))
                self._refit()

    def _span_s(self, onset: float, label: int) -> tuple[float, float]:
        """A trial lasts only until another class is cued. A rest may well end that way."""
        if self._model.paradigm.trials_overlap:
            return self._trial_s
        start, stop = self._trial_s
        within = takewhile(lambda cue: cue[0] < onset + stop - GAP_S, self._pending)
        return next(((start, time - onset) for time, k in within if k != label), self._trial_s)

    def _keep_rest(
        self, ends: Array, features: Sequence[Array], onset: float, label: int, stop: float
    ) -> None:
        """Sample the rest that led up to a trial, or that the trial was."""
        effort = label in self._commands
        for row in np.flatnonzero(ends < (onset if effort else stop)).tolist():
            if ends[row] >= self._rest_from:
                self._rests.append(features[row])
                self._rest_from = ends[row] + _REST_STEP_S
        if effort:  # A trial usually stops a little short of the effort.
            self._rest_from = stop + REACTION_S + RECOVERY_S

    def _refit(self) -> None:
        counts = Counter(label for _, label in self._learned)
        if len(counts) < 2:
            self._decoder.head = self._base
            return
        state = self.state()
        balance = np.array([len(self._learned) / len(counts) / counts[k] for k in state["labels"]])
        fewest = sorted(counts.values())[-2]  # A class that is only now being cued holds none back.
        freedom = FREEDOM * fewest**4 / (fewest**4 + _HALF_TRUST_AT**4)
        freedom *= self._model.paradigm.trial_worth
        self._decoder.head = nudge_head(
            self._base, state["features"], state["labels"], balance, self._prior, freedom
        )
        if len(self._rests) >= _LEAST_RESTS:
            weight, bias = self._decoder.head
            resting, efforts = (state[key] @ weight.T + bias for key in ("rests", "features"))
            self._rest_level = measure_rest(
                resting, len(resting) * _REST_STEP_S, efforts, state["labels"]
            )
            # Trials that the head was fitted to overstate how clear an effort is.
            self._rest_level[2] /= 2
            self._decoder.rule.set_rest(self._rest_level)


Learner: TypeAlias = CueLearner | SelectionLearner


def learner_for(
    model: Model,
    decoder: Decoder,
    events: Mapping[str, str] | None = None,
    trial_s: tuple[float, float] | None = None,
) -> Learner:
    """What teaches this decoder from cues, and makes a model of the result."""
    if decoder.selector:
        return SelectionLearner(model, decoder, events)
    return CueLearner(model, decoder, events, trial_s)
