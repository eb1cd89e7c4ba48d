"""`rtspd decode`."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtspd.cli.options import (
    CapOption,
    JsonOption,
    MarkersOption,
    ModelArgument,
    RegistryOption,
    SampleRateOption,
    SetOption,
    StreamOption,
    read_options,
)
from rtspd.cli.output import progress_bar, warn

if TYPE_CHECKING:
    from rtspd.engine.prediction import Prediction


def register(app: typer.Typer) -> None:
    app.command()(decode)


def decode(
    model: ModelArgument,
    file: Annotated[Path, typer.Argument(help="A recording, or matrices for a model of those.")],
    learn: Annotated[
        bool, typer.Option("--learn", help="Learn from the file's cues on the way.")
    ] = False,
    sample_rate: SampleRateOption = None,
    stream: StreamOption = None,
    markers: MarkersOption = None,
    overrides: SetOption = None,
    registry: RegistryOption = None,
    as_json: JsonOption = True,
    cap: CapOption = None,
) -> None:
    """Print what a live session would have predicted: one JSON object a line."""
    from rtspd.io.matrices import read_matrices
    from rtspd.io.readers import open_recording
    from rtspd.registry.store import load
    from rtspd.settings import parse_overrides
    from rtspd.training import replay
    from rtspd.training.learning import learner_for

    loaded, settings = load(model, registry), parse_overrides(overrides or [])
    if not loaded.paradigm.takes_signal:
        _print(loaded.predictor().from_covariances(read_matrices([file]).matrices))
        return
    options = read_options(
        settings, sample_rate=sample_rate, stream=stream, markers=markers, cap=cap
    )
    # Where the predictions go to the terminal, they show the progress themselves.
    with (
        progress_bar(hidden=sys.stdout.isatty()) as show,
        open_recording(file, options, lambda share: show(share, "Reading")) as recording,
    ):
        for note in recording.notes:
            warn(f"{recording.source}: {note}")
        decoder = replay.decoder_for(loaded, recording, settings)
        cue = learner_for(loaded, decoder).mark if learn else None
        _print(replay.decode(decoder, recording, cue, lambda share: show(share, "Decoding")))
    for note in decoder.report()["notes"]:
        warn(note)
    if decoder.seq == 0:
        warn(f"{recording.source} gave no prediction: it is too short, or lacks the markers.")


def _print(predictions: Iterable["Prediction"]) -> None:
    for prediction in predictions:
        print(json.dumps(prediction.as_dict(), allow_nan=False))
