"""What the service keeps on disk: sessions, checkpoints, saved references and recordings."""

import asyncio
import json
import logging
import re
import secrets
import shutil
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import safetensors
import safetensors.numpy
from filelock import FileLock, Timeout
from pydantic import BaseModel, Field

from rtspd.arrays import pack_complex, unpack_complex
from rtspd.errors import ConflictError, InputError, NotFoundError, UnavailableError
from rtspd.registry.atomic import write_atomically
from rtspd.registry.references import check_name
from rtspd.sessions.messages import Checkpoint
from rtspd.sessions.spec import CalibrationSpec, SessionSpec
from rtspd.sessions.status import CurvePoint, StoredFile
from rtspd.settings import validate

FORMAT_VERSION = 1
_TENSORS = ".safetensors"
log = logging.getLogger(__name__)


class StoredCalibration(BaseModel):
    spec: CalibrationSpec
    files: dict[str, dict[str, int]] = Field(default_factory=dict)
    """Each recording's trials, by class."""
    rejected: dict[str, int] = Field(default_factory=dict)
    curve: list[CurvePoint] = Field(default_factory=list)


class StoredSession(BaseModel):
    format_version: int = FORMAT_VERSION
    spec: SessionSpec
    model: str | None = None
    """The version that was decoding."""
    declared: bool = False
    """Started by the service's settings, and so not brought back without them."""
    calibration: StoredCalibration | None = None


class SessionFolder:
    """One session's files, locked so that no other service runs it too. Every method blocks."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = FileLock(path.with_suffix(".lock"), thread_local=False)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
        except Timeout:
            raise ConflictError(
                f"Session '{path.name}' is running in another service that uses the same folder. "
                "Choose another id."
            ) from None
        except OSError as error:
            raise UnavailableError(
                f"Cannot keep the session on disk: {error.strerror}. Give the service a folder "
                "that it can write."
            ) from None

    def read_session(self) -> StoredSession | None:
        try:
            fields = json.loads((self._path / "session.json").read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            raise InputError(f"The file of session '{self._path.name}' is damaged.") from None
        _check_version(fields, f"Session '{self._path.name}'")
        return validate(StoredSession, fields, f"stored session '{self._path.name}'")

    def write_session(self, stored: StoredSession) -> None:
        write_atomically(self._path / "session.json", stored.model_dump_json(indent=2).encode())

    def read_checkpoint(self) -> Checkpoint | None:
        path = self._path / f"checkpoint{_TENSORS}"
        source = f"The checkpoint of session '{self._path.name}'"
        return _read_checkpoint(path, source) if path.exists() else None

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        write_atomically(self._path / f"checkpoint{_TENSORS}", _dump_checkpoint(checkpoint))

    def clear(self) -> None:
        for file in self._path.glob("*"):
            file.unlink(missing_ok=True)

    def release(self, *, remove: bool = False) -> None:
        if remove:
            shutil.rmtree(self._path, ignore_errors=True)
        self._lock.release()


class ServiceFiles:
    """Files are named, never addressed by path, so a name from a client is safe here."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def stored_sessions(self) -> list[str]:
        return sorted(file.parent.name for file in self._folder.glob("sessions/*/session.json"))

    def claim_session(self, session_id: str) -> SessionFolder:
        return SessionFolder(self._folder / "sessions" / check_name(session_id, "a session"))

    def new_recording(self, stem: str) -> Path:
        moment = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        return self._folder / "recordings" / f"{stem}-{moment}-{secrets.token_hex(2)}.xdf"

    def recordings(self) -> list[StoredFile]:
        return [_described(file, file.name) for file in self._listing("recordings", ".xdf")]

    def recording_path(self, name: str) -> Path:
        path = self._folder / "recordings" / name
        if not re.fullmatch(r"[\w-]{1,128}\.xdf", name, re.ASCII) or not path.is_file():
            raise NotFoundError(
                f"No recording is named {name[:128]!r}. List them to see which are."
            )
        return path

    def references(self) -> list[StoredFile]:
        return [_described(file, file.stem) for file in self._listing("references", _TENSORS)]

    def read_reference(self, name: str) -> Checkpoint:
        return _read_checkpoint(self._existing_reference(name), f"Reference '{name}'")

    def write_reference(self, name: str, checkpoint: Checkpoint) -> None:
        path = self._reference_path(name)
        reference = Checkpoint(checkpoint.model, checkpoint.channels, 0, checkpoint.decoder, {})
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _dump_checkpoint(reference))
        except OSError as error:
            raise UnavailableError(f"Cannot save the reference: {error.strerror}.") from None

    def delete_reference(self, name: str) -> None:
        self._existing_reference(name).unlink(missing_ok=True)

    def _reference_path(self, name: str) -> Path:
        return self._folder / "references" / f"{check_name(name, 'a reference')}{_TENSORS}"

    def _existing_reference(self, name: str) -> Path:
        if not (path := self._reference_path(name)).is_file():
            known = ", ".join(file.name for file in self.references()) or "none"
            raise NotFoundError(f"No reference is saved as '{name}'. There are: {known}.")
        return path

    def _listing(self, kind: Literal["recordings", "references"], suffix: str) -> list[Path]:
        return sorted((self._folder / kind).glob(f"*{suffix}"))


