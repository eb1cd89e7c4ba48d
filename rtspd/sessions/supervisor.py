"""Keeping a worker alive."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from rtspd.errors import RtspdError, UnavailableError
from rtspd.sessions.connection import Connection
from rtspd.sessions.host import Host
from rtspd.sessions.messages import Command, Start, Stop

log = logging.getLogger(__name__)

_HUNG_S = 120.0
"""Far beyond the longest honest silence, which is a first compilation on a busy machine."""
_STOP_S = 2.0
_SETTLED_S = 20.0
_LONGEST_PAUSE_S = 15.0


class Supervisor:
    """Starts a worker from `describe()`, and another whenever it dies or hangs.

    `handle` gets the worker's messages, and `lost` is told why there is no worker.
    """

    def __init__(
        self,
        host: Host,
        describe: Callable[[], Start],
        handle: Callable[[Any], None],
        lost: Callable[[str], None],
    ) -> None:
        self._host, self._describe, self._handle, self._lost = host, describe, handle, lost
        self._connection: Connection | None = None
        self._heard = time.monotonic()
        self._closing = asyncio.Event()
        self._first: asyncio.Future[RtspdError | None] = asyncio.Future()
        self._task = asyncio.create_task(self._supervise())

    @property
    def silence_s(self) -> float:
        """Since the worker's last message. It sends several a second."""
        return time.monotonic() - self._heard

    async def objection(self) -> RtspdError | None:
        """Wait for the first worker to start, and say what keeps it from working."""
        return await asyncio.shield(self._first)

    async def request(self, command: Command) -> Any:
        if self._connection is None:
            raise UnavailableError("The session's worker is not running. Try again in a moment.")
        return await self._connection.request(command)

    def tell(self, command: Command) -> None:
        if self._connection is not None:
            self._connection.tell(command)

    async def close(self) -> None:
        self._closing.set()
        if self._connection is not None:
            await self._stop(self._connection)
        await self._task

    async def _supervise(self) -> None:
        pause_s = 0.0
        while not self._closing.is_set():
            began = time.monotonic()
            error = await self._run_one()
            self._settle(error)
            if self._closing.is_set():
                return
            self._lost(str(error))
            if time.monotonic() - began > _SETTLED_S:
                pause_s = 0.0
            await _wait(self._closing, pause_s)
            # One death is mended at once, but a worker that keeps dying is not hurried.
            pause_s = min(2 * pause_s + 0.1, _LONGEST_PAUSE_S)
        self._settle(UnavailableError("The session was stopped while it was starting."))

    async def _run_one(self) -> RtspdError:
        """Run a worker to its end, and return the cause."""
        try:
            child = await asyncio.to_thread(self._host.start_session, self._describe().spec)
        except RtspdError as error:
            return error
        except OSError as error:
            return UnavailableError(f"Cannot start the session's worker: {error}")
        self._heard = time.monotonic()
        self._connection = connection = Connection(child, self._describe(), self._hear)
        watchdog = asyncio.create_task(self._watch(connection))
        try:
            self._settle(await connection.started())
            await connection.ended.wait()
        except RtspdError as error:
            return error
        finally:
            self._connection = None
            await connection.kill()
            await watchdog
        return UnavailableError("The session's worker died, and is being restarted.")

    async def _watch(self, connection: Connection) -> None:
        if self._closing.is_set():
            await connection.kill()
        while not await _wait(connection.ended, 1.0):
            if self.silence_s > _HUNG_S:
                log.error("A worker has not answered for %.0f s, and is ended.", self.silence_s)
                await connection.kill()

    async def _stop(self, connection: Connection) -> None:
        if self._first.done():  # One that is still starting has nothing to hand over.
            with contextlib.suppress(RtspdError, TimeoutError):
                await asyncio.wait_for(connection.request(Stop()), _STOP_S)
        await connection.kill()

    def _hear(self, message: Any) -> None:
        self._heard = time.monotonic()
        self._handle(message)

    def _settle(self, objection: RtspdError | None) -> None:
        if not self._first.done():
            self._first.set_result(objection)


async def _wait(event: asyncio.Event, timeout_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), timeout_s)
    return event.is_set()
