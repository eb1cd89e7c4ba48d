"""`rtspd streams`."""

from typing import TYPE_CHECKING, Annotated

import typer

from rtspd.cli.lsl import PeerOption, ScopeOption, apply_scope
from rtspd.cli.options import JsonOption
from rtspd.cli.output import console, print_json, print_table

if TYPE_CHECKING:
    from rtspd.io.lsl.streams import StreamDescription

_LABELS_SHOWN = 8


def register(app: typer.Typer) -> None:
    app.command()(streams)


def streams(
    wait: Annotated[float, typer.Option(min=0.1, max=60, help="Seconds to look for.")] = 1.5,
    lsl_scope: ScopeOption = None,
    lsl_peer: PeerOption = None,
    json: JsonOption = False,
) -> None:
    """List the LSL streams in sight."""
    from rtspd.io.lsl.discovery import list_streams

    config = apply_scope(lsl_scope, lsl_peer)
    found = list_streams(wait)
    if json:
        print_json([stream.model_dump() for stream in found])
    elif found:
        header = ("name", "type", "rate", "format", "hostname", "source_id", "channels")
        print_table(header, map(_row, found))
    else:
        console.print(f"No LSL stream is in sight. {config.advice}")


def _row(stream: "StreamDescription") -> tuple[str, ...]:
    rate = f"{stream.sample_rate:g} Hz" if stream.sample_rate else "irregular"
    labels = stream.channels or []
    more = " ..." if len(labels) > _LABELS_SHOWN else ""
    channels = f"{stream.channel_count}: {' '.join(labels[:_LABELS_SHOWN])}{more}"
    if not labels:
        channels = str(stream.problem if stream.carries_signal else stream.channel_count)
    cells = stream.name, stream.type, rate, stream.format, stream.hostname, stream.source_id
    # A name comes from another program, and must not be able to drive the terminal.
    return tuple(
        "".join(c if c.isprintable() else "?" for c in cell) for cell in (*cells, channels)
    )
