"""The rows of a table below its header, parsed block by block.

Lines are parsed one by one, which copes with anything and names the line of any damage. A long
block in which every line is an ordinary row goes through pandas, which is many times as fast.
"""

import io
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from rtspd.arrays import Array
from rtspd.errors import RecordingError
from rtspd.io.formats.cells import Dialect, Row, is_comment, is_missing, require_text, rows
from rtspd.io.formats.clock import parse_time
from rtspd.io.pieces import Spool

SHORTEST_FAST_BLOCK = 2**19
"""In characters. For less, importing pandas costs more time than it saves."""

_CELLS_AT_ONCE = 2**16
_MOST_RUNS = 200_000
_FEWEST_EXTRA_CELLS = 3
_SUMMARY = re.compile(r"\s*(grand )?(total|sum|mean|average)\b", re.IGNORECASE)


@dataclass
class Texts:
    """The cells of one column that hold text."""

    line: int
    """Where the first is in the file."""
    count: int = 0
    runs: list[tuple[int, int, str]] = field(default_factory=list)
    """(first row, row after the last, text) for each stretch of equal cells."""

    def add(self, start: int, stop: int, text: str) -> None:
        self.count += stop - start
        if self.runs and self.runs[-1][1:] == (start, text):
            self.runs[-1] = (self.runs[-1][0], stop, text)
        elif len(self.runs) < _MOST_RUNS:
            self.runs.append((start, stop, sys.intern(text)))


