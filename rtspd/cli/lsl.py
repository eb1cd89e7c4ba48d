"""Options for the commands that use LSL."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated

import typer

from rtspd.io.lsl.config import LslConfig, confine


class ScopeChoice(StrEnum):
    MACHINE = "machine"
    NETWORK = "network"


ScopeOption = Annotated[
    ScopeChoice | None,
    typer.Option(
        "--lsl-scope", help="Where to look for streams. Default: your lsl_api.cfg, or this machine."
    ),
]
PeerOption = Annotated[
    list[str] | None,
    typer.Option("--lsl-peer", metavar="HOST", help="Also look on this machine. May be repeated."),
]


def apply_scope(scope: ScopeChoice | None, peers: Sequence[str] | None) -> LslConfig:
    return confine(scope.value if scope else None, peers or ())
