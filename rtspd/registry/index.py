"""The index of one name. Replacing it is the single step that commits a change."""

import json
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from rtspd.errors import ModelFileError
from rtspd.registry.atomic import write_atomically

INDEX_FILE = "index.json"
_FORMAT_VERSION = 1


class Record(BaseModel):
    sha256: str
    size_bytes: int
    created: datetime


class Index(BaseModel):
    format_version: int = _FORMAT_VERSION
    last_version: int = 0
    """Outlives deletion, so that no number is given twice."""
    versions: dict[int, Record] = {}
    aliases: dict[str, list[int]] = {}
    """The versions that each alias has pointed at, the present one last."""

    def aliases_of(self, version: int) -> tuple[str, ...]:
        return tuple(sorted(alias for alias, past in self.aliases.items() if past[-1] == version))

    def forget(self, version: int) -> None:
        """Drop a version, also from where an alias would roll back to."""
        del self.versions[version]
        pasts = {alias: [v for v in past if v != version] for alias, past in self.aliases.items()}
        self.aliases = {alias: past for alias, past in pasts.items() if past}


def read_index(folder: Path) -> Index:
    """The index in `folder`; an empty one if there is none."""
    path = folder / INDEX_FILE
    try:
        fields = json.loads(path.read_bytes())
        if (version := fields["format_version"]) <= _FORMAT_VERSION:
            return Index.model_validate(fields)
    except (FileNotFoundError, NotADirectoryError):
        return Index()
    except (OSError, ValueError, KeyError, TypeError):
        raise ModelFileError(
            f"The registry's {folder.name}/{INDEX_FILE} is damaged or unreadable. Restore it, or "
            "import the model files beside it under another name."
        ) from None
    raise ModelFileError(
        f"The registry's {folder.name}/{INDEX_FILE} has format version {version}, and this "
        f"release reads up to {_FORMAT_VERSION}. Upgrade rtspd."
    )


def write_index(folder: Path, index: Index) -> None:
    write_atomically(folder / INDEX_FILE, index.model_dump_json(indent=2).encode())
