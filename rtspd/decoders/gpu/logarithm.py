"""The matrix logarithm from a fixed number of products, so that a GPU never waits for the host.

Scale A to have eigenvalues in (0, 1], and let E = I - A. As (I - E)(I + E)(I + E²)(I + E⁴)... = I,

    log A = -Σₖ log(I + E^(2ᵏ)).

However ill-conditioned A is, each term has its spectrum in [1, 2], where one short polynomial is
the logarithm, and all terms go through it as one batch. The same powers bound A's least
eigenvalue. Nothing branches on data: where the result is wrong, a flag beside it says so.
"""

import numpy as np
import torch
from torch import Tensor

_SQUARINGS = 24
"""Enough for a least eigenvalue down to 1.4e-6 of the Frobenius norm."""
_TOLERANCE = 1e-10
_COEFFICIENTS: list[float] = (
    np.polynomial.Chebyshev.interpolate(lambda x: np.log1p(x) / x, 13, domain=[0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(float)
    .tolist()
)
"""Of x, x², ... in log(1 + x), to 1e-11 on [0, 1]."""


def logarithm(matrices: Tensor, floor: Tensor | float) -> tuple[Tensor, Tensor]:
    """The logarithms of Hermitian (..., n, n), and (...) flags: converged, and above `floor`."""
    powers, scale = _powers(matrices)
    plain, squared = powers[:-1], powers[1:]
    *lower, odd, even = _COEFFICIENTS
    series = torch.add(odd * plain, squared, alpha=even)
    while lower:  # Horner's rule in the squares, which are at hand.
        *lower, odd, even = lower
        series = (series @ squared).add_(plain, alpha=odd).add_(squared, alpha=even)
    result = -series.sum(0)
    result.diagonal(dim1=-2, dim2=-1).add_(scale.log().unsqueeze(-1))
    sizes = torch.linalg.matrix_norm(powers)
    return result, (sizes[-1] < _TOLERANCE) & (_least_eigenvalue(sizes, scale) > floor)


def is_above(matrices: Tensor, floor: float) -> Tensor:
    """(...) flags: whether every eigenvalue is proven to exceed `floor`, so ReEig does nothing."""
    powers, scale = _powers(matrices)
    return _least_eigenvalue(torch.linalg.matrix_norm(powers), scale) > floor


def _powers(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """E, E², E⁴, ... along a new first axis, and what A was divided by."""
    scale = torch.linalg.matrix_norm(matrices)
    first = (matrices + matrices.mH) / (-2 * scale[..., None, None])
    first.diagonal(dim1=-2, dim2=-1).add_(1)
    powers = [first]
    for _ in range(_SQUARINGS):
        powers.append(powers[-1] @ powers[-1])
    return torch.stack(powers), scale


def _least_eigenvalue(sizes: Tensor, scale: Tensor) -> Tensor:
    """A lower bound: no eigenvalue of E exceeds the m-th root of the norm of Eᵐ."""
    exponents = torch.arange(len(sizes), dtype=sizes.dtype, device=sizes.device).exp2()
    # A norm that has underflowed to zero would prove too much.
    logs = sizes.clamp(min=1e-100).log().movedim(0, -1) / exponents
    return -scale * logs.amin(-1).expm1()