class Body:
    """Keeps one column more than the table seems to have: markers may join some rows, unnamed."""

    def __init__(
        self,
        source: str,
        dialect: Dialect,
        opening: list[Row],
        width: int,
        named: int,
        values: Spool,
    ) -> None:
        self._source, self._dialect, self._width = source, dialect, width
        self._full = max(width, named)
        self.values = values
        self.numbers: Array = np.zeros(self._full + 1, np.int64)
        self.texts: dict[int, Texts] = {}
        self.events: list[tuple[int, int, str]] = []
        data = [
            row.cells for row in opening if not row.comment and dialect.count_numbers(row.cells)
        ]
        self.clocks = frozenset(i for i in range(width) if self._is_clock(data[:50], i))
        # Writers may leave off the empty cells that end a row, but not its numbers.
        cells = enumerate(data[0] if data else ())
        numbers = (index + 1 for index, cell in cells if dialect.count_numbers([cell]))
        self._needed = min(max(numbers, default=1), width, named or width)
        self._count = self._skipped = self._first_skipped = 0
        self._short: Row | None = None
        self._long: Row | None = None
        self._add_rows(opening)

    def add_text(self, text: str, first_line: int) -> None:
        """Take the next whole lines."""
        require_text(text, self._source, first_line)
        if len(text) < SHORTEST_FAST_BLOCK or not self._add_clean(text, first_line):
            self._add_rows(rows(text, self._dialect, first_line))

    def finish(self) -> list[str]:
        """Notes on what was left out."""
        extra = self.texts.get(self._full, Texts(0)).count + self.numbers[self._full]
        if self._long and extra < _FEWEST_EXTRA_CELLS:
            raise self._damage(self._long)
        notes = []
        if self._short:
            line = self._short.line
            notes.append(f"The file is cut short: line {line} is incomplete and left out.")
        if self._skipped:
            count, first = self._skipped, self._first_skipped
            notes.append(f"Left out {count} line(s) of text, from line {first} on.")
        if crowded := [i + 1 for i, texts in self.texts.items() if len(texts.runs) == _MOST_RUNS]:
            notes.append(f"Read only the first {_MOST_RUNS:,} texts of column {crowded[0]}.")
        return notes

    def _is_clock(self, data: Sequence[list[str]], column: int) -> bool:
        cells = [cells[column].strip() for cells in data if column < len(cells)]
        return 2 * sum(":" in cell and math.isfinite(parse_time(cell)) for cell in cells) > len(
            data
        )

    def _add_rows(self, source: Iterable[Row]) -> None:
        samples = self._sample_rows(source)
        while block := list(islice(samples, max(_CELLS_AT_ONCE // self._width, 1))):
            lines = [row.line for row in block]
            columns = enumerate(zip(*(row.cells for row in block), strict=True))
            self._append(np.column_stack([self._column(cells, i, lines) for i, cells in columns]))

    def _append(self, values: Array) -> None:
        self.numbers += len(values) - np.count_nonzero(np.isnan(values), axis=0)
        self.values.append(values)

    def _sample_rows(self, source: Iterable[Row]) -> Iterator[Row]:
        """Rows of one width. Lines of words are passed over, and only the last may be short."""
        width, full = self._width, self._full
        for row in source:
            cells = row.cells
            if row.comment:
                continue
            ordinary = len(cells) == width and cells[-1 if width < 3 else 1][-1:].isdigit()
            if not (ordinary and cells[0][-1:].isdigit()) and not self._is_sample(row):
                continue
            if self._short or any(map(str.strip, cells[full + 1 :])):
                raise self._damage(self._short or row)
            if len(cells) < self._needed:
                self._short = row
                continue
            if len(cells) > full and cells[full].strip():
                self._long = self._long or row
                if self._full < 2 or (self._dialect.number(cells[full]) or 0.0) % 1 > 0:
                    raise self._damage(row)  # A marker is a word or a whole number.
            self._count += 1
            yield row._replace(cells=(cells + [""] * (full + 1 - len(cells)))[: full + 1])

    def _is_sample(self, row: Row) -> bool:
        """Whether an unusual row is a sample. If not, it is noted as an event or as left out."""
        stamp, *others = row.cells
        filled = [(i, cell.strip()) for i, cell in enumerate(others, 1) if not is_missing(cell)]
        measured = self._dialect.count_numbers(others)
        numbered = self._dialect.count_numbers([stamp])
        stamped = numbered or (0 in self.clocks and math.isfinite(parse_time(stamp.strip())))
        if stamped and not measured and len(filled) == 1 and filled[0][0] > 2:
            self.events.append((self._count, *filled[0]))
            return False
        if _SUMMARY.match(stamp) or not (measured or numbered):
            self._skipped += 1
            self._first_skipped = self._first_skipped or row.line
            return False
        return True

    def _damage(self, row: Row) -> RecordingError:
        return RecordingError(
            f"{self._source} is damaged at line {row.line}: it has {len(row.cells)} cells "
            f"where other lines have {self._width}. Correct or delete that line."
        )

    def _column(self, cells: Sequence[str], column: int, lines: Sequence[int]) -> Array:
        if column in self.clocks:
            return np.array([parse_time(cell.strip()) for cell in cells])
        joined, decimal = "\n".join(cells), self._dialect.decimal
        if "_" not in joined and (decimal == "." or "." not in joined):
            try:
                return np.array(joined.replace(decimal, ".").split("\n"), dtype=np.float64)
            except ValueError:
                pass
        # Words are mostly held or repeated, so each stretch of equal cells is looked at once.
        held = np.array(cells, dtype=object)
        starts = np.flatnonzero(np.r_[True, held[1:] != held[:-1]])
        lengths, offset = np.diff(starts, append=len(held)), len(self.values)
        known = {cell: self._dialect.number(cell) for cell in set(held[starts])}
        for start, length, cell in zip(
            starts.tolist(), lengths.tolist(), held[starts], strict=True
        ):
            if known[cell] is None and not is_missing(cell):
                texts = self.texts.setdefault(column, Texts(lines[start]))
                texts.add(offset + start, offset + start + length, cell.strip())
        return np.array([known[cell] for cell in held[starts]], dtype=np.float64).repeat(lengths)

    def _add_clean(self, text: str, first_line: int) -> bool:
        """Take a block at once, unless any line of it is more than an ordinary row."""
        import pandas as pd

        dialect, count = self._dialect, text.count("\n")
        width, spaced = len(dialect.split(text[: text.find("\n")])), dialect.delimiter == " "
        even = spaced or text.count(dialect.delimiter) == count * (width - 1)
        plain = len(dialect.delimiter) == 1 and not dialect.fractions and text.endswith("\n")
        if self._short or not (even and plain and max(self._needed, 2) <= width <= self._full + 1):
            return False
        wordy = {index for index in (*self.texts, *self.clocks) if index < width}
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode(errors="replace")),
                sep=r"\s+" if spaced else dialect.delimiter,
                decimal=dialect.decimal,
                header=None,
                dtype={index: object if index in wordy else np.float64 for index in range(width)},
                keep_default_na=False,
                na_values={
                    index: ["", "NaN", "nan"] for index in range(width) if index not in wordy
                },
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError:
            return False
        if frame.shape != (count, width):
            return False
        values = np.full((self._full + 1, count), np.nan)
        for index in set(range(width)) - wordy:
            values[index] = frame[index].to_numpy()
        words = {index: frame[index].fillna("").tolist() for index in wordy}
        firsts = set(words.get(0, ())) if 0 not in self.clocks else words[0]
        if (
            np.isnan(values[1:]).all(axis=0).any()
            or (spaced and (np.isnan(values[width - 1]).any() or "" in words.get(width - 1, ())))
            or (width > self._full and not self._long and not np.isnan(values[-1]).all())
            or any(is_comment(c) or _SUMMARY.match(c) for c in firsts if not c[:1].isdigit())
        ):
            return False
        for index, cells in words.items():
            values[index] = self._column(cells, index, range(first_line, first_line + count))
        self._count += count
        self._append(values.T)
        return True
