"""The other files that a header names. An uploaded header must not reach outside its folder.

Headers are read with MNE's own parsers, private though they are: where a second parser disagreed,
as over a code page, a name would slip past it.
"""

from collections.abc import Iterable
from pathlib import Path

from mne._fiff.open import _get_next_fname, fiff_open
from mne.io.brainvision.brainvision import _aux_hdr_info

from rtspd.errors import RecordingError


def check_header(path: Path) -> None:
    """Refuse a header whose parts MNE would open elsewhere, before it opens any."""
    name = path.name.lower()
    if name.endswith(".vhdr"):
        header, section = _aux_hdr_info(str(path))[1:3]
        names = [header.get(section, key, fallback="") for key in ("DataFile", "MarkerFile")]
        require_beside(path, [path.parent / name for name in names if name])
    elif name.endswith((".fif", ".fif.gz")):
        _check_splits(path)


def require_beside(path: Path, parts: Iterable[Path]) -> None:
    if any(Path(part).parent.resolve() != path.parent.resolve() for part in parts):
        raise RecordingError(
            f"{path.name} names a file in another folder. Keep a recording's files together, "
            "and name them in the header without a folder."
        )


def _check_splits(path: Path) -> None:
    """A long FIF recording is a chain of files, each of which names the next."""
    seen, part = set(), path
    while part is not None and part.is_file():
        if part.name in seen:
            raise RecordingError(
                f"{path.name} is damaged: its parts lead back to {part.name}. If they were "
                "renamed, give them the names they were saved with."
            )
        seen.add(part.name)
        file, tree, _ = fiff_open(part)
        with file:
            part = _get_next_fname(file, part, tree)
        require_beside(path, [part] if part else [])