def _described(path: Path, name: str) -> StoredFile:
    facts = path.stat()
    return StoredFile(name=name, bytes=facts.st_size, modified=facts.st_mtime)


def _dump_checkpoint(checkpoint: Checkpoint) -> bytes:
    parts = {"decoder": checkpoint.decoder, "learner": checkpoint.learner}
    tensors = {
        f"{part}/{name}": np.asarray(array, order="C")
        for part, arrays in parts.items()
        for name, array in arrays.items()
    }
    header = {"format_version": FORMAT_VERSION} | {
        key: getattr(checkpoint, key) for key in ("model", "channels", "seq")
    }
    return safetensors.numpy.save(
        pack_complex(tensors), metadata={"checkpoint": json.dumps(header)}
    )


def _read_checkpoint(path: Path, source: str) -> Checkpoint:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads(file.metadata()["checkpoint"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        _check_version(header, source)
        tensors = unpack_complex(tensors)
        decoder, learner = (
            {name.removeprefix(part): t for name, t in tensors.items() if name.startswith(part)}
            for part in ("decoder/", "learner/")
        )
        return Checkpoint(
            str(header["model"]), tuple(header["channels"]), int(header["seq"]), decoder, learner
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, safetensors.SafetensorError):
        raise InputError(f"{source} is damaged. Delete it, or save it again.") from None


def _check_version(fields: Any, source: str) -> None:
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{source} is damaged: it has no format version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade rtspd."
        )


class Autosaver:
    """Writes the newest of each file in the background. A slow disk only skips older ones."""

    def __init__(self, folder: SessionFolder) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._unwritten: dict[str, Callable[[], None]] = {}
        self._writing: asyncio.Task[None] | None = None
        self._closed = False

    def keep_session(self, stored: StoredSession) -> None:
        snapshot = stored.model_copy(deep=True)
        self._keep("session", lambda: self._folder.write_session(snapshot))

    def keep_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._keep("checkpoint", lambda: self._folder.write_checkpoint(checkpoint))

    async def flush(self) -> None:
        if self._writing is not None:
            await asyncio.shield(self._writing)

    async def close(self, *, forget: bool) -> None:
        self._closed = True
        await self.flush()
        await asyncio.to_thread(self._folder.release, remove=forget)

    def _keep(self, name: str, write: Callable[[], None]) -> None:
        if self._closed:
            return
        self._unwritten[name] = write
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write())

    async def _write(self) -> None:
        for name in iter(lambda: next(iter(self._unwritten), None), None):
            write = self._unwritten.pop(name)
            try:
                await asyncio.to_thread(write)
            except OSError as error:
                self._unwritten.setdefault(name, write)  # It is tried again with the next.
                self._note_failure(error)
                return
        self.problem = None

    def _note_failure(self, error: OSError) -> None:
        if self.problem is None:
            log.error("A session cannot be saved: %s", error)
        self.problem = (
            f"The session cannot be saved: {error.strerror}. It runs on, but would lose what it "
            "has adapted if the service restarted."
        )
