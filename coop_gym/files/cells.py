"""One line of a table: its cells, and the numbers or names in them."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

SEPARATORS = ("\t", ";", ",", "|", " ")
NO_VALUE = {"", "-", "--", "na", "n/a", "nan", "null", "none"}
# Digits in groups of three. With a single mark ("1,234") this is also a decimal fraction.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_GROUPED_WITH_FRACTION = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d+)?")
_COMMENT = re.compile(r'[\s"]*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)')


class FileRow(NamedTuple):
    line: int
    cells: list[str]


class Heading(NamedTuple):
    """A column's title, as lower-case words: "PSNR-Y [dB]" is ("psnr", "y", "db")."""

    text: str
    words: tuple[str, ...]


def readings(cell: str) -> tuple[float, ...]:
    """No value, one, or two: with a decimal mark, then with a thousands separator."""
    if cell.isdecimal():
        return (float(cell),)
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


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #REF! is a bad value, not a comment."""
    return bool(_COMMENT.match(line))


def filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def split_line(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s+#\s.*", "", line) if "#" in line and not is_comment(line) else line
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def likeliest_separator(lines: Sequence[str]) -> str:
    """The one that leaves most lines as several plain cells; the earlier one on a tie."""

    def score(separator: str) -> float:
        total = 0.0
        for line in lines:
            cells = [cell for cell in split_line(line, separator) if cell]
            if len(cells) > 1 and any(map(is_number, cells)):
                total += sum(is_number(cell) or cell.isalnum() for cell in cells) / len(cells)
        return total

    return max(SEPARATORS, key=score)


def headings(line: str, separator: str, width: int) -> list[Heading]:
    """The line as the names of `width` columns."""
    line = re.sub(r'^("?)\s*(?:#+|%|//) *', r"\1", line)
    cells = [line] if separator == " " else split_line(line, separator)
    if filled(cells) == 1:
        # Names lined up with spaces, whatever separates the rows. A unit stays with its name.
        line = max(cells).strip().replace('"', "")
        cells = re.split(r"\s{2,}|\t", line)
        if len(cells) < max(width, 2):
            cells = re.split(r"\s*[,;]\s*|\s+(?![\[(]|No\.)", line)
    return [Heading(cell, words_of(cell)) for cell in cells]


def words_of(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", re.sub(r"([a-z]{2})([A-Z])", r"\1 \2", text).lower()))
