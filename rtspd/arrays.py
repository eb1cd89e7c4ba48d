"""Names for the array types that cross package boundaries."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Float64 unless a docstring says otherwise; complex128 for Hermitian matrices."""

Tensors: TypeAlias = dict[str, Array]
"""Named arrays, as a safetensors file stores them."""
