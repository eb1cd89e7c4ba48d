"""`rtspd control`: a session's decisions as key presses on this desktop."""

import math
import signal
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from rtspd.cli.output import console, warn
from rtspd.errors import InputError

if TYPE_CHECKING:
    from rtspd.sessions.status import SessionStatus


def register(app: typer.Typer) -> None:
    app.command()(control)


def control(
    session_id: Annotated[str, typer.Argument(metavar="SESSION", help="A running session's id.")],
    keys: Annotated[
        str | None,
        typer.Option(
            metavar="LABEL=KEY,...",
            help="The key for each decision: left=a,right=d. Without it, decisions are typed.",
        ),
    ] = None,
    types: Annotated[
        bool, typer.Option("--type", help="With --keys: type the decisions that have no key.")
    ] = False,
    hold: Annotated[
        float, typer.Option(min=0, max=3600, metavar="SECONDS", help="How long a key stays down.")
    ] = 0.05,
    url: Annotated[
        str, typer.Option(envvar="RTSPD_URL", help="The service. RTSPD_TOKEN holds its token.")
    ] = "http://127.0.0.1:8000",
) -> None:
    """Press keys or type text in the focused window, as a session decides."""
    from rtspd.client.client import Client
    from rtspd.client.control import Control, parse_keys
    from rtspd.client.keyboard import Keyboard

    chords = {} if keys is None else parse_keys(keys)
    with Client(url, timeout_s=10) as client, _until_signalled():
        session = client.session(session_id)
        _check_labels(chords, session.status())
        keyboard = Keyboard()
        for chord in chords.values():
            keyboard.check(chord)
        stream = session.predictions(reconnect_s=math.inf)
        console.print(f"Following session '{session_id}'. Focus a window. Ctrl-C stops.")
        Control(keyboard, chords, types or not chords, hold, console.print).run(stream)
        console.print("The session has stopped.")


def _check_labels(labels: Collection[str], status: "SessionStatus") -> None:
    if not status.classes or not (unknown := [x for x in labels if x not in status.classes]):
        return
    fault = f"{unknown[0]!r} is not a class of {status.model}: {', '.join(status.classes)}."
    # A model with one prediction for each marker decides on markers, which cannot be foreseen.
    if not (status.spec and status.spec.markers) and not status.markers.counts:
        raise InputError(f"{fault} Use one of those in --keys.")
    warn(fault)


@contextmanager
def _until_signalled() -> Iterator[None]:
    """Any request to end unwinds the block as Ctrl-C does, so that keys are released."""
    names = [name for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)]
    numbers = [getattr(signal, name) for name in names]
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
