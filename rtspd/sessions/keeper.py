"""Saving a session as it changes, without ever making it wait for the disk."""

import asyncio
import logging
from collections.abc import Callable

from rtspd.sessions.messages import Checkpoint
from rtspd.sessions.storage import SessionFolder, StoredSession

log = logging.getLogger(__name__)


class Keeper:
    """Writes the newest of each file in the background. A slow disk only skips older ones."""

    def __init__(self, folder: SessionFolder) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._unwritten: dict[str, Callable[[], None]] = {}
        self._writing: asyncio.Task[None] | None = None
        self._closed = False

    def keep_session(self, stored: StoredSession) -> None:
        snapshot = stored.model_copy(deep=True)
        self._keep("session", lambda: self._folder.write_session(snapshot))

    def keep_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._keep("checkpoint", lambda: self._folder.write_checkpoint(checkpoint))

    async def flush(self) -> None:
        if self._writing is not None:
            await asyncio.shield(self._writing)

    async def close(self, *, forget: bool) -> None:
        self._closed = True
        await self.flush()
        await asyncio.to_thread(self._folder.release, remove=forget)

    def _keep(self, name: str, write: Callable[[], None]) -> None:
        if self._closed:
            return
        self._unwritten[name] = write
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write())

    async def _write(self) -> None:
        for name in iter(lambda: next(iter(self._unwritten), None), None):
            write = self._unwritten.pop(name)
            try:
                await asyncio.to_thread(write)
            except OSError as error:
                self._unwritten.setdefault(name, write)  # It is tried again with the next.
                self._note_failure(error)
                return
        self.problem = None

    def _note_failure(self, error: OSError) -> None:
        if self.problem is None:
            log.error("A session cannot be saved: %s", error)
        self.problem = (
            f"The session cannot be saved: {error.strerror}. It runs on, but would lose what it "
            "has adapted if the service restarted."
        )
