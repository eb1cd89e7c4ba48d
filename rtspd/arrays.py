"""The arrays that cross package boundaries."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspd.errors import InputError

Array: TypeAlias = NDArray[Any]
"""Float64 unless a docstring says otherwise; complex128 for Hermitian matrices."""

Tensors: TypeAlias = dict[str, Array]
"""Named arrays, as a safetensors file stores them."""

_COMPLEX = ".complex"


def real_numbers(values: ArrayLike, what: str) -> Array:
    """A contiguous float64 copy of what a user passed in."""
    try:
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, in rows of equal length.") from None


def length_of(tensors: Mapping[str, Array], name: str, axis: int) -> int:
    """A tensor's length along an axis, or zero where a file lacks the one or the other."""
    return tensors[name].shape[axis] if name in tensors and tensors[name].ndim > axis else 0


def pack_complex(tensors: Mapping[str, Array]) -> Tensors:
    """Contiguous arrays that safetensors can store. It has no complex128, so those become pairs."""
    packed = {}
    for name, tensor in tensors.items():
        if np.iscomplexobj(tensor):
            name, tensor = name + _COMPLEX, np.stack([tensor.real, tensor.imag], axis=-1)
        packed[name] = np.asarray(tensor, order="C")
    return packed


def unpack_complex(packed: Mapping[str, Array]) -> Tensors:
    """The inverse of `pack_complex`."""
    tensors = {}
    for name, tensor in packed.items():
        if name.endswith(_COMPLEX) and tensor.shape[-1:] == (2,):
            name, tensor = name.removesuffix(_COMPLEX), tensor[..., 0] + 1j * tensor[..., 1]
        tensors[name] = tensor
    return tensors
