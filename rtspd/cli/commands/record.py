"""`rtspd record`."""

import math
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from rtspd.cli.lsl import PeerOption, ScopeOption, apply_scope
from rtspd.cli.options import SetOption
from rtspd.cli.output import errors
from rtspd.errors import InputError, SettingsError


def register(app: typer.Typer) -> None:
    app.command()(record)


def record(
    out: Annotated[Path, typer.Argument(metavar="OUT.xdf", help="The file to write.")],
    stream: Annotated[str, typer.Option(metavar="NAME", help="The signal's LSL stream.")],
    markers: Annotated[str | None, typer.Option(metavar="NAME", help="The marker stream.")] = None,
    duration: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds of signal.")
    ] = None,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for the stream.")] = 10.0,
    lsl_scope: ScopeOption = None,
    lsl_peer: PeerOption = None,
    assignments: SetOption = None,
) -> None:
    """Record an LSL stream and its markers to XDF, until Ctrl-C."""
    from rtspd.io.lsl.streams import StreamSelector
    from rtspd.sessions.capture import Capture
    from rtspd.sessions.spec import MarkerInput
    from rtspd.settings import merge, parse_overrides, validate

    if out.suffix.lower() != ".xdf":
        raise InputError(f"Recordings are XDF files. Name it {out.with_suffix('.xdf')}.")
    apply_scope(lsl_scope, lsl_peer)
    named = {"stream": {"name": stream}, "markers": {"name": markers}}
    settings = merge(named, parse_overrides(assignments or ()))
    if unknown := settings.keys() - named.keys():
        raise SettingsError(f"Unknown setting '{min(unknown)}'. Use stream.* or markers.*.")
    selector = validate(StreamSelector, settings["stream"], "stream")
    capture = Capture(selector, validate(MarkerInput, settings["markers"]), out, errors.print)

    stop, most_s = threading.Event(), math.inf if duration is None else duration
    before = {s: signal.signal(s, lambda *_: stop.set()) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        capture.run(lambda: stop.is_set() or capture.duration_s >= most_s, wait)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    files = ", ".join(map(str, capture.files)) or "no file"
    errors.print(f"Wrote {capture.duration_s:.1f} s of signal to {files}.")
