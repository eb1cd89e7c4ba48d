"""Turning the `device` setting into a torch device."""

import torch

from rtspd.decoders.recipe import Device
from rtspd.errors import UnavailableError


def torch_device(device: Device) -> torch.device:
    """The GPU if there is one and it is allowed; an error if it is demanded and there is none."""
    if device != "cpu" and torch.cuda.is_available():
        return torch.device("cuda")
    if device == "cuda":
        cause = "no CUDA GPU is visible" if torch.version.cuda else "this torch is a CPU build"
        raise UnavailableError(f"device is cuda, but {cause}. Use --set device=cpu, or auto.")
    return torch.device("cpu")
