"""Who may talk to the service: the Host, the Origin and the token of every request."""

import base64
import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtspd.api.problems import refusal

SUBPROTOCOL = "rtspd"
_TOKEN_SUBPROTOCOL = "rtspd.bearer."
_ALWAYS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]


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
