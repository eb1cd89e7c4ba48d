"""How a stored model is named: `name`, `name:3` or `name@alias`."""

import re
from typing import NamedTuple

from rtspd.errors import InputError

NAME_PATTERN = r"[A-Za-z0-9](?:[A-Za-z0-9._-]{0,62}[A-Za-z0-9_])?"
_NAME = re.compile(NAME_PATTERN)
_REF = re.compile(rf"({NAME_PATTERN})(?::([0-9]{{1,9}})|@({NAME_PATTERN}))?")
# A name becomes a folder, and a registry may be copied to Windows, where these are devices.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


class ModelRef(NamedTuple):
    """With neither a version nor an alias, the newest version."""

    name: str
    version: int | None = None
    alias: str | None = None


def is_ref(text: str) -> bool:
    return _REF.fullmatch(text) is not None


def parse_ref(text: str) -> ModelRef:
    if not (match := _REF.fullmatch(text)):
        raise InputError(f"{text[:80]!r} does not name a model. Write name, name:3 or name@alias.")
    name, version, alias = match.groups()
    return ModelRef(name, None if version is None else int(version), alias)


def check_name(name: str, what: str = "a model") -> str:
    """`name`, if it is safe in a path, a URL and a reference."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot name {what}. Use up to 64 of A-Z, a-z, 0-9, '_', '-' and '.', "
            "and begin and end with a letter or a digit."
        )
    if _DEVICE.fullmatch(name):
        raise InputError(f"{name!r} cannot name {what}: Windows reserves it. Choose another name.")
    return name
