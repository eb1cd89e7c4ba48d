"""Covariance and connectivity matrices as input, for data with no stream, such as fMRI."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from statistics import median_low
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import NotFoundError, RecordingError
from rtspd.io.formats.arrays import load_arrays
from rtspd.io.formats.cells import is_missing, one_spelling, read_records
from rtspd.io.formats.table import parse_table
from rtspd.io.markers import label_of
from rtspd.text import decode_text

_TEXT = (".csv", ".tsv", ".txt", ".1d")
_NUMPY = (".npy", ".npz")
_FILE_COLUMNS = ("file", "filename", "file_name", "path", "scan")
_LABEL_COLUMNS = ("label", "labels", "class", "group", "diagnosis", "y")
# Matrices saved as text are rounded, which leaves them slightly asymmetric or indefinite.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class MatrixSet:
    """One matrix for each scan."""

    matrices: Array
    """(n_scans, n_regions, n_regions): symmetric, positive semi-definite, not shrunk."""
    labels: tuple[str, ...] | None
    sources: tuple[str, ...]
    observations: tuple[int | None, ...]
    """How many volumes are behind each matrix, where it was computed from them."""
    notes: tuple[str, ...] = ()

    def usual_observations(self, default: int) -> int:
        """The median count of volumes, with `default` for a matrix that came ready-made."""
        return median_low(count or default for count in self.observations)

    def required_labels(self) -> tuple[str, ...]:
        if self.labels is None:
            raise RecordingError(
                "The matrices have no labels. Give --labels, or a labels.csv with them: a table "
                "of file and label."
            )
        return self.labels


class _Scan(NamedTuple):
    source: str
    values: Array
    label: str | None
    regions_in_columns: bool = False


def read_matrices(
    paths: Sequence[Path], labels: Path | None = None, *, follow_table: bool = True
) -> MatrixSet:
    """Read matrices from files, from a folder, or from the files that a labels table lists.

    A file holds a symmetric matrix, a (regions, volumes) table whose covariance is taken, or a
    NumPy stack of either. The labels table has the column `label`, and the column `file` unless
    it is in the order of the scans. By default it is the `labels.csv` beside them. Without
    `follow_table`, as for an upload, a file that the table names is never opened for that reason.
    """
    try:
        files, table = _locate(paths, labels)
        entries = _read_labels(table) if table else []
        if table and not files and follow_table:
            files = [table.parent / name for name, _ in entries if name]
        scans = [scan for file in files for scan in _read_scans(file)]
    except OSError as error:
        raise NotFoundError(
            f"Cannot read {error.filename}: {error.strerror}. Check the path."
        ) from None
    if not scans:
        raise RecordingError(
            "No matrices were found. Give their files along with the labels table."
        )
    notes: list[str] = []
    names = _match_labels(scans, entries, table) if table else [scan.label for scan in scans]
    if labels and None in names:
        raise RecordingError(f"{labels.name} has no label for {scans[names.index(None)].source}.")
    if None in names and any(names):
        notes.append(f"No labels are used, since {scans[names.index(None)].source} has none.")
    matrices, observations = zip(*map(_matrix, _oriented(scans, notes)), strict=True)
    return MatrixSet(
        matrices=np.stack(matrices),
        labels=None if None in names else tuple(map(str, names)),
        sources=tuple(scan.source for scan in scans),
        observations=observations,
        notes=tuple(notes),
    )


def _is_labels_table(path: Path) -> bool:
    if path.suffix.lower() not in _TEXT or not path.is_file():
        return False
    with path.open("rb") as file:
        opening = decode_text(file.read(4096))
    try:
        _, records = read_records(opening, path.name, _LABEL_COLUMNS)
    except RecordingError:
        return False
    return path.stem.lower() == "labels" or bool(records and records[0][1].keys() & _FILE_COLUMNS)


def _locate(paths: Sequence[Path], labels: Path | None) -> tuple[list[Path], Path | None]:
    """The files of scans, and the labels table."""
    found: list[Path] = []
    for path in paths:
        inside = sorted(path.iterdir()) if path.is_dir() else None
        found += [p for p in inside or () if p.suffix.lower() in _TEXT + _NUMPY]
        found += [path] if inside is None else []
    tables = [path for path in found if path == labels or _is_labels_table(path)]
    files = [path for path in found if path not in tables]
    beside = [path.with_name(name) for path in files[:1] for name in ("labels.csv", "labels.tsv")]
    return files, labels or next((path for path in tables + beside if path.is_file()), None)


def _read_labels(path: Path) -> list[tuple[str | None, str | None]]:
    """(file, label) for each row."""
    _, records = read_records(decode_text(path.read_bytes()), path.name, _LABEL_COLUMNS)
    entries = []
    for _, record in records:
        name = next((record[key] for key in _FILE_COLUMNS if key in record), None)
        cell = next(record[key] for key in _LABEL_COLUMNS if key in record)
        label = None if is_missing(cell) else label_of(cell)
        entries.append((name and name.replace("\\", "/"), label))
    return entries


def _match_labels(
    scans: list[_Scan], entries: list[tuple[str | None, str | None]], table: Path
) -> list[str | None]:
    usual = one_spelling(label for _, label in entries if label)
    labels = [label and usual[label] for _, label in entries]
    if not any(name for name, _ in entries):
        if len(labels) != len(scans):
            raise RecordingError(
                f"{table.name} has {len(labels)} labels for {len(scans)} matrices. "
                "Give one for each, in order, or add a column 'file'."
            )
        return labels
    by_file: dict[str, str | None] = {}
    for (name, _), label in zip(entries, labels, strict=True):
        if name and by_file.setdefault(_key(name), label) != label:
            raise RecordingError(f"{table.name} gives {name} two labels. Keep one of them.")
    return [by_file.get(_key(scan.source.partition("[")[0]), scan.label) for scan in scans]


def _key(name: str) -> str:
    path = PureWindowsPath(name.casefold())
    return path.stem if path.suffix in _TEXT + _NUMPY else path.name


def _main_array(path: Path) -> tuple[Array, Array | None]:
    arrays = load_arrays(path)
    labels = next((arrays[key] for key in _LABEL_COLUMNS if key in arrays), None)
    return max(arrays.values(), key=lambda array: array.ndim, default=np.empty(0)), labels


def _read_scans(path: Path) -> Iterator[_Scan]:
    if path.suffix.lower() not in _NUMPY:
        table = parse_table(decode_text(path.read_bytes()), path.name)
        named_rows = table.is_text(0) or (table.header or ["0"])[0] in ("", "index")
        table.require_numbers(range(named_rows, table.values.shape[1]))
        yield _Scan(
            path.name, table.values[:][:, named_rows:], None, bool(table.header) and not named_rows
        )
        return
    array, labels = _main_array(path)
    if array.ndim not in (2, 3) or array.dtype.kind not in "iuf" or not array.size:
        raise RecordingError(
            f"{path.name} holds {array.dtype} of shape {array.shape}. Save real numbers as "
            "(scans, regions, regions) or (scans, regions, volumes)."
        )
    if array.ndim == 2:
        yield _Scan(path.name, array, None)
        return
    if labels is not None and labels.shape != (len(array),):
        raise RecordingError(f"{path.name} has {labels.size} labels for {len(array)} matrices.")
    for index, values in enumerate(array):
        yield _Scan(
            f"{path.name}[{index}]", values, None if labels is None else label_of(labels[index])
        )


def _oriented(scans: list[_Scan], notes: list[str]) -> list[_Scan]:
    """Scans with a row for each region: the axis whose length they all share."""
    rows, columns = ({scan.values.shape[axis] for scan in scans} for axis in (0, 1))
    if len(columns) == 1 and (len(rows) > 1 or all(scan.regions_in_columns for scan in scans)):
        if rows != columns:
            notes.append("Took the columns for regions and the rows for volumes.")
        return [scan._replace(values=scan.values.T) for scan in scans]
    first = scans[0]
    if odd := next((scan for scan in scans if len(scan.values) != len(first.values)), None):
        raise RecordingError(
            f"{odd.source} has {len(odd.values)} regions, but {first.source} has "
            f"{len(first.values)}. Use one atlas for every scan."
        )
    return scans


def _matrix(scan: _Scan) -> tuple[Array, int | None]:
    values = scan.values.astype(np.float64)
    if len(bad := np.argwhere(~(np.abs(values) < 1e150))):
        raise RecordingError(
            f"{scan.source} has a missing or infinite value for region {bad[0, 0] + 1}. "
            "Repair it, or leave that scan out."
        )
    if min(values.shape) < 2:
        raise RecordingError(f"{scan.source} needs two or more regions and two or more volumes.")
    regions, volumes = values.shape
    if regions != volumes or np.abs(values - values.T).max() > _ROUNDING * np.abs(values).max():
        return np.cov(values, bias=True), volumes
    matrix = (values + values.T) / 2
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -_ROUNDING * eigenvalues[-1] or eigenvalues[-1] <= 0:
        raise RecordingError(
            f"{scan.source} is not a covariance or correlation matrix: it has the eigenvalue "
            f"{eigenvalues[0]:.3g}. Give it with its diagonal, and without a threshold or "
            "Fisher's transform."
        )
    return (vectors * eigenvalues.clip(0)) @ vectors.T if eigenvalues[0] < 0 else matrix, None
