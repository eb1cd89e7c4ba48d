"""Marks on what this service is using, in a folder that several services may share."""

import contextlib
from pathlib import Path

from filelock import FileLock


class Claims:
    """A claim is a locked file. It ends with its process, so a killed service leaves none."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._locks: dict[str, FileLock] = {}

    def take(self, name: str) -> None:
        """Raises OSError if another service has it, or the folder cannot be written."""
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._folder / f"{name}.lock", thread_local=False)
        lock.acquire(blocking=False)
        self._locks[name] = lock

    def has(self, name: str) -> bool:
        return name in self._locks

    def release(self, name: str) -> None:
        if (lock := self._locks.pop(name, None)) is not None:
            lock.release()
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()
