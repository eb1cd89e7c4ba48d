"""The libraries that only the `reports` extra installs."""

import importlib
from typing import Literal

from rtspd.errors import UnavailableError


def require(library: Literal["matplotlib", "statsmodels"], purpose: str) -> None:
    """Say how to install `library` if it cannot be imported."""
    try:
        importlib.import_module(library)
    except ImportError:
        raise UnavailableError(
            f'{purpose} needs {library}. Install it with: pip install "rtspd[reports]"'
        ) from None
