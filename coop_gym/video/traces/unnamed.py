"""Tables with no header. Their layouts differ in width, and in where the frame type stands."""

from collections.abc import Sequence
from typing import NamedTuple

from ...files.cells import FileRow, readings
from ...files.table import TextTable
from ..profile import MAX_PSNR
from .trace import FRAME_TYPES


class ColumnLayout(NamedTuple):
    names: tuple[str, ...]  # what a header would call the first columns
    order: str | None = None


def type_column(table: TextTable) -> int | None:
    rows = table.rows[:100]
    counts = (sum(row.cells[j].upper() in FRAME_TYPES for row in rows) for j in range(table.width))
    typed = [j for j, count in enumerate(counts) if 2 * count > len(rows)]
    return typed[0] if len(typed) == 1 else None


def looks_like_psnr(table: TextTable, column: int) -> bool:
    """And not like a count or a time in its place."""
    psnr = table.numbers(column, "the PSNR", 2 * MAX_PSNR)
    return min(psnr) > 5 and not all(value.is_integer() for value in psnr)


def counts_up(rows: Sequence[FileRow], column: int) -> bool:
    """Whether the column only rises, as a frame number, a time or a position does, and no size."""
    values = [value for row in rows[:100] for value in readings(row.cells[column])[-1:]]
    return len(values) > 4 and values == sorted(set(values))


def plain(table: TextTable) -> ColumnLayout | None:
    """Type and size, perhaps with a frame number before and a PSNR after; or size and type."""
    column = type_column(table)
    if (column, table.width) == (1, 2):
        names: tuple[str, ...] = ("size", "type")
    elif column in (0, 1) and 2 <= table.width - column <= 3:
        names = ("frame", "type", "size", "psnr")[1 - column : 1 - column + table.width]
    else:
        return None
    parents = [row for row in table.rows[:1000] if row.cells[names.index("type")].upper() != "B"]
    if counts_up(parents, names.index("size")) or ("psnr" in names and not looks_like_psnr(table, -1)):
        return None
    return ColumnLayout(names)
