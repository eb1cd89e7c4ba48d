"""The arrays that cross package boundaries."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspd.errors import InputError

Array: TypeAlias = NDArray[Any]
"""Float64 unless a docstring says otherwise; complex128 for Hermitian matrices."""

Tensors: TypeAlias = dict[str, Array]
"""Named arrays, as a safetensors file stores them."""


def real_numbers(values: ArrayLike, what: str) -> Array:
    """A contiguous float64 copy of what a user passed in."""
    try:
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, in rows of equal length.") from None
