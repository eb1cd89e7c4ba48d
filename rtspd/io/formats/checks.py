"""Checks ahead of MNE: for damage that it would read as signal, and for headers that name a
file in another folder, which an upload must not reach.

Headers are read with MNE's own parsers, private though they are: where a second parser disagreed,
as over a code page, a name would slip past it.
"""

from collections.abc import Iterable
from pathlib import Path

from mne._fiff.open import _get_next_fname, fiff_open
from mne.io.brainvision.brainvision import _aux_hdr_info

from rtspd.errors import RecordingError

_BLOCK = 256
_BYTES_BEFORE_SAMPLE_COUNTS = 216
_DISCONTINUOUS = (
    "The file is marked as discontinuous (EDF+D), but is read as one stretch. If the recording was "
    "paused, markers after the pause are misplaced: export each stretch on its own."
)


def check_size(path: Path) -> list[str]:
    """Compare the file's size with its header. Returns notes; raises if the samples are shifted."""
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        try:
            records, signals = int(_field(header[236:244])), int(_field(header[252:256]))
            file.seek(_BLOCK + signals * _BYTES_BEFORE_SAMPLE_COUNTS)
            counts = [int(_field(file.read(8))) for _ in range(signals)]
        except (ValueError, OSError):
            counts = []
        if not counts or min(counts) <= 0:
            raise RecordingError(
                f"{path.name} is damaged: it has no valid {path.suffix[1:].upper()} header. "
                "Copy or export it again."
            )
        notes = [_DISCONTINUOUS] if header[195:197] == b"+D" else []
        record_size = sum(counts) * (3 if header.startswith(b"\xff") else 2)
        size = path.stat().st_size - _BLOCK * (signals + 1)
        excess = size - records * record_size
        if records < 0 or excess == 0:
            return notes
        body = file.read()
    if excess % record_size and _line_endings_converted(body, excess):
        raise RecordingError(
            f"{path.name} is damaged: it is {abs(excess):,} bytes "
            f"{'longer' if excess > 0 else 'shorter'} than its header says, because its line "
            "endings were converted as if it were text. Copy the original again in binary mode "
            "(in Git, mark it as binary)."
        )
    if size < record_size:
        raise RecordingError(f"{path.name} is damaged: it ends before its data. Copy it again.")
    if excess < 0:
        return [f"The file is damaged: cut short after {size // record_size} of {records} records."]
    return [f"The file may be damaged: it has {excess:,} bytes more than its header says."]


def _field(data: bytes) -> bytes:
    return data.split(b"\x00")[0]


def _line_endings_converted(body: bytes, excess: int) -> bool:
    feeds, returns, pairs = body.count(b"\n"), body.count(b"\r"), body.count(b"\r\n")
    if excess > 0:
        return pairs == feeds >= excess
    # About one carriage return in 256 is followed by a line feed, and only those are dropped.
    return pairs <= -excess // 16 and -excess <= max(returns, feeds) // 8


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
