"""Files from multipart forms. A client's file name is a label, never a path."""

import re
import shutil
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path, PureWindowsPath

from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from rtspd.api.bodies import chunks_of
from rtspd.api.problems import MalformedError
from rtspd.errors import InputError, UnavailableError

MAX_FILES = 256
_MAX_FIELDS = 16
_MAX_NAME_BYTES = 200
_UNSAFE = re.compile(r'[\x00-\x1f<>:"|?*]|^\.|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)


def is_form(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


@asynccontextmanager
async def form_of(request: Request, limit: int, setting: str) -> AsyncIterator[FormData]:
    """The request's form. Its files are spooled to disk, and gone after the block."""
    if not is_form(request):
        raise HTTPException(415, "Send the files as multipart/form-data, as curl -F does.")
    chunks = chunks_of(request, limit, setting)
    parser = MultiPartParser(request.headers, chunks, max_files=MAX_FILES, max_fields=_MAX_FIELDS)
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        raise MalformedError(f"The form cannot be read: {error}") from None
    except OSError as error:
        raise _no_room(error) from None
    try:
        yield form
    finally:
        await form.close()


def files_of(form: FormData) -> list[UploadFile]:
    return [value for _, value in form.multi_items() if isinstance(value, UploadFile)]


def fields_of(form: FormData) -> dict[str, str]:
    """The text fields. An empty one is one that a browser's form left unfilled."""
    return {key: value for key, value in form.items() if isinstance(value, str) and value}


def base_name(file: UploadFile) -> str:
    name = PureWindowsPath(file.filename or "").name
    if not name or _UNSAFE.search(name) or len(name.encode(errors="replace")) > _MAX_NAME_BYTES:
        raise InputError(f"{name[:80]!r} cannot name a file here. Give the file a plain name.")
    return name


def save_files(files: Sequence[UploadFile], folder: Path) -> None:
    """Under their own names, by which a header finds its data and a recording its events."""
    for file in files:
        name = base_name(file)
        try:
            with (folder / name).open("xb") as target:
                shutil.copyfileobj(file.file, target)
        except FileExistsError:
            raise InputError(f"Two of the files are named {name!r}. Rename one.") from None
        except OSError as error:
            raise _no_room(error) from None


def _no_room(error: OSError) -> UnavailableError:
    return UnavailableError(f"Cannot store the upload: {error.strerror}. Check the server's disk.")
