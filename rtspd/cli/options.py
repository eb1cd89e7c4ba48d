"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RegistryOption = Annotated[
    Path | None,
    typer.Option(
        "--registry",
        envvar="RTSPD_REGISTRY",
        metavar="DIR",
        help="Folder of stored models. Default: ~/.rtspd/registry.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Report as JSON.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="A.B=VALUE", help="Override a setting. May be repeated."),
]
