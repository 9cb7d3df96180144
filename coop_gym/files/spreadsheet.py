"""Writing CSV in which the names that users chose stay plain text."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .atomic import replacing

_BLOCK = 50_000  # rows that are turned into Python's numbers at once


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def csv_text(records: Iterable[dict[str, Any]]) -> str:
    """The first record's keys are the header."""
    text = io.StringIO()
    writer = csv.writer(text)
    for number, record in enumerate(records):
        if number == 0:
            writer.writerow(record)
        writer.writerow(map(_cell, record.values()))
    return text.getvalue()


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """A long table, block by block. NaN leaves its cell empty."""
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for start in range(0, max(map(len, columns.values())), _BLOCK):
            blocks = (map(_cell, own[start : start + _BLOCK].tolist()) for own in columns.values())
            writer.writerows(zip(*blocks, strict=True))


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value if value == value else None
    text = printable(value)  # A spreadsheet would run a cell that starts like a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
