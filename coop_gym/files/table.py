"""Tables of numbers as people and spreadsheets save them: separator, title, header and decimal mark."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, takewhile
from pathlib import Path

from ..errors import InputError
from .cells import (
    GROUPED,
    SEPARATORS,
    FileRow,
    Heading,
    filled,
    headings,
    is_comment,
    is_number,
    likeliest_separator,
    readings,
    split_line,
)
from .released import as_released
from .totals import split_totals

__all__ = ["FileRow", "Heading", "TextTable", "is_number", "parse_table", "table_lines"]

_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d|(?:nan|-?inf)$", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]{4}")  # longer than any frame type
_CONTENT = re.compile(r'(?!"?sep=."?\s*$)[\s,;|"=#-]*+.', re.IGNORECASE)
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"})
_MAX_LINE = 10_000
_MAX_PREAMBLE = 50

HeaderTest = Callable[[Sequence[Heading]], bool]
Lines = list[tuple[int, str]]  # each with its number in the file


@dataclass(frozen=True)
class TextTable:
    path: Path
    separator: str
    header_line: int  # 0 when there is no header
    header: list[Heading]
    rows: list[FileRow]  # at least one, all of one width
    totals: list[FileRow] = field(default_factory=list)  # rows of sums, means and the like, not among `rows`
    notes: list[str] = field(default_factory=list)  # the titles and comments above the rows
    header_text: str = ""
    row_name: str = "line"
    footnotes: list[str] = field(default_factory=list)  # the comments after the header, or among the rows

    @property
    def remarks(self) -> list[str]:
        """The titles and comments that may give a unit."""
        return self.notes[:100] + ([] if as_released() else self.footnotes[-100:])

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.row_name} {line}: {cause}")

    def numbers(self, column: int, what: str, largest: float = math.inf) -> list[float]:
        """A column of real numbers. Reading "1,234" as 1234 is ruled out if that is above `largest`."""
        values = []
        for line, cells in self.rows:
            cell = cells[column]
            found = self._readings(line, cell, what)
            if len(found) > 1 and abs(found[1]) <= largest and cell[-4] != self._decimal_mark:
                raise self._ambiguous(line, cell, what, found)
            values.append(found[0])
        return values

    def whole_numbers(self, column: int, what: str) -> list[int]:
        """A column of counts, in which "1,234" can only be 1234."""
        # A column shown with three decimals looks like whole thousands.
        padded = all(cells[column].endswith((".000", ",000")) for _, cells in self.rows)
        values = []
        for line, cells in self.rows:
            found = self._readings(line, cells[column], what)
            if padded and len(found) > 1:
                raise self._ambiguous(line, cells[column], what, found)
            if not found[-1].is_integer() or not 0 <= found[-1] < 2**53:
                raise self.error(line, f"{what} must be a whole number from 0, not {cells[column]}")
            values.append(int(found[-1]))
        return values

    def _readings(self, line: int, cell: str, what: str) -> tuple[float, ...]:
        found = readings(cell)
        if not found or not math.isfinite(found[0]):
            raise self.error(line, f"{what} is {cell[:40]!r}, not a number" if cell else f"{what} is missing")
        return found

    def _ambiguous(self, line: int, cell: str, what: str, found: tuple[float, ...]) -> InputError:
        return self.error(
            line,
            f"{what} {cell} may mean {found[0]:g} or {found[1]:g}; "
            "save with decimal points, no thousands separator and no decimals on whole numbers",
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the unambiguous cells agree on, or None if they disagree or say nothing."""
        cells = {cell for row in self.rows for cell in row.cells}
        marks = set()
        for cell in cells:
            if len(readings(cell)) == 1 and (seen := re.findall("[.,]", cell)):
                marks.add({".": ",", ",": "."}[seen[0]] if GROUPED.fullmatch(cell) else seen[-1])
        if marks:
            return marks.pop() if len(marks) == 1 else None
        if not any("," in cell and readings(cell) for cell in cells):
            return "."
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        return "," if self.separator == ";" else None


def table_lines(path: Path, text: str) -> Lines:
    """The lines that hold more than separators and rules."""
    lines = []
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"{path}: line {number} is too long for a row of a table")
        if _CONTENT.match(line):
            lines.append((number, line))
    return lines


