"""What runs inside a Ray worker, which can only be called: a mailbox, and a session behind one.

It imports the decoder only once it has answered, so that the service can tell an actor that is
slow to start from one that Ray has no room for.
"""

import functools
import pickle
import queue
import threading
import traceback
from collections.abc import Callable
from typing import Any, Self

from rtspd.sessions.hosts.cluster.nodes import check_release, this_node

_MOST_WAITING = 256
_POLL_S = 1.0


def pack(message: object) -> bytes:
    """Ray's own serialiser is slower on small messages, and hands arrays back read-only."""
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


class Mailbox:
    """The program sends and receives. The worker delivers and collects, for the service."""

    def __init__(self) -> None:
        self._incoming: queue.Queue[bytes] = queue.Queue(1)
        self._outgoing: queue.Queue[bytes | None] = queue.Queue(_MOST_WAITING)
        self._ended = False

    def run(self, program: Callable[[Self], None]) -> None:
        """Start `program` on a thread. `collect` tells when it has ended."""
        threading.Thread(target=self._run, args=[program], name="program", daemon=True).start()

    def send(self, message: object) -> None:
        self._outgoing.put(pack(message))

    def receive(self) -> Any:
        return pickle.loads(self._incoming.get())

    def deliver(self, message: bytes) -> None:
        """Waits while the program has not taken the one before."""
        self._incoming.put(message)

    def collect(self, timeout_s: float) -> list[bytes] | None:
        """All that was sent, as soon as there is any. None once there will be no more."""
        if self._ended:
            return None
        try:
            batch = [self._outgoing.get(timeout=timeout_s)]
        except queue.Empty:
            return []
        batch += [self._outgoing.get() for _ in range(self._outgoing.qsize())]
        self._ended = batch[-1] is None
        return [message for message in batch if message is not None]

    def _run(self, program: Callable[[Self], None]) -> None:
        try:
            program(self)
        except Exception:  # noqa: BLE001 - a bug: show it, and let the service see the end
            traceback.print_exc()
        finally:
            self._outgoing.put(None)


class SessionWorker:
    """One thread collects while another delivers. Neither is the thread that decodes."""

    def start(self, release: str) -> None:
        check_release(release)
        self._mailbox = Mailbox()
        self._mailbox.run(functools.partial(_run_session, this_node().name))

    def deliver(self, message: bytes) -> None:
        self._mailbox.deliver(message)

    def collect(self) -> list[bytes] | None:
        return self._mailbox.collect(_POLL_S)


def _run_session(node: str, mailbox: Mailbox) -> None:
    from rtspd.sessions.status import WorkerStatus
    from rtspd.sessions.worker.loop import run_session

    class SigningLink:
        def send(self, message: object) -> None:
            if isinstance(message, WorkerStatus):
                message = message.model_copy(update={"node": node})
            mailbox.send(message)

        def receive(self) -> Any:
            return mailbox.receive()

    run_session(SigningLink())
