"""Arizona State University's video traces, when they come without their header."""

from ...files.table import TextTable, is_number
from .unnamed import ColumnLayout, counts_up, looks_like_psnr, type_column


def verbose(table: TextTable) -> ColumnLayout | None:
    """Frame, time in ms, type, bits, PSNR-Y and more, in coding order."""
    if type_column(table) != 2 or table.width < 4 or (table.width > 4 and not looks_like_psnr(table, 4)):
        return None
    return ColumnLayout(("frame", "time", "type", "size", "psnr"))


def terse(table: TextTable) -> ColumnLayout | None:
    """Bits and PSNR-Y, or sizes alone, with no frame types."""
    if (
        table.width > 2
        or not all(is_number(cell) for cell in table.rows[0].cells)
        or counts_up(table.rows, 0)
    ):
        return None
    return ColumnLayout(("size", "psnr")) if table.width == 1 or looks_like_psnr(table, 1) else None
