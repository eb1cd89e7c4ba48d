"""Stored models as people browse them, on the command line and over HTTP."""

import functools
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict

from rtspd.errors import ModelFileError
from rtspd.registry.manifest import Manifest
from rtspd.registry.modelfile import parse_model
from rtspd.registry.store import STARTER_VERSION, Entry, Registry


class ModelSummary(BaseModel):
    """One version of a model."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    ref: str
    name: str
    version: int
    aliases: list[str]
    starter: bool
    """Ships with rtspd."""
    created: datetime
    size_bytes: int
    sha256: str
    recipe_name: str | None = None
    channels: list[str] = []
    sample_rate: float | None = None
    classes: list[str] = []
    scores: dict[str, Any] | None = None
    problem: str | None = None
    """Why the version cannot be loaded."""


class ModelDetail(ModelSummary):
    """One version of a model, with all that its file says of it."""

    format_version: int
    unit: str | None
    events: dict[str, str]
    """Marker to class."""
    recipe: dict[str, Any]
    provenance: dict[str, Any]


def list_models(registry: Registry, name: str | None = None) -> list[ModelSummary]:
    """Every version of every model, or of one. A damaged file is listed with its problem."""
    summaries = []
    for each in [name] if name else registry.names():
        for entry in registry.entries(each):
            try:
                summaries.append(ModelSummary(**_fields(entry, _manifest(registry, entry))))
            except ModelFileError as error:
                summaries.append(ModelSummary(**_entry_fields(entry), problem=str(error)))
    return summaries


def describe_model(registry: Registry, ref: str) -> ModelDetail:
    entry = registry.entry(ref)
    return ModelDetail(**_fields(entry, _manifest.__wrapped__(registry, entry)))


@functools.lru_cache(maxsize=1024)
def _manifest(registry: Registry, entry: Entry) -> Manifest:
    return parse_model(registry.read(entry), source=f"Model {entry.ref}").manifest


def _entry_fields(entry: Entry) -> dict[str, Any]:
    return vars(entry) | {"ref": entry.ref, "starter": entry.version == STARTER_VERSION}


def _fields(entry: Entry, manifest: Manifest) -> dict[str, Any]:
    fields = manifest.model_dump(mode="json") | {"recipe_name": manifest.recipe.name}
    return fields | _entry_fields(entry)
