"""Delimited text cut into cells, however a device, a spreadsheet or a person wrote it."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from rtspd.errors import RecordingError

_DELIMITERS = ("\t", ";", ",", "|", ", ", " ")
_LINES_TO_JUDGE = 400
_BLANK = {"", "-", "?"}
_MISSING = _BLANK | {"na", "n/a", "nan", "-nan(ind)", "null", "none"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
_COMMENT = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//)')
_PLAIN_NUMBER = re.compile(r" ?-?[0-9]++(\.[0-9]*+)?")
_COMMA_DECIMAL = re.compile(r"[-+\u2212]?[\d. \xa0\u202f]*,\d+([eE][-+]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+\u2212]?[\d,]*\.\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[,. '\u2019\xa0\u202f])\d{3}((?P=mark)\d{3})*")


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool


@dataclass(frozen=True)
class Dialect:
    """How one file separates cells and writes numbers."""

    delimiter: str
    decimal: str = "."
    fractions: frozenset[int] = frozenset()
    """Where commas serve as both delimiter and decimal mark: the parts that follow the mark."""

    def split(self, line: str) -> list[str]:
        parts = self._parts(line)
        if not self.fractions or not parts[min(*self.fractions, len(parts) - 1)].strip().isdigit():
            return parts
        cells: list[str] = []
        for index, part in enumerate(parts):
            cells.append(f"{cells.pop()}.{part}" if index in self.fractions else part)
        return cells

    def _parts(self, line: str) -> list[str]:
        if self.delimiter == " ":
            line = line.strip()
        if '"' in line and len(self.delimiter) == 1:
            try:
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                pass
        return line.split(None if self.delimiter == " " else self.delimiter) or [""]

    def number(self, cell: str) -> float | None:
        """The cell's value, NaN if it is marked as missing, or None if it is not a number."""
        if self.decimal == "." and _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        text = unicodedata.normalize("NFKC", cell).strip()
        text = text.replace("\N{MINUS SIGN}", "-").removeprefix("'")
        if text.lower() in _MISSING:
            return math.nan
        whole, decimal, fraction = text.partition(self.decimal)
        if grouped := _GROUPED.fullmatch(whole):
            if grouped["mark"] in ",." and not decimal and not grouped[2]:
                return None  # 1.234 among decimal commas may be either of two numbers.
            whole = whole.replace(grouped["mark"], "")
        try:
            return None if "_" in text else float(f"{whole}.{fraction}" if decimal else whole)
        except ValueError:
            return None

    def count_numbers(self, cells: Sequence[str]) -> int:
        return sum(cell.strip() not in _BLANK and self.number(cell) is not None for cell in cells)


def detect_dialect(text: str, source: str) -> Dialect:
    """The dialect under which the opening lines hold the largest share of numbers."""
    require_text(text, source)
    content = (line for _, line in _lines(text) if not is_comment(line))
    lines = list(islice(content, _LINES_TO_JUDGE))
    if lines and lines[0].strip().isidentifier() and all(map(_COMMA_DECIMAL.fullmatch, lines[1:])):
        return Dialect(";", ",")  # Under a single name, "1,5" is one number.
    best, best_share = _with_decimal(";", lines), -1.0
    for delimiter in _DELIMITERS:
        if delimiter != " " and not any(delimiter in line for line in lines):
            continue
        dialect = _with_decimal(delimiter, lines)
        rows = [cells for line in lines if len(cells := dialect.split(line)) > 1]
        if 2 * len(rows) <= len(lines):
            continue
        filled = sum(bool(cell.strip()) for cells in rows for cell in cells)
        share = sum(map(dialect.count_numbers, rows)) / max(filled, 1)
        if delimiter in (", ", " ") and best.delimiter == "," and _has_decimal_commas(rows):
            return Dialect(delimiter, ",")  # "1,5 2,5" is two numbers, and not three cells.
        # Spaces also occur inside cells, so they are the last resort.
        if delimiter != ", " and share > best_share + (0.5 if delimiter == " " else 0):
            best, best_share = dialect, share
    return Dialect(",", ".", _fractions(lines)) if best == Dialect(",") else best