def parse_table(path: Path, text: str, is_header: HeaderTest) -> TextTable:
    """Split `text`, read from `path`. The caller tells its header from a title with `is_header`.

    Column names that the caller does not know are still returned as the header, for it to refuse:
    taking them for a title would read, say, distance and angle as x and y.
    """
    lines = table_lines(path, text)
    data = [(number, line) for number, line in lines if not is_comment(line)]
    separator = _header_separator(lines, is_header) or likeliest_separator([line for _, line in data[:200]])
    rows = [FileRow(number, split_line(line, separator)) for number, line in data]

    # Above a header, "Seed,3" is a note and not a row.
    headers = (n for n, line in lines[:_MAX_PREAMBLE] if is_header(headings(line, separator, 2)))
    top = next(headers, 0)
    candidates = (row for row in rows if row.line > top or not _WORD.match(row.cells[0]))
    first = next((row for row in candidates if _is_data(row.cells)), None)
    if first is None and top:  # Most columns hold text.
        first = next((row for row in rows if row.line > top and any(map(is_number, row.cells))), None)
    if first is None:
        raise InputError(f"{path} holds no rows of numbers, or a column is empty")
    # Above "5,Mb/s", "n/a,Mb/s" is a damaged row and not a title.
    rest = first.cells[1:]
    if any(rest) and not any(map(is_number, rest)):
        first = next((row for row in rows if row.line > top and row.cells[1:] == rest), first)
    width = filled(first.cells)
    preamble = dict(takewhile(lambda line: line[0] < first.line, lines))
    above = [(number, headings(line, separator, width)) for number, line in preamble.items()]
    named = [(number, header) for number, header in above if is_header(header)]
    if not named and above and _may_name_columns(preamble[above[-1][0]], separator, width):
        named = above[-1:]
    header_line, header = named[-1] if named else (0, [])
    rows = [row for row in rows if row.line > (header_line or first.line - 1)]
    while rows[0].line < first.line and filled(rows[0].cells) == 1 and _WORD.match(rows[0].cells[0]):
        del rows[0]  # a title below the header
    if separator == " " and header:
        texts = dict(data)
        rows = [_with_whole_names(row, texts[row.line], len(header)) for row in rows]
    header_text = preamble.pop(header_line, "")
    notes = [line for number, line in preamble.items() if number < rows[0].line]
    table = TextTable(path, separator, header_line, header, *split_totals(rows), notes, header_text)
    footnotes = re.findall(r"\s(#\s.*)", header_text)
    footnotes += [line for number, line in lines if number > first.line and "#" in line and is_comment(line)]
    return _rectangular(_without_padding(replace(table, footnotes=footnotes)))


def _header_separator(lines: Lines, is_header: HeaderTest) -> str | None:
    """One that splits a header and most rows alike. Spaces within the cells then belong to names."""
    for separator in SEPARATORS[:-1]:
        for j, (_, line) in enumerate(lines[:_MAX_PREAMBLE]):
            width = filled(split_line(line, separator))
            if width > 1 and is_header(headings(line, separator, width)):
                below = [row for _, row in lines[j + 1 : j + 200]]
                if 2 * sum(filled(split_line(row, separator)) == width for row in below) > len(below):
                    # With no names to keep whole, tabs and spaces may be mixed.
                    mixed = separator == "\t" and all(len(row.split()) == width for row in below)
                    return None if mixed else separator
    return None


def _with_whole_names(row: FileRow, line: str, width: int) -> FileRow:
    """Where spaces separate, put a name such as "lamp post" together again, if there is one way to."""
    if len(row.cells) <= width:
        return row
    aligned = re.split(r"\s{2,}|\t", line.strip())
    if len(aligned) == width and not any(
        " " in cell and all(map(is_number, cell.split())) for cell in aligned
    ):
        return FileRow(row.line, aligned)
    cells: list[str] = []
    for numeric, run in groupby(row.cells, is_number):
        words = list(run)
        cells += words if numeric or words[-1] in "+-" else [" ".join(words)]
    return FileRow(row.line, cells) if len(cells) == width else row


def _may_name_columns(line: str, separator: str, width: int) -> bool:
    """One name for each column, with no number among them, as a title's date would be."""
    if re.search(r"\b\d+\b", line) or (separator not in line and not is_comment(line)):
        return False
    return filled([heading.text for heading in headings(line, separator, width)]) == width > 1


def _is_data(cells: list[str]) -> bool:
    # Generous, so that a damaged first row is reported and not skipped as a title.
    numbers = sum(bool(_STARTS_AS_NUMBER.match(cell)) for cell in cells)
    return 2 * numbers >= filled(cells) and (filled(cells) > 1 or any(map(is_number, cells)))


def _without_padding(table: TextTable) -> TextTable:
    """Drop empty columns on the left, and the extra separators that line columns up."""
    rows, header = table.rows, table.header
    while all(len(cells) > 1 and not cells[0] for _, cells in rows):
        if header and header[0].text and not any(any(cells[len(header) :]) for _, cells in rows):
            break  # The column has a name and no values.
        rows = [FileRow(line, cells[1:]) for line, cells in rows]
        header = header[1:] if header and not header[0].text else header
    padded = ["" in cells for _, cells in rows]
    if any(padded) if table.separator == "\t" else all(padded) and not header:
        names = [heading for heading in header if heading.text]
        width = len(names) or filled(rows[0].cells)
        unnamed_first = bool(header) and not header[0].text
        if not unnamed_first and all(cells[0] and filled(cells) == width for _, cells in rows):
            rows, header = [FileRow(line, list(filter(None, cells))) for line, cells in rows], names
    return replace(table, header=header, rows=rows)


def _rectangular(table: TextTable) -> TextTable:
    """Drop empty columns on the right, and refuse a row of another width."""
    rows, header = table.rows, table.header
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
            elif len(cells) > width and table.separator == " " and not all(map(is_number, cells)):
                cause = "check for stray separators, and put a name with spaces in quotes"
            raise table.error(line, f"expected {width} values, found {len(cells)}; {cause}")
        cells.extend([""] * (width - len(cells)))
    return table
