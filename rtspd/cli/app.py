"""The `rtspd` command."""

import errno
import importlib
import os
import pkgutil
import sys
from contextlib import suppress
from typing import Annotated

import typer

from rtspd.cli import commands
from rtspd.cli.output import accept_any_character, errors
from rtspd.errors import RtspdError
from rtspd.version import __version__

_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rtspd {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Decode EEG live: LSL in, class probabilities out."""


for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{_module.name}").register(app)


def main() -> None:
    """Run a command. Bad input, or a lack of memory or space, ends in one message and status 2."""
    accept_any_character()
    try:
        try:
            app()
        finally:
            sys.stdout.flush()  # Or a full disk would show only as the interpreter exits.
    except (RtspdError, MemoryError, OSError, RuntimeError) as error:
        if (message := _explain(error)) is None:
            raise
        _drop_unwritable_output()
        with suppress(OSError):
            errors.print(message)
        sys.exit(2)


def _explain(error: Exception) -> str | None:
    """The message for an error that the user can put right, or None for a bug."""
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, RtspdError):
        return str(error)
    # PyTorch reports a failed allocation as a RuntimeError.
    if isinstance(error, MemoryError) or code == errno.ENOMEM or "allocate memory" in str(error):
        return (
            "Out of memory. Close other programs, raise this one's limit, or give it fewer or "
            "shorter recordings."
        )
    if isinstance(error, OSError) and code in _CANNOT_WRITE:
        target = error.filename or "the output"
        return f"Cannot write {target}: {error.strerror}. Free some space, or write elsewhere."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return "The program that read the output has ended." if code == errno.EPIPE else None


def _drop_unwritable_output() -> None:
    """What is still buffered would fail again at exit, with a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
