"""Predictions and decisions as Open Sound Control messages, for Unity, Max and the like."""

import socket
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import Field
from pythonosc.osc_message_builder import BuildError
from pythonosc.udp_client import SimpleUDPClient

from rtspd.engine.prediction import Prediction
from rtspd.errors import SettingsError
from rtspd.settings import Settings, validate

_CLASSES_EVERY = 25
"""Predictions. A receiver may start late, and UDP does not say when."""


class OscSettings(Settings):
    host: str = Field("127.0.0.1", min_length=1, max_length=253)
    port: int = Field(9000, ge=1, le=65535)
    prefix: str | None = Field(None, pattern=r"^(/[A-Za-z0-9_.-]+)+$", max_length=128)
    """What each address starts with. Default: `/rtspd/<session>`."""


class OscSink:
    """Labels travel as arguments, so that none can become part of an address."""

    def __init__(self, session_id: str, classes: Sequence[str], settings: OscSettings) -> None:
        self._classes, self._prefix = list(classes), settings.prefix or f"/rtspd/{session_id}"
        self._client = SimpleUDPClient(_resolve(settings.host), settings.port)
        weakref.finalize(self, self._client.close)
        self._published = 0

    def publish(self, prediction: Prediction, stamp: float) -> None:
        """With no answer, every number is zero, which leaves a steered thing at rest."""
        answer, control = prediction.probabilities or {}, prediction.control or {}
        if prediction.decision is not None:
            self._send("decision", [prediction.decision])
        if self._published % _CLASSES_EVERY == 0:
            self._send("classes", self._classes)
        self._send("probabilities", [answer.get(name, 0.0) for name in self._classes])
        self._send("control", [control.get(name, 0.0) for name in self._classes])
        self._send("status", [prediction.status, prediction.reason or ""])
        self._published += 1

    def _send(self, name: str, values: Sequence[str | float]) -> None:
        # The socket never blocks. A message that cannot go is lost, as any datagram may be.
        with suppress(OSError, BuildError):
            self._client.send_message(f"{self._prefix}/{name}", list(values))


def open_osc(
    session_id: str, classes: Sequence[str], options: Mapping[str, Any] | None, running: Any
) -> OscSink | None:
    """Only a session that gives options for it has one."""
    if options is None:
        return None
    return OscSink(session_id, classes, validate(OscSettings, options, "sinks.osc"))


def _resolve(host: str) -> str:
    """Once, so that no send waits for a name server. Most receivers listen on IPv4 alone."""
    if host.lower() == "localhost":
        return "127.0.0.1"
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise SettingsError(f"Cannot find sinks.osc.host {host!r}. Give its IP address.") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])
