"""Messages to the service, sent from a thread so that the sender never waits."""

import contextlib
import queue
import threading

from rtspd.sessions.host import Link
from rtspd.sessions.messages import Reply

_MOST_WAITING = 20_000


class Courier:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._queue: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._deliver, name="courier", daemon=True)
        self._thread.start()

    def send(self, message: object) -> None:
        """Queue `message`. If the service has long stopped reading, only replies are kept."""
        if self._queue.qsize() < _MOST_WAITING or isinstance(message, Reply):
            self._queue.put(message)

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(timeout=5)

    def _deliver(self) -> None:
        with contextlib.suppress(EOFError):
            while (message := self._queue.get()) is not None:
                self._link.send(message)
