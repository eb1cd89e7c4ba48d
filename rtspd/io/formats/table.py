"""A long table of numbers in text: its title lines, its header and its columns."""

import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.roles import role_of
from rtspd.engine.units import microvolts_in
from rtspd.errors import RecordingError
from rtspd.io.formats.body import Body, Texts
from rtspd.io.formats.cells import Dialect, Row, detect_dialect, rows
from rtspd.io.pieces import Rows, Workspace, columns_of

_ROWS_TO_JUDGE = 400
_OTHER_UNIT = re.compile(r"[\[(]?([munµμ]?s|sec|units?|g|-|)[\])]?", re.IGNORECASE)
_LISTED_NAMES = re.compile(r"\b(?:labels|columns|channels|channel names) ?[:=](.*)", re.IGNORECASE)


@dataclass
class Table:
    """Every cell as a number where it is one, and as text where it is not."""

    source: str
    values: Rows
    """(n_rows, n_columns); NaN where a cell is empty or holds text."""
    numbers: Array
    """(n_columns,): how many of each column's cells are numbers."""
    header: list[str] | None = None
    units: list[str] | None = None
    """From a row of units under the header."""
    preamble: str = ""
    """The title and comment lines above the data."""
    texts: dict[int, Texts] = field(default_factory=dict)
    """For each column that has any."""
    clocks: frozenset[int] = frozenset()
    """The columns of dates or times of day. Their values are seconds."""
    events: list[tuple[int, int, str]] = field(default_factory=list)
    """(next row, column, text) for the lines that hold an event and no sample."""
    notes: list[str] = field(default_factory=list)

    def is_text(self, column: int) -> bool:
        """Whether a column holds more text than numbers."""
        return column in self.texts and self.texts[column].count > int(self.numbers[column])

    def changes(self, column: int) -> bool:
        """Whether a column of text is more than one word throughout."""
        return self.texts[column].runs[0][:2] != (0, len(self.values))

    def require_numbers(self, columns: Iterable[int]) -> None:
        for column in columns:
            if texts := self.texts.get(column):
                raise RecordingError(
                    f"{self.source} is damaged at line {texts.line}: {texts.runs[0][2][:40]!r} in "
                    f"column {column + 1} is not a number as the other lines write them. "
                    "Correct it, or leave the cell empty."
                )


def parse_table(text: str, source: str) -> Table:
    """The table in a text, in memory."""
    return read_table([text], source, Workspace())


def read_table(blocks: Iterable[str], source: str, work: Workspace) -> Table:
    """The table in a text that comes in blocks of whole lines. The first shows its shape."""
    remaining = iter(blocks)
    text = next(remaining, "")
    dialect = detect_dialect(text, source)
    opening = list(islice(rows(text, dialect), _ROWS_TO_JUDGE))
    start, width = _find_data(opening, dialect, source)
    preamble = "\n".join(dialect.delimiter.join(row.cells) for row in opening[:start])
    header, units = _find_header(opening[:start], width)
    header = _listed_names(preamble, dialect, width) or header

    body = Body(source, dialect, opening[start:], width, len(header or ()), work.spool())
    line = opening[-1].line
    for block in chain(text.split("\n", line)[line:], remaining):
        line += body.add_text(block, line + 1)
    notes = body.finish()
    if dialect.fractions:
        notes.append("Commas both part the columns and mark the decimals. Check the columns.")
    table = Table(source, body.values, body.numbers, header, units, preamble, notes=notes)
    table.texts, table.clocks, table.events = body.texts, body.clocks, body.events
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
        if 2 * sum(map(_is_unit, names)) > len(names):
            units = names
        else:
            return names, units
    return None, units


def _is_unit(cell: str) -> bool:
    return bool(_OTHER_UNIT.fullmatch(cell) or microvolts_in(cell))


def _listed_names(preamble: str, dialect: Dialect, width: int) -> list[str] | None:
    """The names that a title lists, as Emotiv's `labels:COUNTER AF3 F7` does."""
    for listed in _LISTED_NAMES.findall(preamble):
        cells = [cell.strip() for cell in dialect.split(listed)]
        for names in ("".join(cells[:1]).split(), [cell for cell in cells if cell]):
            if len(names) == width > 2 and not any(":" in name for name in names):
                return names
    return None


def _drop_empty_edges(table: Table) -> None:
    """Drop the nameless empty columns that trailing delimiters and spreadsheets add."""
    width = table.values.shape[1] if len(table.values) else 0
    names = [*(table.header or ()), *[""] * width][:width]
    used = [i for i in range(width) if names[i] or i in table.texts or table.numbers[i]]
    if not used:
        raise _no_numbers(table.source)
    first, kept = used[0], slice(used[0], used[-1] + 1)
    if table.header and len(table.header) <= used[-1]:
        table.header = _completed(table.header, table.values[:_ROWS_TO_JUDGE], used[-1])
        names = table.header or names
    table.values, table.numbers = columns_of(table.values, kept), table.numbers[kept]
    table.texts = {column - first: texts for column, texts in table.texts.items()}
    table.clocks = frozenset(column - first for column in table.clocks)
    table.events = [(row, column - first, text) for row, column, text in table.events]
    table.header = table.header and names[kept]
    table.units = table.units and [*table.units, *[""] * width][kept]


def _completed(header: list[str], opening: Array, last: int) -> list[str] | None:
    """A header that is one name short. Anything else that is too short was a title.

    R writes no name over its row numbers, and some recorders write none over their markers.
    """
    if len(header) != last:
        return None
    counts_rows = np.array_equal(opening[:, 0], np.arange(len(opening)) + 1)
    if counts_rows and role_of(header[0]) != "auxiliary":
        return ["index", *header]
    codes = np.nan_to_num(opening[:, last])
    return [*header, ""] if 2 * np.count_nonzero(codes[1:] != codes[:-1]) < len(codes) else None


def _no_numbers(source: str) -> RecordingError:
    return RecordingError(
        f"{source} holds no table of numbers. Write a row for each sample and a column for each "
        "channel, under a header that names them."
    )
