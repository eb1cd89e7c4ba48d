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
ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="name, name:3, name@alias or a model file.")
]
EventsOption = Annotated[
    str | None,
    typer.Option(
        "--events",
        metavar="MARKER=CLASS,...",
        help="Which markers cue which class: T1=left,T2=right.",
    ),
]
TrialOption = Annotated[
    str | None,
    typer.Option("--trial", metavar="START:STOP", help="The part of a trial to use, in seconds."),
]
