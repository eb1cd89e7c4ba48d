"""Where the shipped recipes and starter models are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["configs", "models"]) -> Path:
    """The folder inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
