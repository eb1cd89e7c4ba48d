"""Running a recording through a decoder, as if it were live."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.decoder import Decoder, Scored
from rtspd.engine.prediction import Prediction
from rtspd.io.pieces import Progress, pieces
from rtspd.io.recording import OpenRecording, Recording
from rtspd.paradigms.base import Trial
from rtspd.registry.model import Model


class Answer(NamedTuple):
    label: int
    """Index of the trial's true class."""
    logits: Array
    """(windows, classes), of the windows that answer it; there may be none."""


class Replay(NamedTuple):
    predictions: list[Prediction]
    answers: list[Answer]
    times: Array
    """Of every window that got an answer."""
    logits: Array
    """(windows, classes), of the same."""


def decoder_for(
    model: Model, recording: OpenRecording, settings: Mapping[str, Any] | None = None
) -> Decoder:
    return model.stream(
        recording.channels, recording.sample_rate, settings=settings, source=recording.source
    )


def decode(
    decoder: Decoder,
    recording: OpenRecording,
    cue: Callable[[str, float], None] | None = None,
    progress: Progress | None = None,
) -> Iterator[Prediction]:
    """Every prediction for a recording. `cue` is also told of its markers."""
    markers, done = sorted(recording.markers, reverse=True), 0
    # A hop at a time, so that each prediction's latency is its own.
    hop = max(1, round(decoder.blueprint.recipe.hop_s * recording.sample_rate))
    for samples, stamps in _hops(recording, hop):
        while markers and markers[-1].time <= stamps[-1]:
            time, label = markers.pop()
            decoder.mark(label, time)
            if cue:
                cue(label, time)
        yield from decoder.push(samples, stamps)
        decoder.settle()
        done += len(samples)
        if progress:
            progress(done / len(recording.samples))


def _hops(recording: OpenRecording, hop: int) -> Iterator[tuple[Array, Array]]:
    for first, samples in pieces(recording.samples, multiple_of=hop):
        stamps = recording.timestamps[first : first + len(samples)]
        for start in range(0, len(samples), hop):
            yield samples[start : start + hop], stamps[start : start + hop]


def replay(
    decoder: Decoder,
    recording: Recording,
    trials: Sequence[Trial],
    trial_s: tuple[float, float] | None = None,
    cue: Callable[[str, float], None] | None = None,
) -> Replay:
    """Decode a recording, and gather the windows that answer each trial."""
    model = decoder.blueprint
    times, onsets, logits = [], [], []

    def note(scored: Scored) -> None:
        times.append(scored.window.time)
        onsets.append(scored.window.onset)
        logits.append(scored.logits)

    decoder.observers.append(note)
    predictions = list(decode(decoder, recording, cue))
    decoder.observers.remove(note)

    ends, marked = np.array(times), np.array(onsets, dtype=float)
    table = np.array(logits).reshape(-1, len(model.classes))
    answers = []
    for trial in trials:
        span_s = trial.span_s(trial_s or model.recipe.trial_s)
        rows = model.paradigm.answering(ends, marked, trial.onset, span_s)
        answers.append(Answer(model.classes.index(trial.label), table[rows]))
    return Replay(predictions, answers, ends, table)