def require_text(text: str, source: str, first_line: int = 1) -> None:
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + first_line
        raise RecordingError(
            f"{source} is damaged or is not text: line {line} holds binary data. "
            "Copy or export it again."
        )


def rows(text: str, dialect: Dialect, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold anything. A comment comes without its mark."""
    for number, line in _lines(text, first_line):
        comment = is_comment(line)
        yield Row(number, dialect.split(line.lstrip("#%/ ") if comment else line), comment)


def read_records(
    text: str, source: str, key: Sequence[str]
) -> tuple[Dialect, list[tuple[int, dict[str, str]]]]:
    """A small table as (line, {lower-case column: cell}), from the header that has a `key`."""
    dialect = detect_dialect(text, source)
    remaining = rows(text, dialect)
    for row in remaining:
        header = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in row.cells]
        if set(key) & set(header):
            break
    else:
        raise RecordingError(f"{source} has no column '{key[0]}'. Add a header that names it.")
    records = []
    for line, cells, comment in remaining:
        if not comment and cells != row.cells:
            padded = [cell.strip() for cell in cells] + [""] * len(header)
            records.append((line, dict(zip(header, padded, strict=False))))
    return dialect, records


def one_spelling(labels: Iterable[str]) -> dict[str, str]:
    """Each typed label's usual spelling, among those that differ in case, width or a full stop."""
    counts = Counter(labels)
    # Single letters are left alone, since a speller tells "a" from "A".
    keys = {label: _folded(label) if len(label) > 1 else label for label in counts}
    usual = {keys[label]: label for label, _ in reversed(counts.most_common())}
    return {label: usual[key] for label, key in keys.items()}


def _folded(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".") or label


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _lines(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """Numbered lines, one at a time, without empty rows and Excel's `sep=` line."""
    for number, match in enumerate(re.finditer("^.*$", text, re.MULTILINE), start=first):
        line = match[0]
        if line.strip(' \t,;|"\xa0') and not (number == 1 and line.lower().startswith("sep=")):
            yield number, line


def _has_decimal_commas(rows: Sequence[list[str]]) -> bool:
    """Whether the commas left in these cells stand only within numbers."""
    cells = [cell.strip() for row in rows[len(rows) // 2 :] for cell in row if "," in cell]
    within = (re.fullmatch(r"[-+\u2212]?[\d:]+,\d+([eE][-+]?\d+)?", cell) for cell in cells)
    return 2 * len(cells) >= len(rows) and all(within)


def _fractions(lines: Sequence[str]) -> frozenset[int]:
    """The columns that are the decimals of the one before, in a file like `1,25,-0,05`.

    Such a column has no signs and pads with zeros, or holds each single digit in no order.
    """
    table = [line.rstrip().split(",") for line in lines]
    width = len(table[-1]) if table else 0
    table = [cells for cells in table if len(cells) == width]
    if len(table) < 20 or "." in lines[-1] or any(c[:1].isalpha() for c in table[0][:2]):
        return frozenset()  # A header with a name for each part says that they are columns.
    found: set[int] = set()
    for index, column in list(enumerate(zip(*table, strict=True)))[1:]:
        if index - 1 in found or not all(cell.isascii() and cell.isdigit() for cell in column):
            continue
        padded = any(len(cell) > 1 and cell[0] == "0" for cell in column)
        digits = len(set("".join(column))) > 7 and max(map(len, column)) == 1
        steps = {int(a[-1]) - int(b[-1]) for a, b in pairwise(column)}
        if padded or (digits and len(steps) > 7) or any(c[index - 1] == "-0" for c in table):
            found.add(index)
    return frozenset(found if 3 * len(found) >= width else ())


def _with_decimal(delimiter: str, lines: Sequence[str]) -> Dialect:
    votes: Counter[str] = Counter()
    for line in lines:
        for cell in Dialect(delimiter).split(line):
            votes[","] += bool(_COMMA_DECIMAL.fullmatch(cell.strip()))
            votes["."] += bool(_POINT_DECIMAL.fullmatch(cell.strip()))
    comma = votes[","] > votes["."] or (delimiter == ";" and not votes["."])
    return Dialect(delimiter, "," if comma else ".")
