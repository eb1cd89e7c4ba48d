"""`rtspd evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtspd.cli.options import (
    EventsOption,
    JsonOption,
    ModelArgument,
    RegistryOption,
    SetOption,
    TrialOption,
)
from rtspd.cli.output import console, print_json, warn
from rtspd.cli.reading import MarkersOption, SampleRateOption, StreamOption, read_files
from rtspd.cli.scores import print_scores
from rtspd.errors import InputError

if TYPE_CHECKING:
    from rtspd.registry.model import Model
    from rtspd.training.evaluation import Control, Evaluation


def register(app: typer.Typer) -> None:
    app.command()(evaluate)


def evaluate(
    model: ModelArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings that it was not trained on.")
    ],
    events: EventsOption = None,
    trial: TrialOption = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="Learn from each trial after answering it.")
    ] = False,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For matrices: the table of their labels.")
    ] = None,
    sample_rate: SampleRateOption = None,
    stream: StreamOption = None,
    markers: MarkersOption = None,
    overrides: SetOption = None,
    registry: RegistryOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score a model as a live session would have scored, each file afresh."""
    from rtspd.registry.store import load
    from rtspd.settings import parse_overrides
    from rtspd.training import evaluation
    from rtspd.training.trials import parse_events

    loaded, settings = load(model, registry), parse_overrides(overrides or [])
    if loaded.recipe.paradigm == "matrices":
        result = _evaluate_matrices(loaded, files, labels)
    else:
        result = evaluation.evaluate(
            loaded,
            read_files(files, settings, sample_rate=sample_rate, stream=stream, markers=markers),
            events=parse_events(events) if events is not None else None,
            trial_s=loaded.recipe.updated({"trial_s": trial}).trial_s if trial else None,
            learn=learn,
            settings=settings,
        )
    for note in result.notes:
        warn(note)
    if as_json:
        print_json({"model": loaded.ref} | result.as_dict())
    else:
        print_scores(result.scores, result.classes)
        _print_control(result.control)


def _evaluate_matrices(model: "Model", files: list[Path], labels: Path | None) -> "Evaluation":
    from rtspd.io.matrices import read_matrices
    from rtspd.training.batches import evaluate_matrices

    scans = read_matrices(files, labels)
    if scans.labels is None:
        raise InputError("The matrices have no labels. Give --labels, a table of file and label.")
    return evaluate_matrices(model, scans.matrices, scans.labels)


def _print_control(control: "Control") -> None:
    lines = {
        "Trials with a decision: {}": control.decided,
        "First decision right: {:.0%}": control.decision_accuracy,
        "Time to decision: {:.2f} s": control.time_to_decision_s,
        "False activations at rest: {:.1f} a minute": control.false_activations_per_min,
        "Information transfer: {:.1f} bits a minute": control.itr_bits_per_min,
    }
    if shown := [line.format(value) for line, value in lines.items() if value is not None]:
        console.print("", *shown, sep="\n")
