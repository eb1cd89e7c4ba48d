"""The answer to a request that is still open when the service has to stop."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtspd.api.problems import refusal

_DETAIL = "The service stopped before it could answer. Ask again once it is back."


class StopNotice:
    """Uvicorn cancels such a request, and would report that as a crash, with a bare 500."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        answering = False

        async def send_and_note(message: Message) -> None:
            nonlocal answering
            answering = True
            await send(message)

        try:
            await self._app(scope, receive, send_and_note)
        except asyncio.CancelledError:
            if not answering:
                await refusal(scope["path"], 503, "stopping", _DETAIL)(scope, receive, send)
