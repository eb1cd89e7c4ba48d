"""The model file: safetensors, with a JSON manifest in its metadata. No pickle is ever loaded."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from rtspd.arrays import Tensors, pack_complex, unpack_complex
from rtspd.errors import InputError, ModelFileError, NotFoundError
from rtspd.registry.atomic import write_atomically
from rtspd.registry.manifest import FORMAT_VERSION, Manifest
from rtspd.registry.model import Model
from rtspd.settings import validate

SUFFIX = ".safetensors"
_MAX_HEADER_BYTES = 8 * 2**20
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"PK\x03\x04")
_COPY_AGAIN = "Copy or export it again."


def dump_model(model: Model) -> bytes:
    """The model's file. One model always gives the same bytes."""
    tensors = pack_complex(model.tensors)
    fields = json.loads(model.manifest.model_dump_json(by_alias=True))
    fields["checksum"] = _checksum(fields, tensors)
    return safetensors.numpy.save(tensors, metadata={"manifest": json.dumps(fields)})


def parse_model(
    data: bytes, name: str = "model", version: int | None = None, source: str = "The model file"
) -> Model:
    """The model in a whole, undamaged file. `Model.verify` says whether it also runs."""
    fields = _manifest_fields(data, source)
    tensors = _tensors(data, source)
    if fields.pop("checksum", None) != _checksum(fields, tensors):
        raise ModelFileError(
            f"{source} is damaged: its content does not match its checksum. {_COPY_AGAIN}"
        )
    try:
        manifest = validate(Manifest, fields, "manifest")
    except InputError as error:
        raise ModelFileError(f"{source} cannot be used. {error}") from None
    return Model(manifest, unpack_complex(tensors), name=name, version=version)


def write_model(model: Model, path: Path | str) -> None:
    """Save `model` at `path`, whole or not at all."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / model.name}{SUFFIX}.")
    try:
        write_atomically(path, dump_model(model))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def read_model(path: Path | str) -> Model:
    """The model at `path`, checked and test-run, and named after the file."""
    path = Path(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise NotFoundError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    model = parse_model(data, name=path.stem, source=str(path))
    model.verify()
    return model


def _header(data: bytes, source: str) -> bytes:
    """The JSON that opens a safetensors file, after eight bytes that give its length."""
    size = int.from_bytes(data[:8], "little")
    if data[8:9] == b"{" and size <= _MAX_HEADER_BYTES:
        if len(data) < 8 + size:
            raise ModelFileError(f"{source} is truncated, inside its header. {_COPY_AGAIN}")
        return data[8 : 8 + size]
    if data.startswith(_PICKLE_STARTS):
        raise ModelFileError(
            f"{source} is a pickle or a torch archive. Those can run code, so rtspd never loads "
            f"one. Use a {SUFFIX} file from 'rtspd models export'."
        )
    what = "is empty or truncated" if len(data) <= 8 else "is not a safetensors file"
    raise ModelFileError(f"{source} {what}. Use a file from 'rtspd models export'.")


def _manifest_fields(data: bytes, source: str) -> dict[str, Any]:
    header = _header(data, source)
    try:
        fields: dict[str, Any] = json.loads(json.loads(header)["__metadata__"]["manifest"])
        version = fields["format_version"]
    except (ValueError, RecursionError):
        raise ModelFileError(
            f"{source} is damaged: its header is not JSON. {_COPY_AGAIN}"
        ) from None
    except (KeyError, TypeError):
        raise ModelFileError(
            f"{source} has no rtspd manifest. Use a file from 'rtspd models export'."
        ) from None
    if type(version) is not int or version < 1:
        raise ModelFileError(f"{source} is damaged: it has no format version. {_COPY_AGAIN}")
    # Before anything else is interpreted: a later format may have changed all of it.
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{source} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade rtspd."
        )
    return fields


def _tensors(data: bytes, source: str) -> Tensors:
    try:
        tensors = safetensors.numpy.load(data)
    except (safetensors.SafetensorError, ValueError) as error:
        raise ModelFileError(f"{source} is truncated or damaged ({error}). {_COPY_AGAIN}") from None
    except (KeyError, TypeError) as error:
        raise ModelFileError(
            f"{source} holds a number type that rtspd does not write ({error}). {_COPY_AGAIN}"
        ) from None
    for name, tensor in tensors.items():
        if not np.isfinite(tensor).all():
            raise ModelFileError(
                f"{source} has NaN or infinite weights in {name!r}. Train the model again."
            )
    return tensors


def _checksum(fields: dict[str, Any], tensors: Tensors) -> str:
    """SHA-256 of the manifest and every tensor. Part of the format: never change it in place."""
    digest = hashlib.sha256(json.dumps(fields, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(json.dumps([name, tensor.dtype.name, tensor.shape]).encode())
        digest.update(tensor.astype(tensor.dtype.newbyteorder("<"), copy=False).tobytes())
    return digest.hexdigest()
