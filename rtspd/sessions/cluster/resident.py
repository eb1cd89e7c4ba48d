"""What runs inside a session's actor.

It imports the decoder only once it has answered, so that the service can tell an actor that is
slow to start from one that Ray has no room for.
"""

import functools
from typing import Any

from rtspd.sessions.cluster.mailbox import Mailbox
from rtspd.sessions.cluster.nodes import check_release, this_node

_POLL_S = 1.0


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
