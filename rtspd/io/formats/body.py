"""The rows of a table below its header, parsed block by block.

Lines are parsed one by one, which copes with anything and names the line of any damage. A long
block in which every line is an ordinary row goes through a compiled parser.
"""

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
"""In characters. For less, loading the compiled parser costs more than it saves."""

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

    def add_text(self, text: str, first_line: int) -> int:
        """Take the next whole lines, and return how many they are."""
        require_text(text, self._source, first_line)
        if len(text) >= SHORTEST_FAST_BLOCK and (count := self._add_clean(text, first_line)):
            return count
        self._add_rows(rows(text, self._dialect, first_line))
        return text.count("\n")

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
        joined, decimal = "\n".join(cells), self._dialect.decimal
        if (
            column not in self.clocks
            and "_" not in joined
            and (decimal == "." or "." not in joined)
        ):
            try:
                return np.array(joined.replace(decimal, ".").split("\n"), dtype=np.float64)
            except ValueError:
                pass
        # Words are mostly held or repeated, so each stretch of equal cells is looked at once.
        held = np.array(cells, dtype=object)
        starts = np.flatnonzero(np.r_[True, held[1:] != held[:-1]])
        return self._stretches(held[starts].tolist(), starts, column, lines)

    def _stretches(
        self, cells: list[str], starts: Array, column: int, lines: Sequence[int]
    ) -> Array:
        """A column's values, from the cell with which each stretch of equal cells begins."""
        lengths, offset = np.diff(starts, append=len(lines)), len(self.values)
        if column in self.clocks:
            return np.array([parse_time(cell.strip()) for cell in cells]).repeat(lengths)
        known = {cell: self._dialect.number(cell) for cell in set(cells)}
        for start, length, cell in zip(starts.tolist(), lengths.tolist(), cells, strict=True):
            if known[cell] is None and not is_missing(cell):
                texts = self.texts.setdefault(column, Texts(lines[start]))
                texts.add(offset + start, offset + start + length, cell.strip())
        return np.array([known[cell] for cell in cells], dtype=np.float64).repeat(lengths)

    def _add_clean(self, text: str, first_line: int) -> int:
        """Take a block at once, if each line is an ordinary row. Returns how many were taken."""
        from rtspd.io.formats.scanner import scan  # numba is slow to import.

        dialect = self._dialect
        if self._short or len(dialect.delimiter) > 1 or dialect.fractions or text[-1] != "\n":
            return 0
        encoded, wordy = text.encode(errors="replace"), sorted({*self.texts, *self.clocks})
        data = np.frombuffer(encoded, np.uint8)
        count = int(np.count_nonzero(data == ord("\n")))
        if count * self._needed > len(data):  # Too many blank lines to make room for.
            return 0
        values = np.full((count, self._full + 1), np.nan)
        words, places = np.zeros((len(wordy), count, 3), np.int64), np.full(self._full + 1, -1)
        places[wordy] = range(len(wordy))
        marks = ord(dialect.delimiter), ord(dialect.decimal)
        if not scan(data, *marks, self._needed, places, values, words):
            return 0
        starts = [np.flatnonzero(each[:, 2]) for each in words]
        cells = [
            [encoded[start:stop].decode() for start, stop, _ in each[at].tolist()]
            for each, at in zip(words, starts, strict=True)
        ]
        extra = values[~np.isnan(values[:, -1]), -1]
        if len(extra) and not (self._long and np.array_equal(extra, extra.round())):
            return 0
        if 0 in wordy and any(is_comment(cell) or _SUMMARY.match(cell) for cell in cells[0]):
            return 0
        lines = range(first_line, first_line + count)
        for column, texts, at in zip(wordy, cells, starts, strict=True):
            values[:, column] = self._stretches(texts, at, column, lines)
        self._count += count
        self._append(values)
        return count
