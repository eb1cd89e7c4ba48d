"""Delimited text cut into cells, however a device, a spreadsheet or a person wrote it."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from rtspd.errors import RecordingError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_LINES_TO_JUDGE = 400
_BLANK = {"", "-", "?"}
_MISSING = _BLANK | {"na", "n/a", "nan", "-nan(ind)", "null", "none"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
_COMMENT = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//)')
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

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            line = line.strip()
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                pass
        return line.split(None if self.delimiter == " " else self.delimiter)

    def number(self, cell: str) -> float | None:
        """The cell's value, NaN if it is marked as missing, or None if it is not a number."""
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
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise RecordingError(
            f"{source} is damaged or is not text: line {line} holds binary data. "
            "Copy or export it again."
        )
    content = (line for _, line in _lines(text) if not _COMMENT.match(line))
    lines = list(islice(content, _LINES_TO_JUDGE))
    if lines and lines[0].strip().isidentifier() and all(map(_COMMA_DECIMAL.fullmatch, lines[1:])):
        return Dialect(";", ",")  # Under a single name, "1,5" is one number.
    best, best_share = _with_decimal(";", lines), -1.0
    for delimiter in _DELIMITERS:
        dialect = _with_decimal(delimiter, lines)
        rows = [cells for line in lines if len(cells := dialect.split(line)) > 1]
        if 2 * len(rows) <= len(lines):
            continue
        filled = sum(bool(cell.strip()) for cells in rows for cell in cells)
        share = sum(map(dialect.count_numbers, rows)) / max(filled, 1)
        # Spaces also occur inside cells, so they are the last resort.
        if share > best_share + (0.5 if delimiter == " " else 0):
            best, best_share = dialect, share
    return best


def rows(text: str, dialect: Dialect) -> Iterator[Row]:
    """The rows that hold anything. A comment comes without its mark."""
    for number, line in _lines(text):
        comment = bool(_COMMENT.match(line))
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
    """Each typed label's usual spelling, among those that differ only in letter case."""
    counts = Counter(labels)
    # Single letters are left alone, since a speller tells "a" from "A".
    keys = {label: label.casefold() if len(label) > 1 else label for label in counts}
    usual = {keys[label]: label for label, _ in reversed(counts.most_common())}
    return {label: usual[key] for label, key in keys.items()}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, one at a time, without empty rows and Excel's `sep=` line."""
    for number, match in enumerate(re.finditer("^.*$", text, re.MULTILINE), start=1):
        line = match[0]
        if line.strip(' \t,;|"\xa0') and not (number == 1 and line.lower().startswith("sep=")):
            yield number, line


def _with_decimal(delimiter: str, lines: Sequence[str]) -> Dialect:
    votes: Counter[str] = Counter()
    for line in lines:
        for cell in Dialect(delimiter).split(line):
            votes[","] += bool(_COMMA_DECIMAL.fullmatch(cell.strip()))
            votes["."] += bool(_POINT_DECIMAL.fullmatch(cell.strip()))
    comma = votes[","] > votes["."] or (delimiter == ";" and not votes["."])
    return Dialect(delimiter, "," if comma else ".")
