"""Keeping linear algebra on one thread."""

from functools import cache

import scipy.linalg  # noqa: F401  The compiled loops call its BLAS, so it must be loaded first.
from threadpoolctl import threadpool_limits


@cache
def use_one_blas_thread() -> None:
    """For the rest of the process. At these sizes more threads only add wake-ups and spinning."""
    threadpool_limits(1, user_api="blas")
