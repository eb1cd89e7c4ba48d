"""Options and loading for the commands that read recordings."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtspd.cli.output import warn

if TYPE_CHECKING:
    from rtspd.io.readers import ReadOptions
    from rtspd.io.recording import Recording

SampleRateOption = Annotated[
    float | None,
    typer.Option("--sample-rate", metavar="HZ", help="The rate, for a file that does not say."),
]
StreamOption = Annotated[
    str | None,
    typer.Option("--stream", metavar="NAME", help="The EEG stream, in an XDF file with several."),
]
MarkersOption = Annotated[
    str | None,
    typer.Option(
        "--markers", metavar="NAME", help="The stream, column or channel that holds the cues."
    ),
]


def read_options(
    overrides: dict[str, Any],
    *,
    sample_rate: float | None = None,
    stream: str | None = None,
    markers: str | None = None,
) -> "ReadOptions":
    """Take the `read` group out of parsed --set `overrides`, and lay the flags over it."""
    from rtspd.io.readers import ReadOptions
    from rtspd.settings import validate

    keys = [key for key in overrides if key.lower() == "read"]
    options = validate(ReadOptions, overrides.pop(keys[0]) if keys else {}, "read settings")
    flags = {"sample_rate": sample_rate, "stream": stream, "markers": markers}
    return options.updated({name: value for name, value in flags.items() if value is not None})


def read_files(
    paths: Iterable[Path],
    overrides: dict[str, Any],
    *,
    sample_rate: float | None = None,
    stream: str | None = None,
    markers: str | None = None,
) -> list["Recording"]:
    """Read recordings as `read_options` says, and warn once of each thing that was assumed."""
    from rtspd.io.readers import read_recording

    options = read_options(overrides, sample_rate=sample_rate, stream=stream, markers=markers)
    recordings = [read_recording(path, options) for path in paths]
    sources: dict[str, list[str]] = {}
    for recording in recordings:
        for note in recording.notes:
            sources.setdefault(note, []).append(recording.source)
    for note, names in sources.items():
        warn(f"{', '.join(names)}: {note}")
    return recordings
