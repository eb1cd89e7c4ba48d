"""The service's end of a link, made fit for an event loop."""

import asyncio
import contextlib
import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rtspd.errors import UnavailableError
from rtspd.sessions.host import Child
from rtspd.sessions.messages import STARTED, Command, Reply, Request, Start


class Connection:
    """One worker, from its start to its end. `handle` gets every message but the replies."""

    def __init__(self, child: Child, start: Start, handle: Callable[[Any], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._child, self._handle = child, handle
        self._numbers = itertools.count(STARTED + 1)
        self._waiting: dict[int, asyncio.Future[Reply | None]] = {}
        self._sender = ThreadPoolExecutor(1, thread_name_prefix="session-send")
        self.ended = asyncio.Event()
        self._started = self._send(STARTED, start)
        threading.Thread(target=self._read, name="session-read", daemon=True).start()

    async def started(self) -> Any:
        """Wait for the worker's first look for its stream. Returns its objection, if any."""
        return await self._value_of(self._started)

    async def request(self, command: Command) -> Any:
        """The worker's answer, or its error. Commands arrive in the order of these calls."""
        number = next(self._numbers)
        return await self._value_of(self._send(number, Request(number, command)))

    def tell(self, command: Command) -> None:
        """Send a command that cannot fail, and do not wait."""
        number = next(self._numbers)
        self._send(number, Request(number, command))

    async def kill(self) -> None:
        await asyncio.to_thread(self._child.kill)
        await self.ended.wait()

    def _send(self, number: int, message: object) -> asyncio.Future[Reply | None]:
        reply: asyncio.Future[Reply | None] = self._loop.create_future()
        if self.ended.is_set():
            reply.set_result(None)
        else:
            self._waiting[number] = reply
            self._sender.submit(self._child.send, message)  # The reader notices a broken link.
        return reply

    async def _value_of(self, pending: asyncio.Future[Reply | None]) -> Any:
        if (reply := await asyncio.shield(pending)) is None:
            raise UnavailableError(
                "The session's worker ended before it answered. If the session is restarting, "
                "try again in a moment; the service's log has the cause."
            )
        if reply.error is not None:
            raise reply.error
        return reply.value

    def _read(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            try:
                with contextlib.suppress(EOFError):
                    while True:
                        self._loop.call_soon_threadsafe(self._dispatch, self._child.receive())
            finally:
                self._loop.call_soon_threadsafe(self._end)

    def _dispatch(self, message: object) -> None:
        if isinstance(message, Reply):
            self._waiting.pop(message.number).set_result(message)
        else:
            self._handle(message)

    def _end(self) -> None:
        self._sender.shutdown(wait=False, cancel_futures=True)
        for reply in self._waiting.values():
            reply.set_result(None)
        self._waiting.clear()
        self.ended.set()
