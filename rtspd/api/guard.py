"""Who may talk to the service: the head's size, the Host, the Origin and the token."""

import asyncio
import base64
import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from rtspd.api.problems import refusal

SUBPROTOCOL = "rtspd"
_TOKEN_SUBPROTOCOL = "rtspd.bearer."
_ALWAYS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]
MAX_HEAD_BYTES = 64 * 1024
HEAD_TIMEOUT_S = 30
_TOO_LARGE = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\nContent-Length: 0\r\n"
    b"Connection: close\r\n\r\n"
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


class OriginGuard:
    """Keeps web pages out: one on another site by its Origin, a rebound DNS name by its Host."""

    def __init__(
        self, app: ASGIApp, *, hosts: Collection[str] | None, origins: Collection[str]
    ) -> None:
        """`hosts` are the names allowed beside loopback's own; None allows any."""
        self._app = app
        self._hosts = None if hosts is None else {host.lower() for host in hosts}
        self._origins = origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_ALWAYS]
            await send(message)

        answer = self._refusal(scope) or self._app
        await answer(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._allows_host(host):
            detail = f"The Host {host!r} is not this service's. Use localhost, or list the name"
            return refusal(scope["path"], 403, "foreign_host", f"{detail} in allowed_hosts.")
        if origin is not None and not self._allows_origin(origin.lower(), host):
            detail = f"Pages from {origin!r} may not use this service. List it in cors_origins."
            return refusal(scope["path"], 403, "foreign_origin", detail)
        return None

    def _allows_host(self, host: str) -> bool:
        if self._hosts is None:
            return True
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return "@" not in host and (name in self._hosts or is_loopback(name))

    def _allows_origin(self, origin: str, host: str) -> bool:
        own = origin in (f"http://{host}", f"https://{host}")
        return own or origin in self._origins or "*" in self._origins


class TokenGuard:
    """Asks for the bearer token everywhere but on `public` paths, which hold no data."""

    def __init__(self, app: ASGIApp, *, token: str, public: Collection[str]) -> None:
        self._app = app
        self._token = token.encode()
        # A browser can set no header on a WebSocket but the subprotocols, which allow few
        # characters. Unlike a query string, they stay out of logs and histories.
        encoded = base64.urlsafe_b64encode(self._token).rstrip(b"=")
        self._subprotocol = _TOKEN_SUBPROTOCOL.encode() + encoded
        self._public = frozenset(public)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["rtspd.anonymous"] = anonymous = not self._has_token(scope)
        answer = self._app
        if anonymous and scope["path"] not in self._public:
            detail = "The token is missing or wrong. Send it as 'Authorization: Bearer TOKEN'."
            challenge = {"WWW-Authenticate": "Bearer"}
            answer = refusal(scope["path"], 401, "unauthorized", detail, challenge)
        await answer(scope, receive, send)

    def _has_token(self, scope: Scope) -> bool:
        scheme, _, offered = Headers(scope=scope).get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return hmac.compare_digest(offered.strip().encode("latin-1"), self._token)
        return any(
            hmac.compare_digest(subprotocol.encode(errors="replace"), self._subprotocol)
            for subprotocol in scope.get("subprotocols", ())
        )


def is_anonymous(scope: Scope) -> bool:
    """Whether a request to a public path lacks the token that the service has."""
    return bool(scope.get("rtspd.anonymous"))


class BoundedHttp(HttpToolsProtocol):
    """Uvicorn's fast parser would keep headers of any length, and wait for them for ever."""

    _head_bytes: int | None = 0
    """Of a head that is not yet complete; None while a body is read."""
    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_deadline()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_deadline()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes and not self.transport.is_closing():
            self._start_deadline()
            if self._head_bytes > MAX_HEAD_BYTES:
                self._refuse_head()

    def on_headers_complete(self) -> None:
        # A head that arrives whole is never incomplete, so it is measured here too.
        if len(self.url) + sum(len(b"%s: %s\r\n" % line) for line in self.headers) > MAX_HEAD_BYTES:
            self._refuse_head()
            raise ValueError("The head is too large.")  # This is how a callback stops the parser.
        self._head_bytes = None
        self._stop_deadline()
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        if not self.transport.is_closing():
            super().send_400_response(msg)

    def _refuse_head(self) -> None:
        self.transport.write(_TOO_LARGE)
        self.transport.close()

    def _start_deadline(self) -> None:
        if self._deadline is None:
            self._deadline = self.loop.call_later(HEAD_TIMEOUT_S, self.transport.close)

    def _stop_deadline(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None
