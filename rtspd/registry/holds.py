"""Marks that say a version is in use, seen by every process that shares the registry.

A mark is a locked file. The system lifts the lock when its holder dies, so no mark goes stale.
"""

import contextlib
import secrets
from pathlib import Path

from filelock import FileLock, Timeout


class Hold:
    """Keeps one version from being deleted, until `release` or the end of this process."""

    def __init__(self, folder: Path, version: int, holder: str) -> None:
        self._note = folder / f".{version}.{secrets.token_hex(8)}.hold"
        self._lock = _lock_of(self._note)
        # Nothing can be deleted from a read-only registry, so it needs no marks.
        with contextlib.suppress(OSError):
            self._note.write_text(holder, encoding="utf-8")
            self._lock.acquire()

    def release(self) -> None:
        self._lock.release()
        _remove(self._note)


def holders(folder: Path, version: int) -> list[str]:
    """Who holds `version`. Clears the marks of dead processes; call it with the registry locked."""
    found = []
    for note in folder.glob(f".{version}.*.hold"):
        try:
            with _lock_of(note).acquire(blocking=False):
                pass
        except Timeout:
            with contextlib.suppress(FileNotFoundError):
                found.append(note.read_text(encoding="utf-8"))
        else:
            _remove(note)
    return sorted(found)


def _lock_of(note: Path) -> FileLock:
    return FileLock(note.with_suffix(".lock"), thread_local=False)


def _remove(note: Path) -> None:
    for path in (note, note.with_suffix(".lock")):
        with contextlib.suppress(OSError):
            path.unlink()
