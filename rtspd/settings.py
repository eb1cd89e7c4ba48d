"""Typed settings, read from YAML files and `a.b=value` overrides."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rtspd.errors import NotFoundError, SettingsError
from rtspd.text import decode_text

ModelT = TypeVar("ModelT", bound=BaseModel)


class Settings(BaseModel):
    """An immutable group of settings. Keys ignore letter case; an unknown one is refused."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _know_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        folded = {str(key).strip().lower(): value for key, value in data.items()}
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in folded:
            if key not in known:
                close = difflib.get_close_matches(key, known, n=1)
                hint = f"did you mean '{close[0]}'?" if close else f"use {', '.join(known)}"
                raise ValueError(f"unknown setting '{key}'; {hint}")
        return folded

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with nested `changes` applied and checked."""
        return validate(type(self), merge(self.model_dump(), changes))


def validate(kind: type[ModelT], data: Any, source: str = "settings") -> ModelT:
    """Build `kind` from `data`, or say which keys of `source` are wrong."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            place = ".".join(map(str, fault["loc"]))
            message = fault["msg"].removeprefix("Value error, ")
            faults.append(f"{place}: {message}" if place else message)
        raise SettingsError(f"Invalid {source}: {'; '.join(faults)}") from None


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, group by group."""
    merged = dict(base)
    spelling = {str(key).lower(): key for key in base}
    for key, value in changes.items():
        key = spelling.get(str(key).lower(), key)
        old = merged.get(key)
        both_groups = isinstance(old, Mapping) and isinstance(value, Mapping)
        merged[key] = merge(merged[key], value) if both_groups else value
    return merged


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Nested settings from `a.b=value` texts, whose values are YAML."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        path, equals, text = assignment.partition("=")
        if not equals or not path.strip():
            raise SettingsError(f"Cannot read --set {assignment!r}. Write it as --set a.b=value.")
        value = _parse_yaml(text, f"--set {path}")
        for key in reversed(path.split(".")):
            value = {key.strip(): value}
        settings = merge(settings, value)
    return settings


def read_yaml(path: Path) -> dict[str, Any]:
    """The settings in a YAML file, in whatever encoding it was saved."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise NotFoundError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    settings = _parse_yaml(decode_text(data), str(path))
    if settings is not None and not isinstance(settings, dict):
        raise SettingsError(f"{path} does not hold settings. Write one 'key: value' a line.")
    return settings or {}


class _Loader(yaml.SafeLoader):
    """YAML in which `off` and `0:30` stay text, as they do from YAML 1.2 on."""


_Loader.yaml_implicit_resolvers = {
    first: [(tag, rule) for tag, rule in rules if tag.endswith((":null", ":merge"))]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _rule in {
    "bool": r"(?i:true|false)",
    "int": r"[-+]?(0|[1-9]\d*)",
    "float": r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^{_rule}$"), None)


def _parse_yaml(text: str, source: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        problem = " ".join(str(error).split())
        raise SettingsError(f"{source} is not valid YAML: {problem}") from None
