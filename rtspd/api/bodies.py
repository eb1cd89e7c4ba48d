"""Reading request bodies: within limits, refused early, and cheaply where they hold signal."""

import io
import itertools
import math
import struct
import tokenize
from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any

import numpy as np
import orjson
import pydantic_core
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from rtspd.api.problems import MalformedError, TooLargeError
from rtspd.arrays import Array
from rtspd.errors import InputError

MIB = 2**20
NPY = "application/x-npy"
MAX_CONTROL_BYTES = MIB
MAX_JSON_DEPTH = 32
MAX_JSON_LISTS = 2_000_000
_MAX_AXES = 4
_NPY_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class JsonRoute(APIRoute):
    """A route whose pydantic body is read within the limits on size and depth."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def read_then_handle(request: Request) -> Response:
            body = await read_body(request, MAX_CONTROL_BYTES, "that this route takes")
            return await handle(_ParsedRequest(request, body))

        return handle if self.body_field is None else read_then_handle


class _ParsedRequest(Request):
    def __init__(self, request: Request, body: bytes) -> None:
        # `curl -d` calls its JSON a form. Forms from web pages are stopped by their Origin.
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._content = body
        self._document = check_depth(parse_json(body)) if body else None

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._document


async def chunks_of(request: Request, limit: int, setting: str) -> AsyncGenerator[bytes, None]:
    """The body as it arrives. One that declares too great a length is refused unread."""
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "Compressed bodies are not accepted. Send it as it is.")
    declared, received = int(request.headers.get("content-length", 0)), 0
    if declared <= limit:
        async for chunk in request.stream():
            if (received := received + len(chunk)) > limit:
                break
            yield chunk
    if max(declared, received) > limit:
        raise TooLargeError(f"The body is larger than the {limit / MIB:g} MiB {setting}.")


async def read_body(request: Request, limit: int, setting: str) -> bytes:
    return b"".join([chunk async for chunk in chunks_of(request, limit, setting)])


def json_response(document: Any, status: int = 200) -> Response:
    """A response that skips validation, for routes where speed counts. NaN becomes null."""
    return Response(orjson.dumps(document), status, media_type="application/json")


def parse_json(body: bytes) -> Any:
    """A JSON document. NaN and Infinity, which Python and MATLAB write, count as numbers."""
    # Each "[]," costs twenty times its size in memory.
    if len(body) > 2 * MAX_JSON_LISTS and body.count(b"[") + body.count(b"{") > MAX_JSON_LISTS:
        raise TooLargeError(f"The JSON has more than {MAX_JSON_LISTS:,} lists. Send .npy instead.")
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        pass
    try:
        return pydantic_core.from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise _too_deep() from None
        raise MalformedError(f"The body is not valid JSON: {error}.") from None


def parse_object(body: bytes) -> dict[str, Any]:
    if not isinstance(document := parse_json(body), dict):
        raise InputError("The body must be a JSON object. /docs has an example for each route.")
    return document


def check_depth(document: Any) -> Any:
    level = [document]
    for _ in range(MAX_JSON_DEPTH + 1):
        groups = [item for item in level if isinstance(item, list | dict)]
        if not groups:
            return document
        level = [x for g in groups for x in (g.values() if isinstance(g, dict) else g)]
    raise _too_deep()


def _too_deep() -> MalformedError:
    return MalformedError(f"The JSON is nested more than {MAX_JSON_DEPTH} deep. Flatten it.")


def axes_of(nested: Any) -> int:
    """How many lists enclose the first number, counted no further than any array here needs."""
    axes = 0
    while isinstance(nested, list) and axes <= _MAX_AXES:
        axes, nested = axes + 1, nested[0] if nested else None
    return axes


def to_array(nested: Any, name: str) -> Array:
    """Nested lists of numbers as a float64 array, with NaN for null."""
    fault = InputError(f"'{name}' must be lists of numbers, equally long and not empty.")
    axes = axes_of(nested)
    if not 1 <= axes <= _MAX_AXES:
        raise fault
    shape, rows = [], [nested]
    for axis in range(axes):
        if set(map(type, rows)) != {list} or len(set(map(len, rows))) != 1 or not rows[0]:
            raise fault
        shape.append(len(rows[0]))
        if axis < axes - 1:
            rows = list(itertools.chain.from_iterable(rows))
    try:
        return np.frombuffer(_pack(rows), np.float64).reshape(shape)
    except (struct.error, OverflowError):
        raise fault from None


def _pack(rows: list[list[Any]]) -> bytearray:
    # Three times as fast as np.array, which would also take the text "1.5" for a number.
    pack = struct.Struct(f"{len(rows[0])}d").pack
    try:
        return bytearray().join(itertools.starmap(pack, rows))
    except struct.error:
        filled = ([math.nan if value is None else value for value in row] for row in rows)
        return bytearray().join(itertools.starmap(pack, filled))


def is_npy(body: bytes) -> bool:
    return body.startswith(np.lib.format.MAGIC_PREFIX)


def parse_npy(body: bytes) -> Array:
    """A .npy file of numbers, as a read-only view of `body`. Its header is never trusted."""
    file = io.BytesIO(body)
    try:
        shape, fortran_order, dtype = _NPY_HEADERS[np.lib.format.read_magic(file)](file)
    except (ValueError, KeyError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise MalformedError("The body is not a .npy file. Write it with numpy.save.") from None
    if dtype.kind not in "iufc":
        raise InputError(
            f"The .npy file holds {dtype.name}, not numbers; pickled objects are never loaded. "
            "Save an array of floats."
        )
    if not 1 <= len(shape) <= _MAX_AXES or min(shape) < 1:
        raise InputError(f"The .npy file has shape {shape}. Send one to four axes, none empty.")
    if math.prod(shape) * dtype.itemsize != len(body) - file.tell():
        raise MalformedError(
            f"The .npy file's length does not fit its shape {shape}. Save it anew."
        )
    values = np.frombuffer(body, dtype, offset=file.tell())
    return values.reshape(shape, order="F" if fortran_order else "C")
