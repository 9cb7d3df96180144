"""Tables of numbers as people and spreadsheets save them: separator, title, header and decimal mark."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError

# Digits in groups of three. With a single mark ("1,234") this is also a decimal fraction.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_GROUPED_WITH_FRACTION = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+")
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d+)?")
_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d|(?:nan|-?inf)$", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]{4}")  # longer than any frame type
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"})
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_LINE = 10_000
_MAX_PREAMBLE = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


class Heading(NamedTuple):
    """A column's title, as lower-case words: "PSNR-Y [dB]" is ("psnr", "y", "db")."""

    text: str
    words: tuple[str, ...]


@dataclass(frozen=True)
class TextTable:
    path: Path
    separator: str
    header_line: int  # 0 when there is no header
    header: list[Heading]
    rows: list[Row]  # at least one, all of one width

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {cause}")

    def numbers(self, column: int, what: str, largest: float = math.inf) -> list[float]:
        """A column of real numbers. Reading "1,234" as 1234 is ruled out if that is above `largest`."""
        values = []
        for line, cells in self.rows:
            cell = cells[column]
            readings = self._readings(line, cell, what)
            if len(readings) > 1 and abs(readings[1]) <= largest and cell[-4] != self._decimal_mark:
                raise self._ambiguous(line, cell, what, readings)
            values.append(readings[0])
        return values

    def whole_numbers(self, column: int, what: str) -> list[int]:
        """A column of counts, in which "1,234" can only be 1234."""
        # A column shown with three decimals looks like whole thousands.
        padded = all(cells[column].endswith((".000", ",000")) for _, cells in self.rows)
        values = []
        for line, cells in self.rows:
            readings = self._readings(line, cells[column], what)
            if padded and len(readings) > 1:
                raise self._ambiguous(line, cells[column], what, readings)
            if not readings[-1].is_integer() or not 0 <= readings[-1] < 2**53:
                raise self.error(line, f"{what} must be a whole number from 0, not {cells[column]}")
            values.append(int(readings[-1]))
        return values

    def _readings(self, line: int, cell: str, what: str) -> tuple[float, ...]:
        readings = _readings(cell)
        if not readings or not math.isfinite(readings[0]):
            raise self.error(line, f"{what} is {cell[:40]!r}, not a number" if cell else f"{what} is missing")
        return readings

    def _ambiguous(self, line: int, cell: str, what: str, readings: tuple[float, ...]) -> InputError:
        return self.error(
            line,
            f"{what} {cell} may mean {readings[0]:g} or {readings[1]:g}; "
            "save with decimal points, no thousands separator and no decimals on whole numbers",
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the unambiguous cells agree on, or None if they disagree or say nothing."""
        cells = {cell for row in self.rows for cell in row.cells}
        marks = set()
        for cell in cells:
            if len(_readings(cell)) == 1 and (found := re.findall("[.,]", cell)):
                marks.add({".": ",", ",": "."}[found[0]] if GROUPED.fullmatch(cell) else found[-1])
        if marks:
            return marks.pop() if len(marks) == 1 else None
        if not any("," in cell and _readings(cell) for cell in cells):
            return "."
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        return "," if self.separator == ";" else None


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def _readings(cell: str) -> tuple[float, ...]:
    """No value, one, or two: with a decimal mark, then with a thousands separator."""
    if grouped := GROUPED.fullmatch(cell):
        whole = float(cell.replace(grouped[1], ""))
        return (whole,) if cell.count(grouped[1]) > 1 else (float(cell.replace(",", ".")), whole)
    if _PLAIN.fullmatch(cell):
        return (float(cell.replace(",", ".")),)
    if _SPACED.fullmatch(cell):
        return (float(re.sub("[ '\u2019]", "", cell).replace(",", ".")),)
    if _GROUPED_WITH_FRACTION.fullmatch(cell):
        return (float(re.sub(r"[.,](?=.*[.,])", "", cell).replace(",", ".")),)
    return ()


def parse_table(path: Path, text: str, is_header: Callable[[Sequence[Heading]], bool]) -> TextTable:
    """Split `text`, read from `path`. The caller tells its header from a title with `is_header`.

    Column names that the caller does not know are still returned as the header, for it to refuse:
    taking them for a title would read, say, distance and angle as x and y.
    """
    lines = []
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"{path}: line {number} is too long for a row of a table")
        if re.search(r"[^\s,;|\"=#-]", line) and not re.fullmatch(r'"?sep=."?\s*', line, re.IGNORECASE):
            lines.append((number, line))
    data = [(number, line) for number, line in lines if not _is_comment(line)]
    separator = _separator([line for _, line in data[:200]])
    rows = [Row(number, _split(line, separator)) for number, line in data]

    # Above a header, "Seed,3" is a note and not a row.
    headers = (n for n, line in lines[:_MAX_PREAMBLE] if is_header(_headings(line, separator, 2)))
    top = next(headers, 0)
    candidates = (row for row in rows if row.line > top or not _WORD.match(row.cells[0]))
    first = next((row for row in candidates if _is_data(row.cells)), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers, or a column is empty")
    width = _filled(first.cells)
    above = [(number, _headings(line, separator, width)) for number, line in lines if number < first.line]
    named = [(number, header) for number, header in above if is_header(header)]
    if not named and above and _may_name_columns(dict(lines)[above[-1][0]], separator, width):
        named = above[-1:]
    header_line, header = named[-1] if named else (0, [])
    rows = [row for row in rows if row.line > (header_line or first.line - 1)]
    while rows[0].line < first.line and _filled(rows[0].cells) == 1 and _WORD.match(rows[0].cells[0]):
        del rows[0]  # a title below the header
    return _rectangular(TextTable(path, separator, header_line, header, rows))


def _may_name_columns(line: str, separator: str, width: int) -> bool:
    """One name for each column, with no number among them, as a title's date would be."""
    if re.search(r"\b\d+\b", line) or (separator not in line and not _is_comment(line)):
        return False
    return _filled([heading.text for heading in _headings(line, separator, width)]) == width > 1


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #REF! is a bad value, not a comment."""
    return bool(re.match(r'[\s"]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)', line))


def _is_data(cells: list[str]) -> bool:
    # Generous, so that a damaged first row is reported and not skipped as a title.
    numbers = sum(bool(_STARTS_AS_NUMBER.match(cell)) for cell in cells)
    return 2 * numbers >= _filled(cells) and (_filled(cells) > 1 or any(map(is_number, cells)))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _split(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s+#\s.*", "", line) if "#" in line and not _is_comment(line) else line
    if separator == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """The one that leaves most lines as several plain cells; the earlier one on a tie."""

    def score(separator: str) -> float:
        total = 0.0
        for line in lines:
            cells = [cell for cell in _split(line, separator) if cell]
            if len(cells) > 1 and any(map(is_number, cells)):
                total += sum(is_number(cell) or cell.isalnum() for cell in cells) / len(cells)
        return total

    return max(_SEPARATORS, key=score)


def _headings(line: str, separator: str, width: int) -> list[Heading]:
    line = re.sub(r'^("?)\s*(?:#+|%|//) *', r"\1", line)
    cells = [line] if separator == " " else _split(line, separator)
    if _filled(cells) == 1:
        # Names lined up with spaces, whatever separates the rows. A unit stays with its name.
        line = max(cells).strip().replace('"', "")
        cells = re.split(r"\s{2,}|\t", line)
        if len(cells) < max(width, 2):
            cells = re.split(r"\s*[,;]\s*|\s+(?![\[(]|No\.)", line)
    words = (re.findall(r"[^\W_]+", re.sub(r"([a-z]{2})([A-Z])", r"\1 \2", cell).lower()) for cell in cells)
    return [Heading(cell, tuple(found)) for cell, found in zip(cells, words, strict=True)]


def _rectangular(table: TextTable) -> TextTable:
    """Drop empty columns at either edge, and refuse a row of another width."""
    rows, header = table.rows, table.header
    while all(len(cells) > 1 and not cells[0] for _, cells in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
        header = header[1:] if header and not header[0].text else header
    last_width = len(rows[-1].cells)
    for _, cells in rows:
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
    names = max((j + 1 for j, heading in enumerate(header) if heading.text), default=0)
    widths = Counter(len(cells) for _, cells in rows)
    width = min(names, max(widths)) if header else widths.most_common(1)[0][0]
    ends_early = last_width < width and widths[width] == len(rows) - 1
    for line, cells in rows:
        # Under a header an empty last cell is a missing value, which matters only if it is read.
        cut = len(cells) < width and (not header or (line == rows[-1].line and ends_early))
        if cut or len(cells) > width:
            cause = "one is missing, or the file is cut short" if cut else "check for stray separators"
            if len(cells) > width and table.separator == ",":
                cause = "decimal commas need semicolons or tabs between values"
            raise table.error(line, f"expected {width} values, found {len(cells)}; {cause}")
        cells.extend([""] * (width - len(cells)))
    return TextTable(table.path, table.separator, table.header_line, header, rows)
