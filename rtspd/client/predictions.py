"""A session's predictions over a WebSocket that reconnects by itself."""

import dataclasses
import json
import math
import time
from contextlib import ExitStack
from typing import Any, Self

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import ClientConnection

from rtspd.client.connection import Connection, UnreachableError
from rtspd.engine.prediction import Prediction
from rtspd.errors import NotFoundError

_RETRY_S = 0.25
_FIELDS = frozenset(field.name for field in dataclasses.fields(Prediction))


def parse_prediction(fields: dict[str, Any]) -> Prediction:
    """Fields that a later release has added are left out."""
    return Prediction(**{name: value for name, value in fields.items() if name in _FIELDS})


class PredictionStream:
    """Each prediction once and in order, until the session stops.

    After a lost connection, or if the reader falls behind, it resumes from the session's history.
    Only what has left that history is lost, which shows as a gap in `seq`.
    """

    def __init__(
        self, connection: Connection, path: str, after: int | None, reconnect_s: float
    ) -> None:
        self._connection, self._path, self._reconnect_s = connection, path, reconnect_s
        self._socket: ClientConnection | None = None
        self._cleanup = ExitStack()
        self._lost_at = time.monotonic()
        self.backlog_until = self._newest_seq()
        """The newest `seq` when the connection was last made. Up to it, predictions are past."""
        self._seq = self.backlog_until if after is None else after
        self.ended = False
        self._connect()

    @property
    def connected(self) -> bool:
        return self._socket is not None

    def receive(self, timeout_s: float = math.inf) -> Prediction | None:
        """The next prediction. None if the time is up, the connection was lost, or it `ended`."""
        if self._socket is None and not self.ended:
            self._connect()
        if self._socket is None:
            return None
        try:
            message = self._socket.recv(None if timeout_s == math.inf else timeout_s)
        except TimeoutError:
            return None
        except ConnectionClosed as closed:
            self.ended = closed.rcvd is not None and closed.rcvd.code == CloseCode.NORMAL_CLOSURE
            self._disconnect()
            return None
        prediction = parse_prediction(json.loads(message))
        if prediction.seq > max(self._seq + 1, self.backlog_until):
            self._disconnect()  # The service dropped some from our queue, but its history has them.
            return None
        self._seq = prediction.seq
        return prediction

    def close(self) -> None:
        self.ended = True
        self._disconnect()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Prediction:
        while not self.ended:
            if (prediction := self.receive()) is not None:
                return prediction
        raise StopIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _newest_seq(self) -> int:
        newest = self._connection.request("GET", f"{self._path}/predictions", limit=1)
        return int(newest[0]["seq"]) if newest else -1

    def _connect(self) -> None:
        try:
            self.backlog_until = self._newest_seq()
            self._socket = self._open_socket()
        except NotFoundError:
            self.ended = True  # The session was stopped while we were away.
        except UnreachableError:
            if time.monotonic() - self._lost_at > self._reconnect_s:
                raise
            time.sleep(_RETRY_S)

    def _open_socket(self) -> ClientConnection:
        connection, path = self._connection, f"{self._path}/ws?after={self._seq}"
        try:
            return self._cleanup.enter_context(connection.socket(path))
        except InvalidStatus as refused:
            raise connection.refusal(refused.response.status_code, refused.response.body) from None
        except (OSError, WebSocketException) as error:
            raise UnreachableError(f"No WebSocket to {connection.url}: {error}.") from None

    def _disconnect(self) -> None:
        self._cleanup.close()
        self._socket, self._lost_at = None, time.monotonic()
