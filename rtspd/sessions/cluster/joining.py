"""Joining a Ray cluster that is already running."""

import contextlib
import logging
import os
import socket
from collections.abc import Iterator

from rtspd.errors import UnavailableError
from rtspd.sessions.cluster.settings import RaySettings

_KNOCK_S = 5.0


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
