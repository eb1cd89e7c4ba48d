"""A long table of numbers in text: its title lines, its header and its columns."""

import math
import re
import statistics
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import RecordingError
from rtspd.io.formats.cells import Dialect, Row, detect_dialect, is_missing, rows

_ROWS_TO_JUDGE = 400
_CELLS_PER_BLOCK = 2**16
_SUMMARY = re.compile(r"\s*(grand )?(total|sum|mean|average)\b", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(]?([munµμ]?[vs]|(micro|milli)?volts?|sec|units?|g|-|)[\])]?", re.IGNORECASE
)


@dataclass
class Table:
    """Every cell as a number where it is one, and as text where it is not."""

    source: str
    values: Array
    """(n_rows, n_columns); NaN where a cell is empty or holds text."""
    header: list[str] | None = None
    units: list[str] | None = None
    """From a row of units under the header."""
    preamble: str = ""
    """The title and comment lines above the data."""
    texts: dict[int, dict[int, str]] = field(default_factory=dict)
    """{column: {row: cell}} for the cells that hold text."""
    lines: Array | None = None
    """(n_rows,): where each row is in the file."""
    notes: list[str] = field(default_factory=list)

    def is_text(self, column: int) -> bool:
        """Whether a column holds more text than numbers."""
        numbers = np.count_nonzero(~np.isnan(self.values[:, column]))
        return len(self.texts.get(column, ())) > int(numbers)

    def require_numbers(self, columns: Iterable[int]) -> None:
        for column in columns:
            for row, cell in self.texts.get(column, {}).items():
                line = row + 1 if self.lines is None else self.lines[row]
                raise RecordingError(
                    f"{self.source} is damaged at line {line}: {cell[:40]!r} in column "
                    f"{column + 1} is not a number as the other lines write them. "
                    "Correct it, or leave the cell empty."
                )


