"""`rtspd demo`: the whole product in a minute, with no hardware."""

import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from rtspd.cli.options import (
    EventsOption,
    JsonOption,
    MarkersOption,
    SampleRateOption,
    SetOption,
    StreamOption,
    TrialOption,
    read_files,
)
from rtspd.cli.output import print_json
from rtspd.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="Train on all but the last, and replay the last one."
        ),
    ] = None,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Then stay up, to try the dashboard.")
    ] = False,
    events: EventsOption = None,
    recipe: Annotated[str, typer.Option(help="A recipe's name or YAML file.")] = "motor-imagery",
    trial: TrialOption = None,
    speed: Annotated[
        float | None,
        typer.Option(min=0.1, max=50, help="Times real time. Default: to last 20 s."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 0,
    sample_rate: SampleRateOption = None,
    stream: StreamOption = None,
    markers: MarkersOption = None,
    overrides: SetOption = None,
    registry: Annotated[
        Path | None,
        typer.Option(envvar="RTSPD_REGISTRY", metavar="DIR", help="Keep the demo's model here."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Train on a simulated first day, then decode a second one live over LSL."""
    from rtspd.cli.demo.script import Demo
    from rtspd.cli.demo.view import View
    from rtspd.decoders.recipe import load_recipe
    from rtspd.paradigms import paradigm_of
    from rtspd.settings import parse_overrides
    from rtspd.training.trials import parse_events

    if files and len(files) < 2:
        raise InputError("Give two recordings or more: the demo trains on all but the last.")
    if events and not files:
        raise InputError("--events describes recordings. Name them, or leave it out.")
    changes = parse_overrides(overrides or []) | ({"trial_s": trial} if trial else {})
    recordings = read_files(
        files or [], changes, sample_rate=sample_rate, stream=stream, markers=markers
    )
    method = load_recipe(recipe, changes)
    if not (paradigm_of(method).takes_signal and paradigm_of(method).answers_every_hop):
        raise InputError(f"The demo decodes continuously, and {method.name} does not. Use another.")
    view = View(Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=as_json))
    cues = parse_events(events) if events else None
    script = Demo(recordings, cues, method, False, view) if files else Demo.simulate(method, view)
    finished = False

    def report(summary: dict[str, Any]) -> None:
        nonlocal finished
        finished = True
        if as_json:
            print_json(summary)
            sys.stdout.flush()

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        script.run(
            registry=registry, port=port, speed=speed, keep_running=keep_running, report=report
        )
    except KeyboardInterrupt:
        raise typer.Exit(0 if finished else 130) from None
    finally:
        signal.signal(signal.SIGTERM, before)
