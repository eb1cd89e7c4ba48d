"""Compilation of the hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning, since the
# loops test for them. The GIL is kept: letting go of it for microseconds invites a long wait.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile with numba at the first call, and keep the machine code for later processes.

    Where the install is read-only, numba keeps it in the user's cache folder or in
    NUMBA_CACHE_DIR. Where nothing at all is writable, each process compiles as it starts.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
