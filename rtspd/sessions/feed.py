"""A session's recent output, and the clients that follow it."""

import asyncio
import bisect
import itertools
from collections import deque
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple, Self, TypeAlias

from rtspd.engine.prediction import Prediction
from rtspd.errors import LimitError
from rtspd.io.recording import Marker
from rtspd.sessions.spec import SessionLimits

Topic: TypeAlias = Literal["prediction", "status", "marker", "dynamics", "signal"]

_RECENT = 1000
_PERISHABLE: tuple[Topic, ...] = ("signal", "status")
_MOST_PERISHABLE = 64
"""Large events that soon mean nothing are not kept for a client that is this far behind."""


class Event(NamedTuple):
    topic: Topic
    data: dict[str, Any]


class Subscription:
    """One client's events, in order. If it does not keep up, it loses the oldest."""

    def __init__(
        self, topics: Collection[Topic], size: int, leave: Callable[["Subscription"], None]
    ) -> None:
        self.topics = frozenset(topics)
        self.dropped = 0
        self._missed: deque[Prediction] = deque()
        self._events: deque[Event] = deque(maxlen=size)
        self._leave = leave
        self._ready = asyncio.Event()
        self._closed = False

    def catch_up(self, predictions: list[Prediction]) -> None:
        self._missed.extend(predictions)

    def offer(self, event: Event) -> None:
        if event.topic in _PERISHABLE and len(self._events) >= _MOST_PERISHABLE:
            return
        self.dropped += len(self._events) == self._events.maxlen
        self._events.append(event)
        self._ready.set()

    def close(self) -> None:
        """Iteration ends once what is queued has been read."""
        if not self._closed:
            self._closed = True
            self._ready.set()
            self._leave(self)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        if self._missed:
            return Event("prediction", self._missed.popleft().as_dict())
        while not self._events:
            if self._closed:
                raise StopAsyncIteration
            self._ready.clear()
            await self._ready.wait()
        return self._events.popleft()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Feed:
    """`changed` is called whenever a client comes or goes."""

    def __init__(self, limits: SessionLimits, changed: Callable[[], None] = lambda: None) -> None:
        self._limits, self._changed = limits, changed
        self._predictions: deque[Prediction] = deque(maxlen=limits.history)
        self._markers: deque[Marker] = deque(maxlen=_RECENT)
        self._dynamics: deque[dict[str, Any]] = deque(maxlen=_RECENT)
        self._dynamics_events: deque[dict[str, Any]] = deque(maxlen=_RECENT)
        self._subscriptions: list[Subscription] = []

    @property
    def last(self) -> Prediction | None:
        """The last to be published, however long ago. See `Session.newest`."""
        return self._predictions[-1] if self._predictions else None

    def predictions(self, after: int | None = None, limit: int = 1000) -> list[Prediction]:
        """The first `limit` that follow sequence number `after`, or else the newest `limit`."""
        kept = self._predictions
        if after is None:
            first = max(0, len(kept) - limit)
        else:
            first = bisect.bisect_right(kept, after, key=lambda prediction: prediction.seq)
        return list(itertools.islice(kept, first, first + limit))

    def markers(self) -> list[Marker]:
        return list(self._markers)

    def dynamics(self) -> list[dict[str, Any]]:
        return list(self._dynamics)

    def dynamics_events(self) -> list[dict[str, Any]]:
        """The updates that carried an event, which are kept far longer than the others."""
        return list(self._dynamics_events)

    def subscribe(self, topics: Collection[Topic], after: int | None = None) -> Subscription:
        """Events from now on, preceded by the kept predictions that follow `after`."""
        if len(self._subscriptions) >= self._limits.clients:
            raise LimitError(
                f"This session already has {self._limits.clients} clients. "
                "Close one, or raise limits.clients."
            )
        subscription = Subscription(topics, self._limits.client_queue, self._leave)
        if after is not None and "prediction" in topics:
            subscription.catch_up(self.predictions(after, self._limits.history))
        self._subscriptions.append(subscription)
        self._changed()
        return subscription

    def wants(self, topic: Topic) -> bool:
        return any(topic in subscription.topics for subscription in self._subscriptions)

    def add_prediction(self, prediction: Prediction) -> None:
        self._predictions.append(prediction)
        if self._subscriptions:
            self.publish("prediction", prediction.as_dict())

    def add_marker(self, marker: Marker) -> None:
        self._markers.append(marker)
        self.publish("marker", marker._asdict())

    def add_dynamics(self, update: dict[str, Any]) -> None:
        self._dynamics.append(update)
        if update["event"]:
            self._dynamics_events.append(update)
        self.publish("dynamics", update)

    def publish(self, topic: Topic, data: dict[str, Any]) -> None:
        event = Event(topic, data)
        for subscription in self._subscriptions:
            if topic in subscription.topics:
                subscription.offer(event)

    def close(self) -> None:
        for subscription in list(self._subscriptions):
            subscription.close()

    def _leave(self, subscription: Subscription) -> None:
        self._subscriptions.remove(subscription)
        self._changed()
