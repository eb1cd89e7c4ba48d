"""`rtspd replay`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from rtspd.cli.lsl import PeerOption, ScopeOption, apply_scope
from rtspd.cli.options import SetOption
from rtspd.cli.output import errors
from rtspd.cli.reading import MarkersOption, SampleRateOption, StreamOption, read_files
from rtspd.errors import SettingsError


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    name: Annotated[str, typer.Option(help="The signal's name. Markers go out as NAME-markers.")],
    speed: Annotated[float, typer.Option(help="Times real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    wait: Annotated[
        bool, typer.Option(help="Hold the first sample until a program reads the stream.")
    ] = True,
    sample_rate: SampleRateOption = None,
    stream: StreamOption = None,
    markers: MarkersOption = None,
    lsl_scope: ScopeOption = None,
    lsl_peer: PeerOption = None,
    assignments: SetOption = None,
) -> None:
    """Play a recording on LSL, as an amplifier would."""
    from rtspd.io.lsl.replay import Replay
    from rtspd.settings import parse_overrides

    apply_scope(lsl_scope, lsl_peer)
    overrides = parse_overrides(assignments or ())
    if unknown := [key for key in overrides if key.lower() != "read"]:
        raise SettingsError(f"Unknown setting '{unknown[0]}'. Replay takes only read.* settings.")
    [recording] = read_files(
        [file], overrides, sample_rate=sample_rate, stream=stream, markers=markers
    )
    player = Replay(recording, name, speed=speed)
    errors.print(
        f"Publishing {recording.source} as '{name}' ({len(recording.channels)} channels, "
        f"{recording.sample_rate:g} Hz, {recording.duration_s:.0f} s) and '{name}-markers'."
    )
    with contextlib.suppress(KeyboardInterrupt):
        if wait:
            errors.print("Waiting for a program to read it. Ctrl-C stops.")
            player.wait_for_consumer()
        errors.print("Playing.")
        player.play(loop=loop)
