"""A real SessionManager on an event loop of its own, driven from plain test code."""

import asyncio
import inspect
import threading
from pathlib import Path

import numpy as np

from rtspd.registry.store import Registry
from rtspd.sessions.manager import SessionManager
from rtspd.sessions.spec import SessionChanges, SessionSpec
from tests.support.amplifier import unique
from tests.support.waiting import wait_for


class Driven:
    """Runs every method of `target` on the loop, and waits for the result."""

    def __init__(self, target, loop):
        self.target, self._loop = target, loop

    def call(self, function, *arguments, **options):
        async def run():
            result = function(*arguments, **options)
            return await result if inspect.isawaitable(result) else result

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    def __getattr__(self, name):
        value = getattr(self.target, name)
        if not inspect.ismethod(value):
            return value
        return lambda *arguments, **options: self.call(value, *arguments, **options)


class DrivenSession(Driven):
    def change(self, **changes):
        self.update(SessionChanges(**changes))

    def history(self, after=-1):
        return self.call(self.feed.predictions, after, 10**6)

    def until(self, condition, what="a status", timeout_s=90):
        """The first status that meets `condition`."""
        statuses = []

        def met():
            statuses[:] = [self.status()]
            return condition(statuses[0])

        try:
            wait_for(met, timeout_s, what)
        except AssertionError as error:
            raise AssertionError(f"{error}; the last was {statuses[0]}") from None
        return statuses[0]

    def until_answering(self):
        wait_for(lambda: self.newest().status == "ok", 90, "an answer")


class Lab(Driven):
    """A manager, with its registry and its files in `folder`. Leaving it ends its workers."""

    def __init__(self, folder: Path, declared=(), **options):
        self.folder, self.registry = folder / "service", Registry(folder / "registry")
        loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=loop.run_forever, daemon=True)
        self._thread.start()
        super().__init__(SessionManager(self.registry, self.folder, **options), loop)
        self.open(declared)

    def start(self, **spec):
        return self.session(self.create(SessionSpec(**{"id": unique("s"), **spec})).id)

    def session(self, session_id):
        return DrivenSession(self.get(session_id), self._loop)

    def driving(self, target):
        return Driven(target, self._loop)

    def stop_all(self):
        for session in self.sessions:
            self.delete(session.id)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        self.call(self._loop.shutdown_default_executor)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def assert_same_answers(live, offline, *, atol=1e-9):
    """Equal, but for the "stale" that a live session adds whenever its input pauses."""
    live = [prediction for prediction in live if prediction.status != "stale"]
    assert [(p.status, p.decision) for p in live] == [(p.status, p.decision) for p in offline]
    assert any(p.status == "ok" for p in offline)
    np.testing.assert_allclose(probabilities(live), probabilities(offline), atol=atol, rtol=0)


def probabilities(predictions):
    return np.array([list(p.probabilities.values()) for p in predictions if p.probabilities])