def parse_table(text: str, source: str) -> Table:
    """Read a table block by block, so that its cells never all exist as strings at once."""
    dialect = detect_dialect(text, source)
    remaining = rows(text, dialect)
    opening = list(islice(remaining, _ROWS_TO_JUDGE))
    start, width = _find_data(opening, dialect, source)
    table = Table(source, np.empty(0))
    table.preamble = "\n".join(dialect.delimiter.join(row.cells) for row in opening[:start])
    table.header, table.units = _find_header(opening[:start], width)
    data = _data_rows(chain(opening[start:], remaining), table, dialect, width)
    blocks, lines, count = [], [], 0
    while block := list(islice(data, max(_CELLS_PER_BLOCK // width, 1))):
        columns = enumerate(zip(*(row.cells for row in block), strict=True))
        blocks.append(np.column_stack([_column(c, i, count, table, dialect) for i, c in columns]))
        lines.append(np.array([row.line for row in block]))
        count += len(block)
    if not blocks:
        raise _no_numbers(source)
    table.values, table.lines = np.concatenate(blocks), np.concatenate(lines)
    _drop_empty_edges(table)
    return table


def _find_data(opening: Sequence[Row], dialect: Dialect, source: str) -> tuple[int, int]:
    """The first row of data, and the usual number of cells."""
    counts = [0 if row.comment else dialect.count_numbers(row.cells) for row in opening]
    numeric = [index for index, count in enumerate(counts) if count]
    if not numeric:
        raise _no_numbers(source)
    usual = statistics.median_high(counts[index] for index in numeric)
    width = statistics.mode(
        len(opening[index].cells) for index in reversed(numeric[:-1] or numeric)
    )
    filled = [sum(bool(cell.strip()) for cell in row.cells) for row in opening]
    start = next(i for i in numeric if 2 * counts[i] + (len(opening[i].cells) == width) > usual)
    # "Rate, 250" above a narrow table has enough numbers, but a header follows it.
    for index in range(start + 1, min(start + 20, numeric[-1])):
        titles = all(
            counts[i] < min(usual, filled[i]) or not counts[i] for i in range(start, index)
        )
        if titles and not opening[index].comment and not counts[index] and filled[index] >= width:
            start = next(i for i in numeric if i > index)
            break
    return start + _is_pandas_header(opening[start].cells), width


def _is_pandas_header(cells: Sequence[str]) -> bool:
    names = [cell.strip() for cell in (cells if cells[0].strip() else cells[1:])]
    return len(names) > 2 and names == [str(index) for index in range(len(names))]


def _find_header(above: Sequence[Row], width: int) -> tuple[list[str] | None, list[str] | None]:
    """The nearest row above the data with a name for most columns, and a row of units."""
    units = None
    for row in sorted(above, key=lambda row: (row.comment, -row.line)):
        names = [" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in row.cells]
        if _is_pandas_header(names or [""]):
            return (None if names[0] else ["index"] + [""] * (width - 1)), None
        fits = len(names) == width if row.comment else len(names) >= width - 1
        if not fits or 2 * sum(map(bool, names)) <= min(width, len(names)):
            continue
        if len(names) < width and (len(names) < 2 or row.comment):
            continue
        if 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names):
            units = names
        else:
            return names, units
    return None, units


def _data_rows(source: Iterator[Row], table: Table, dialect: Dialect, width: int) -> Iterator[Row]:
    """Rows of one width. Lines of words are passed over, and only the last may be short."""
    full = max(width, len(table.header or ()))
    short: Row | None = None
    needed, skipped = 0, []
    for row in source:
        cells = row.cells
        if row.comment:
            continue
        needed = needed or _cells_needed(cells, dialect)
        ordinary = len(cells) == width and cells[-1 if width < 3 else 1][-1:].isdigit()
        ordinary = ordinary and cells[0][-1:].isdigit()
        if not ordinary and (_SUMMARY.match(cells[0]) or not dialect.count_numbers(cells)):
            skipped.append(row.line)
            continue
        if short or any(map(str.strip, cells[full:])):
            bad = short or row
            raise RecordingError(
                f"{table.source} is damaged at line {bad.line}: it has {len(bad.cells)} cells "
                f"where other lines have {width}. Correct or delete that line."
            )
        if len(cells) < min(needed, width):
            short = row
        else:
            yield row if len(cells) == full else row._replace(cells=(cells + [""] * full)[:full])
    if short:
        table.notes.append(f"The file is cut short: line {short.line} is incomplete and left out.")
    if skipped:
        table.notes.append(f"Left out {len(skipped)} line(s) of text, from line {skipped[0]} on.")


def _cells_needed(first: Sequence[str], dialect: Dialect) -> int:
    """Writers may leave off the empty cells that end a row, but not its numbers."""
    numbers = [index for index, cell in enumerate(first) if dialect.count_numbers([cell])]
    return max(numbers, default=0) + 1


def _column(
    cells: Sequence[str], column: int, offset: int, table: Table, dialect: Dialect
) -> Array:
    joined = "\n".join(cells)
    if dialect.decimal == "." or "." not in joined:
        try:
            if "_" not in joined:
                return np.array(joined.replace(dialect.decimal, ".").split("\n"), dtype=np.float64)
        except ValueError:
            pass
    known = {cell: dialect.number(cell) for cell in set(cells)}
    for row, cell in enumerate(cells, start=offset):
        if known[cell] is None and not is_missing(cell):
            table.texts.setdefault(column, {})[row] = sys.intern(cell.strip())
    return np.array([math.nan if known[cell] is None else known[cell] for cell in cells])


def _drop_empty_edges(table: Table) -> None:
    """Drop the nameless empty columns that trailing delimiters and spreadsheets add."""
    width = table.values.shape[1]
    names = [*(table.header or ()), *[""] * width][:width]
    used = [
        index
        for index in range(width)
        if names[index] or index in table.texts or not np.isnan(table.values[:, index]).all()
    ]
    if not used:
        raise _no_numbers(table.source)
    kept = slice(used[0], used[-1] + 1)
    if table.header and len(table.header) <= used[-1]:
        # R writes no name over its row names; anything else that is too short was a title.
        counts_rows = np.array_equal(table.values[:, 0], np.arange(len(table.values)) + 1)
        table.header = ["index", *table.header] if counts_rows else None
        names = table.header or names
    table.values = table.values[:, kept]
    table.texts = {column - used[0]: cells for column, cells in table.texts.items()}
    table.header = table.header and names[kept]
    table.units = table.units and [*table.units, *[""] * width][kept]


def _no_numbers(source: str) -> RecordingError:
    return RecordingError(
        f"{source} holds no table of numbers. Write a row for each sample and a column for each "
        "channel, under a header that names them."
    )
