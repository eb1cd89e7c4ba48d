"""Arrays that may be too long for memory, and so are read a piece at a time."""

import io
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any, Protocol, TypeAlias

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import LimitError

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of a task that is done, from 0 to 1."""

PIECE_VALUES = 2**19


class Rows(Protocol):
    """An array, or anything else that gives a range of its rows as one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


class LazyRows:
    """Rows that `read(start, stop)` fetches. It is never asked for more than `most` at once."""

    def __init__(
        self, shape: tuple[int, ...], read: Callable[[int, int], Array], most: int | None = None
    ) -> None:
        self.shape, self._read = shape, read
        self._most = most or _rows_in_a_piece(shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice, /) -> Array:
        start, stop, _ = rows.indices(len(self))
        if stop <= start:
            return np.empty((0, *self.shape[1:]))
        first = self._read(start, min(start + self._most, stop))
        if len(first) == stop - start:
            return first
        whole = np.empty((stop - start, *self.shape[1:]), first.dtype)
        whole[: len(first)] = first
        for at in range(start + self._most, stop, self._most):
            whole[at - start :][: self._most] = self._read(at, min(at + self._most, stop))
        return whole


class Spool:
    """Rows that are appended to a file, and read back from it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._like: Array = np.empty(0)
        self.shape: tuple[int, ...] = (0,)

    def append(self, rows: Array) -> None:
        """Every piece has the type and width of the first."""
        self._like = np.empty((0, *rows.shape[1:]), rows.dtype)
        self._file.seek(0, io.SEEK_END)
        write_scratch(self._file, np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
        self.shape = (len(self) + len(rows), *rows.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice, /) -> Array:
        start, stop, _ = rows.indices(len(self))
        found = np.empty((max(stop - start, 0), *self.shape[1:]), self._like.dtype)
        self._file.seek(start * found[:1].nbytes)
        self._file.readinto(found.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return found


class Workspace(ExitStack):
    """Where a reader keeps what it has parsed, and whom it tells how far it is.

    Each of its files moves from memory to the temporary folder once it outgrows `memory_bytes`.
    """

    def __init__(self, memory_bytes: int | None = None, progress: Progress | None = None) -> None:
        super().__init__()
        self._memory_bytes = memory_bytes
        self.progress: Progress = progress or (lambda done: None)

    def file(self) -> IO[bytes]:
        if self._memory_bytes is None:
            return io.BytesIO()
        file = tempfile.SpooledTemporaryFile(self._memory_bytes)  # noqa: SIM115
        self.callback(_discard, file)
        return file

    def spool(self) -> Spool:
        return Spool(self.file())


def write_scratch(file: IO[bytes], data: Any) -> None:
    """Write to a file of a `Workspace`."""
    try:
        file.write(data)
        file.flush()
    except OSError as error:
        raise LimitError(
            f"Cannot keep a working copy of the recording in {tempfile.gettempdir()}: "
            f"{error.strerror}. Free some space, or name another folder in the variable TMPDIR."
        ) from None


def pieces(rows: Rows, multiple_of: int = 1) -> Iterator[tuple[int, Array]]:
    """Each piece in turn, with the index of its first row."""
    size = max(_rows_in_a_piece(rows.shape) // multiple_of, 1) * multiple_of
    for start in range(0, len(rows), size):
        yield start, rows[start : start + size]


def mapped(rows: Rows, function: Callable[[Array], Array]) -> LazyRows:
    """`function(rows)`, for a function that treats each row by itself."""
    shape = (len(rows), *function(rows[:0]).shape[1:])
    return LazyRows(
        shape, lambda start, stop: function(rows[start:stop]), _rows_in_a_piece(rows.shape)
    )


def columns_of(rows: Rows, columns: int | slice | Sequence[int]) -> LazyRows:
    if isinstance(columns, Sequence) and len(columns) and np.all(np.diff(columns) == 1):
        columns = slice(columns[0], columns[-1] + 1)  # Which spares a copy.
    return mapped(rows, lambda piece: piece[:, columns])


def even_stamps(count: int, sample_rate: float) -> LazyRows:
    return LazyRows((count,), lambda start, stop: np.arange(start, stop) / sample_rate)


def values_at(rows: Rows, indices: Sequence[int]) -> list[float]:
    """Some entries of a one-dimensional array."""
    wanted, found = np.array(indices, dtype=np.int64), np.empty(len(indices))
    for start, piece in pieces(rows) if len(wanted) else ():
        inside = (wanted >= start) & (wanted < start + len(piece))
        found[inside] = piece[wanted[inside] - start]
    return list(found.tolist())


def _rows_in_a_piece(shape: tuple[int, ...]) -> int:
    return max(PIECE_VALUES // max(math.prod(shape[1:]), 1), 1)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # On a full disk, closing tries the failed write again.
        file.close()
