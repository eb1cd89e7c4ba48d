"""A session's worker as a Ray actor, and the service's end of the link to it."""

import contextlib
import pickle
from collections import deque
from collections.abc import Mapping
from typing import Any

import ray

from rtspd.errors import UnavailableError
from rtspd.sessions.cluster.mailbox import pack
from rtspd.sessions.cluster.resident import SessionWorker
from rtspd.sessions.messages import STARTED, Reply
from rtspd.version import __version__

# Ray restarts nothing: the service has the checkpoint, and starts the next actor from it.
# Task events would report each of a session's thirty calls a second to the head.
_Actor = ray.remote(max_concurrency=2, max_restarts=0, enable_task_events=False)(SessionWorker)


class ActorChild:
    """Returns at once. A failure to place or start the actor comes as the reply to `Start`."""

    def __init__(self, options: Mapping[str, Any], wait_s: float, no_room: str) -> None:
        self._actor = _Actor.options(**options).remote()
        self._started = self._actor.start.remote(__version__)
        self._wait_s, self._no_room = wait_s, no_room
        self._arrived: deque[bytes] = deque()
        self._heard = False

    def send(self, message: object) -> None:
        # An actor with threads keeps no order among calls, so each waits for the one before.
        _result(self._started)
        _result(self._actor.deliver.remote(pack(message)))

    def receive(self) -> Any:
        if not self._heard:
            self._heard = True
            if (fault := self._fault_at_start()) is not None:
                self.kill()
                return Reply(STARTED, error=UnavailableError(fault))
        while not self._arrived:
            if (batch := _result(self._actor.collect.remote())) is None:
                raise EOFError
            self._arrived.extend(batch)
        return pickle.loads(self._arrived.popleft())

    def kill(self) -> None:
        with contextlib.suppress(ray.exceptions.RayError):
            ray.kill(self._actor)

    def _fault_at_start(self) -> str | None:
        try:
            ray.get(self._started, timeout=self._wait_s)
        except ray.exceptions.GetTimeoutError:
            return self._no_room
        except UnavailableError as error:
            return str(getattr(error, "cause", error))
        except ray.exceptions.RayError as error:
            last_line = str(error).strip().splitlines()[-1]
            return (
                f"Ray could not start the session's worker: {last_line} "
                "Check that its node is up and has rtspd installed."
            )
        return None


def _result(call: Any) -> Any:
    try:
        return ray.get(call)
    except ray.exceptions.RayError:
        raise EOFError from None
