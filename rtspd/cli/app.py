"""The `rtspd` command."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from rtspd.cli import commands
from rtspd.errors import RtspdError
from rtspd.version import __version__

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
    """Run a command. Bad input ends in one message and exit status 2."""
    try:
        app()
    except RtspdError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
