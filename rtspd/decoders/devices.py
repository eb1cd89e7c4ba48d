"""Where decoding computes: one thread, or a GPU. Importing this module imports no torch."""

import ctypes
import importlib.metadata
import sys
from functools import cache
from typing import TYPE_CHECKING, Literal, TypeAlias

import scipy.linalg  # noqa: F401  The compiled loops call its BLAS, so it must be loaded first.
from threadpoolctl import threadpool_limits

from rtspd.arrays import Array
from rtspd.errors import UnavailableError

if TYPE_CHECKING:
    import torch

Device: TypeAlias = Literal["auto", "cpu", "cuda"]


@cache
def may_have_gpu() -> bool:
    """False where torch would find no CUDA GPU. Asking torch would cost a worker 200 MB."""
    try:
        if importlib.metadata.version("torch").endswith("+cpu"):
            return False
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except (OSError, importlib.metadata.PackageNotFoundError):
        return False
    count = ctypes.c_int(0)
    failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    return not failed and count.value > 0


def torch_device(device: Device) -> "torch.device":
    """The GPU if there is one and it is allowed; an error if it is demanded and there is none."""
    import torch

    if device != "cpu" and torch.cuda.is_available():
        # Convolutions would otherwise round to ten bits, and answer differently from the CPU.
        torch.backends.cudnn.allow_tf32 = False
        return torch.device("cuda")
    if device == "cuda":
        cause = "no CUDA GPU is visible" if torch.version.cuda else "this torch is a CPU build"
        raise UnavailableError(f"device is cuda, but {cause}. Use --set device=cpu, or auto.")
    return torch.device("cpu")


def upload(array: Array, device: "torch.device") -> "torch.Tensor":
    """A copy on `device`. It reaches a GPU through pinned memory, and nothing waits for it."""
    import torch

    tensor = torch.from_numpy(array.copy())
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)


@cache
def use_one_blas_thread() -> None:
    """For the rest of the process. At these sizes more threads only add wake-ups and spinning."""
    threadpool_limits(1, user_api="blas")
