"""Which Ray cluster to use, and joining it. Importing this module needs no Ray."""

import contextlib
import logging
import os
import re
import socket
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, field_validator

from rtspd.errors import UnavailableError
from rtspd.settings import Settings

_KNOCK_S = 5.0


class RaySettings(Settings):
    address: str
    """The head's HOST:PORT, or "auto" for the cluster that this machine has joined."""
    session_cpus: Annotated[float, Field(ge=0.001, le=1)] = 0.125
    """Cores that each session or job reserves. Ray counts them, and does not enforce them."""
    training_gpu: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of a GPU that each training job reserves."""
    jobs: Annotated[int, Field(ge=1, le=256)] = 4
    """Training jobs that run at once."""
    wait_s: Annotated[float, Field(ge=0.1, le=100)] = 30.0
    """How long a session waits for Ray to find it room."""

    @field_validator("address")
    @classmethod
    def _names_a_running_cluster(cls, address: str) -> str:
        # Ray would start a cluster for "local", and its ray:// client cannot stream results.
        parts = re.fullmatch(r"[\w.:\[\]-]+:(\d{1,5})", address)
        if address != "auto" and not (parts and int(parts[1]) < 2**16):
            raise ValueError("write the head's HOST:PORT, such as 10.0.0.5:6379, or auto")
        return address


@contextlib.contextmanager
def join(settings: RaySettings) -> Iterator[None]:
    """Be a driver of the cluster. Leaving ends every actor and task that this process started."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        import ray
    except ImportError:
        raise UnavailableError(
            "Ray is not installed. Install rtspd with its ray extra, on every node: "
            'pip install ".[ray]" in its folder.'
        ) from None
    try:
        _knock(settings.address)
        ray.init(address=settings.address, logging_level=logging.ERROR)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise UnavailableError(
            f"Cannot join the Ray cluster at {settings.address}: {cause}. Check that its head is "
            "running, and that this machine has joined it with `ray start --address HOST:PORT`."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


def _knock(address: str) -> None:
    """Ray would keep trying a wrong address for minutes."""
    if address != "auto":
        host, _, port = address.rpartition(":")
        socket.create_connection((host.strip("[]"), int(port)), _KNOCK_S).close()
