"""Typed settings, read from YAML files and `a.b=value` overrides."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rtspd.errors import NotFoundError, SettingsError
from rtspd.text import decode_text

ModelT = TypeVar("ModelT", bound=BaseModel)

# 1,000 could be one or a thousand, and stays an error.
_DECIMAL_COMMA = re.compile(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,}))")
# A first line of words. One that could be a setting that lost its colon stays an error.
_TITLE = re.compile(r"\A(\s*+)(?![a-z0-9_.]++( ++\S++)? *+\n)\w[^:=\n]*+(?=\n\s*+(#|---|[\w-]++:))")
# Tabs where YAML forbids them: after a colon or a dash, and before a comment or the line's end.
_GAP = re.compile(r"(?m)[:,-][ \t]++|(?<![ \t])[ \t]++(?=#|$)")
_MOST_BYTES = 2**20
_MOST_VALUES = 100_000
_LONGEST_VALUE = 2**14
_LONGEST_QUOTE = 64


class Settings(BaseModel):
    """An immutable group of settings. An unknown key is refused.

    Keys and choices ignore letter case, and a number may have a decimal comma.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _know_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        known = {field.alias or name: field for name, field in cls.model_fields.items()}
        folded = {}
        for spelling, value in data.items():
            key = str(spelling).strip().lower()
            if key not in known:
                key = key[:_LONGEST_QUOTE]
                close = difflib.get_close_matches(key, known, n=1)
                hint = f"did you mean '{close[0]}'?" if close else f"use {', '.join(known)}"
                raise ValueError(f"unknown setting '{key}'; {hint}")
            folded[key] = _respell(value, known[key].annotation)
        return folded

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with nested `changes` applied and checked."""
        return validate(type(self), merge(self.model_dump(), changes))


def _respell(value: Any, annotation: Any) -> Any:
    """`value` as its type spells it, where a person has typed it another way."""
    kinds = _alternatives(annotation)
    if isinstance(value, str) and str not in kinds:
        choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
        for choice in [value] if value in choices else choices:
            if isinstance(choice, str) and choice.lower() == value.strip().lower():
                return choice
        if float in kinds and _DECIMAL_COMMA.fullmatch(value):
            return value.replace(",", ".")
    for kind in kinds:
        if isinstance(value, list) and get_origin(kind) in (list, tuple, Sequence):
            items = set(get_args(kind)) - {...}
            if len(items) == 1:
                return [_respell(item, *items) for item in value]
    return value


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in _alternatives(member)]
    return [annotation]


def validate(kind: type[ModelT], data: Any, source: str = "settings") -> ModelT:
    """Build `kind` from `data`, or say which keys of `source` are wrong."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            place = ".".join(str(part)[:_LONGEST_QUOTE] for part in fault["loc"])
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
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise NotFoundError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > _MOST_BYTES:
        raise SettingsError(f"{path} is over 1 MiB, too long for settings. Is it the right file?")
    return parse_settings(data, str(path))


def parse_settings(data: bytes, source: str) -> dict[str, Any]:
    """The settings in the bytes of a YAML file."""
    text = decode_text(data).replace("\xa0", " ")
    try:
        settings = _parse_yaml(_TITLE.sub(r"\1", _without_tabs(text)), source)
    except SettingsError as error:
        if not (tabbed := re.search(r"(?m)^ *+\t", text)):
            raise
        line = text.count("\n", 0, tabbed.start()) + 1
        raise SettingsError(f"{error}. Line {line} is indented by a tab: use spaces.") from None
    if settings is not None and not isinstance(settings, dict):
        raise SettingsError(f"{source} does not hold settings. Write one 'key: value' a line.")
    return settings or {}


def _without_tabs(text: str) -> str:
    """A tab at the start of a line is one step of the indentation that the other lines use."""
    step = min(map(len, re.findall(r"(?m)^ ++(?=[^\s#])", text)), default=4)
    text = re.sub(r"(?m)^[ \t]++", lambda indent: indent[0].expandtabs(min(step, 8)), text)
    return _GAP.sub(lambda gap: gap[0].replace("\t", " "), text)


class _Loader(yaml.SafeLoader):
    """YAML in which `off` and `0:30` stay text, as they do from YAML 1.2 on."""

    def construct_document(self, node: yaml.Node) -> Any:
        _check_size(node)
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.YAMLError(f"line {key.start_mark.line + 1} has a key that is no name")
            name = key.value.lower()
            if name in seen and name != "<<":
                raise yaml.YAMLError(f"line {key.start_mark.line + 1} sets '{key.value}' again")
            seen.add(name)
        return super().construct_mapping(node, deep)


def _check_size(root: yaml.Node) -> None:
    """A few aliases of aliases stand for billions of values, and one may even hold itself."""
    waiting, values, characters = [root], 1, 0
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.ScalarNode):
            characters += len(node.value)
            if len(node.value) > _LONGEST_VALUE:
                line = node.start_mark.line + 1
                raise yaml.YAMLError(f"line {line} has over {_LONGEST_VALUE:,} characters")
        else:
            is_mapping = isinstance(node, yaml.MappingNode)
            parts = list(chain.from_iterable(node.value)) if is_mapping else node.value
            waiting += parts
            values += len(parts)
        if values > _MOST_VALUES or characters > _MOST_BYTES:
            raise yaml.YAMLError(
                f"with its aliases written out, it holds over {_MOST_VALUES:,} values or 1 MiB. "
                "Use fewer aliases, and none inside its own anchor"
            )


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
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError) as error:
        # The last three are what PyYAML lets through for a value that does not suit its !!tag.
        problem = " ".join(str(error).split())
        raise SettingsError(f"{source} is not valid YAML: {problem}") from None
