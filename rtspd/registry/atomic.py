"""Writing a file so that a crash leaves the old content or the new, never a part of either."""

import os
import secrets
import time
from pathlib import Path

PARTIAL_SUFFIX = ".partial"
_WINDOWS_RETRIES = 50


def write_atomically(path: Path, data: bytes) -> None:
    """Put `data` at `path`, durably. Raises OSError and leaves `path` alone if that fails."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _replace(source: Path, target: Path) -> None:
    # Windows refuses to replace a file for as long as another process is reading it.
    for _ in range(_WINDOWS_RETRIES if os.name == "nt" else 0):
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(0.02)
        else:
            return
    source.replace(target)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows cannot open a folder for this."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
