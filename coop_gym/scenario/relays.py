"""Relay positions from a CSV file."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..files.stated import check_metres
from ..files.table import Heading, TextTable, parse_table
from ..files.text import read_text

MAX_RELAY_FILE_BYTES = 2**20
MAX_METRES = 1e5

# Words that may stand beside x or y. Any other could be another unit.
_HARMLESS = {
    "m",
    "metre",
    "metres",
    "meter",
    "meters",
    "in",
    "pos",
    "position",
    "coord",
    "coordinate",
    "relay",
}


def read_relays(path: Path) -> tuple[tuple[float, float], ...]:
    """(x, y) in metres: the columns so named, or the only two of a file with no header."""
    table = parse_table(path, read_text(path, MAX_RELAY_FILE_BYTES), _is_header)
    check_metres(table, "x and y must be in metres from the AP")
    x, y = (table.numbers(_column(table, axis), axis, MAX_METRES) for axis in "xy")
    positions = tuple(zip(x, y, strict=True))
    for row, position in zip(table.rows, positions, strict=True):
        if max(map(abs, position)) > MAX_METRES:
            raise table.error(row.line, f"{position} is beyond the limit of {MAX_METRES:g} m from the AP")
    if len(positions) > 3 and all(axis[-1] and math.isclose(axis[-1], sum(axis[:-1])) for axis in (x, y)):
        warnings.warn(
            f"{path}: line {table.rows[-1].line} is the sum of the rows above it, and was read as a relay; "
            "if it is a total, name it Total or delete it",
            stacklevel=2,
        )
    return positions


def _named(header: Sequence[Heading], axis: str) -> list[int]:
    return [j for j, heading in enumerate(header) if set(heading.words) - _HARMLESS == {axis}]


def _is_header(header: Sequence[Heading]) -> bool:
    return all(
        any(heading.words[:1] == (axis,) for heading in header) or _named(header, axis) for axis in "xy"
    )


def _column(table: TextTable, axis: str) -> int:
    if not table.header:
        if table.width != 2:
            raise table.error(
                table.rows[0].line,
                f"expected x and y, found {table.width} values; name the columns in a header, "
                "and separate decimal commas with semicolons",
            )
        return "xy".index(axis)
    columns = _named(table.header, axis)
    if len(columns) != 1:
        found = ", ".join(heading.text for heading in table.header)
        raise table.error(table.header_line, f"expected one x and one y column, in metres; found {found}")
    if columns[0] >= table.width:
        raise table.error(table.rows[0].line, f"{axis} is missing")
    return columns[0]
