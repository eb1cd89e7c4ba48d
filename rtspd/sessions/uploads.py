"""The folders in which recordings wait for their training job."""

import contextlib
import secrets
import shutil
from pathlib import Path

from filelock import FileLock

from rtspd.errors import UnavailableError


class Uploads:
    """Several services may share `root`, so each folder is locked by the one that needs it.

    A lock ends with its process, which is how `sweep` knows what a killed service left.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._locks: dict[Path, FileLock] = {}

    def new(self) -> Path:
        """An empty folder for one job's recordings and their sidecars."""
        folder = self._root / secrets.token_hex(8)
        try:
            self._claim(folder)
            folder.mkdir(mode=0o700)
        except OSError as error:
            self.remove(folder)
            raise UnavailableError(
                f"Cannot store the upload: {error.strerror}. Check the server's disk."
            ) from None
        return folder

    def remove(self, folder: Path) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        if (lock := self._locks.pop(folder, None)) is not None:
            lock.release()
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()

    def sweep(self) -> None:
        """Remove the folders that no running service holds."""
        for folder in self._root.glob("*/"):
            with contextlib.suppress(OSError):  # Held, or not ours to remove.
                self._claim(folder)
                self.remove(folder)

    def _claim(self, folder: Path) -> None:
        self._root.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.with_suffix(".lock"), thread_local=False)
        lock.acquire(blocking=False)
        self._locks[folder] = lock
