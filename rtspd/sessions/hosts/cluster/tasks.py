"""Training jobs and evaluations as Ray tasks. Their input travels in Ray's object store."""

import contextlib
import logging
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import psutil
import ray

from rtspd.errors import RtspdError, UnavailableError
from rtspd.sessions.hosts.cluster.nodes import check_release, require_room
from rtspd.sessions.hosts.cluster.resident import Mailbox, pack
from rtspd.sessions.jobs.trainer import Progress, Train, run_training
from rtspd.version import __version__

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_S = 0.2
"""A task can be cancelled only between two waits."""


def _train(release: str, messages: list[Any]) -> Iterator[bytes]:
    try:
        check_release(release)
        yield from _answers(messages)
    except UnavailableError as error:
        yield pack(error)
    except (KeyboardInterrupt, GeneratorExit):
        os._exit(1)  # Cancelled. Ray would keep the worker, with the training still going on in it.


def _answers(messages: list[Any]) -> Iterator[bytes]:
    if sys.platform == "win32":
        psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS)
    else:
        psutil.Process().nice(19)
    yield pack(Progress(0.0, "Reading the recordings"))
    # A job that is cancelled must leave no copy of someone's recordings on the node.
    with tempfile.TemporaryDirectory(prefix="rtspd-", ignore_cleanup_errors=True) as scratch:
        tempfile.tempdir = scratch
        mailbox = Mailbox()
        mailbox.run(run_training)
        threading.Thread(target=_deliver, args=[messages, mailbox], daemon=True).start()
        while (batch := mailbox.collect(_POLL_S)) is not None:
            for message in batch:  # noqa: UP028 - Ray sends values in, which a list refuses
                yield message


def _deliver(messages: list[Any], mailbox: Mailbox) -> None:
    for message in messages:
        mailbox.deliver(ray.get(message))


# The worker ends with the job, and takes its low priority and torch's memory with it.
_Training = ray.remote(max_calls=1, max_retries=0)(_train)


class TrainingChild:
    """Stores what is sent, and starts the task once the order has followed the files."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._task = _Training.options(**options)
        self._messages: list[Any] = []
        self._answers: Any = None
        self._killed = self._announced = False
        self._lock = threading.Lock()

    def send(self, message: object) -> None:
        try:
            stored = ray.put(pack(message))
        except ray.exceptions.RayError as error:
            raise UnavailableError(f"Ray cannot store the job's recordings: {error}") from None
        with self._lock:
            if self._killed:
                raise EOFError
            self._messages.append(stored)
            if isinstance(message, Train):
                self._answers = self._task.remote(__version__, self._messages)

    def receive(self) -> Any:
        if not self._announced:
            self._announced = True
            return Progress(0.0, "Waiting for Ray to find room")
        try:
            while not self._killed:
                if ray.wait([self._answers], timeout=_POLL_S)[0]:
                    return pickle.loads(ray.get(next(self._answers)))
        except (StopIteration, ray.exceptions.RayError) as error:
            if not self._killed:
                log.error("A training task ended early. %s", error)
        raise EOFError

    def kill(self) -> None:
        with self._lock:
            self._killed, self._messages = True, []
        if self._answers is not None:
            with contextlib.suppress(ray.exceptions.RayError):
                ray.cancel(self._answers)


def _apply(release: str, function: bytes, item: bytes) -> bytes:
    try:
        check_release(release)
        return pack(pickle.loads(function)(pickle.loads(item)))
    except RtspdError as error:
        return pack(error)


# Ray runs it again elsewhere if its worker or its node dies.
_Applying = ray.remote(num_cpus=1, max_retries=3)(_apply)


def map_on_cluster(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`, with a task for each item."""
    require_room(cpus=1, gpus=0, purpose="an evaluation")
    shared = ray.put(pack(function))
    for task in [_Applying.remote(__version__, shared, pack(item)) for item in items]:
        try:
            result = pickle.loads(ray.get(task))
        except ray.exceptions.RayError as error:
            raise UnavailableError(f"A Ray task failed. {error}") from None
        if isinstance(result, RtspdError):
            raise result
        yield result
