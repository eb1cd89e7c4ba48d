"""Requests and WebSockets to a service, with its refusals raised as rtspd's own errors."""

import json
import ssl
from contextlib import AbstractContextManager
from typing import Any

import httpx
from websockets.sync.client import ClientConnection, connect

from rtspd import errors

_ERRORS: dict[str, type[errors.RtspdError]] = {
    "not_found": errors.NotFoundError,
    "conflict": errors.ConflictError,
    "channels": errors.ChannelError,
    "model_file": errors.ModelFileError,
    "limit": errors.LimitError,
    "too_large": errors.LimitError,
    "unavailable": errors.UnavailableError,
}
# A link that died without a word is noticed within twice this time.
_PING_S = 5.0
# Pings go unanswered once this many messages wait, so it is minutes' worth.
_UNREAD = 10_000


class UnreachableError(errors.UnavailableError):
    """A service that does not answer at present, and may do so later."""


class Connection:
    """One service's address and token. It goes there directly, never through a proxy."""

    def __init__(
        self, url: str, token: str | None, timeout_s: float, tls: ssl.SSLContext | None
    ) -> None:
        self.url = url.rstrip("/")
        if not self.url.startswith(("http://", "https://")):
            raise errors.InputError(f"{url!r} is no address. Write it as http://127.0.0.1:8000.")
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise errors.InputError("A token is printable ASCII without spaces. Check RTSPD_TOKEN.")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        secure = self.url.startswith("https")
        self._tls = (tls or ssl.create_default_context()) if secure else None
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers=self._headers,
                timeout=timeout_s,
                verify=self._tls or True,
                trust_env=False,
            )
        except httpx.InvalidURL as error:
            raise errors.InputError(f"{url!r} is no address: {error}.") from None

    def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """The JSON answer, or None where there is none."""
        try:
            response = self._http.request(method, path, json=body, params=query)
        except httpx.TransportError as error:
            raise UnreachableError(
                f"No answer from {self.url} ({error}). "
                "Check the address, and that `rtspd serve` is running."
            ) from None
        if not response.is_success:
            raise self.refusal(response.status_code, response.content)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise self.refusal(response.status_code, b"") from None

    def socket(self, path: str) -> AbstractContextManager[ClientConnection]:
        return connect(
            f"ws{self.url.removeprefix('http')}{path}",
            additional_headers=self._headers,
            ssl=self._tls,
            proxy=None,
            ping_interval=_PING_S,
            ping_timeout=_PING_S,
            close_timeout=1,
            max_queue=_UNREAD,
        )

    def refusal(self, status: int, body: bytes | bytearray) -> errors.RtspdError:
        """The error that a response stands for."""
        try:
            problem = json.loads(body)
            code, detail = problem["code"], problem["detail"]
        except (ValueError, KeyError, TypeError):
            code, detail = (
                "",
                f"{self.url} answered {status}, not as rtspd does. Check the address.",
            )
        if code == "unauthorized":
            detail = "The service's token is missing or wrong. Set RTSPD_TOKEN to it."
        if status >= 500:
            return UnreachableError(detail)
        return _ERRORS.get(code, errors.InputError)(detail)

    def close(self) -> None:
        self._http.close()
