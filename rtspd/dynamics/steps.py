"""A series of matrices as a regression problem (Ding, 2023, equation 4.3).

A step is the move from one matrix to the next. In orthonormal coordinates at its starting point
it is an (L + 2, m) array: the L steps before it, transported there; the direction to the
attractor; and last, the move itself. A matrix of NaN marks a break that no step may touch.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtspd.arrays import Array
from rtspd.errors import InputError
from rtspd.geometry.metrics import Metric

_BLOCK = 128  # steps worked out at once, which bounds the memory that a long series takes


def as_series(matrices: Array) -> Array:
    """`matrices` as float64 (k, n, n), checked to be real and symmetric."""
    series = np.asarray(matrices)
    if series.ndim != 3 or series.shape[1] != series.shape[2] or series.dtype.kind not in "fiu":
        raise InputError(
            f"A series is a real (time, n, n) array of matrices, not {series.dtype} {series.shape}."
        )
    series = series.astype(float, copy=False)
    present = series[is_present(series)]
    skew = np.abs(present - present.swapaxes(1, 2)).max(axis=(1, 2), initial=0)
    if (skew > 1e-5 * np.abs(present).max(axis=(1, 2), initial=0)).any():
        raise InputError("The matrices are not symmetric. Give covariances or correlations.")
    return series


def is_present(series: Array) -> Array:
    """Which matrices (k,) are not breaks."""
    return np.asarray(np.isfinite(series).all(axis=(-2, -1)))


def step_ends(series: Array, lags: int) -> Array:
    """Indices of the matrices that end a step: those with `lags` + 1 unbroken ones before them."""
    if len(series) < lags + 2:
        return np.empty(0, int)
    whole = sliding_window_view(is_present(series), lags + 2).all(axis=1)
    return np.flatnonzero(whole) + lags + 1


def enough_step_ends(series: Array, lags: int) -> Array:
    """`step_ends`, if there are enough of them for a fit."""
    if lags < 0:
        raise InputError(f"The number of lags cannot be {lags}. Use 0 or more.")
    ends = step_ends(series, lags)
    if len(ends) < lags + 4:
        raise InputError(
            f"Too short: {lags} lags need {2 * lags + 5} usable windows in a row, and there are "
            f"{is_present(series).sum()} in all. Use a longer span, fewer lags or shorter windows."
        )
    return ends


def predictors(metric: Metric, history: Array, attractor: Array) -> Array:
    """The tangent vectors (L + 1, ..., n, n) that explain the move on from `history[-1]`.

    `history` is (L + 1, ..., n, n), oldest first. The result has the newest lag first, and the
    direction to the attractor last.
    """
    here = history[-1]
    pull = metric.log(here, attractor)[None]
    if len(history) == 1:
        return pull
    earlier = history[:-1]
    lagged = metric.transport(metric.log(earlier, history[1:]), earlier, here)
    return np.concatenate([lagged[::-1], pull])


def make_steps(metric: Metric, series: Array, attractor: Array, ends: Array, lags: int) -> Array:
    """The steps (len(ends), lags + 2, m) that arrive at the matrices `series[ends]`."""
    blocks = []
    for start in range(0, len(ends), _BLOCK):
        stretch = series[np.arange(-lags - 1, 1)[:, None] + ends[start : start + _BLOCK]]
        move = metric.log(stretch[-2], stretch[-1])
        tangents = np.concatenate([predictors(metric, stretch[:-1], attractor), move[None]])
        blocks.append(metric.coordinates(stretch[-2], tangents).swapaxes(0, 1))
    return np.concatenate(blocks)


def with_lags(steps: Array, lags: int) -> Array:
    """The same steps, keeping only the first `lags` autoregressive terms."""
    return steps[:, [*range(lags), -2, -1]]
