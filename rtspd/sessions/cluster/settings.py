"""Which Ray cluster to use, and what to reserve on it."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from rtspd.settings import Settings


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
