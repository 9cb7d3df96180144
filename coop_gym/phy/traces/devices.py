"""Tables that hold the rows of several devices. Taken together, those would be no device's trace."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from ...files.cells import readings
from ...files.columns import Column, Role, chosen
from ...files.labels import several_links
from ...files.table import TextTable

_NAMES = "node device ue imsi imei user client station sta phone host interface iface flow stream vehicle veh"
DEVICE = Role(
    {"id", *(name + end for name in _NAMES.split() for end in ("", "id"))},
    {"no", "nr", "number", "name", "index"},
)
# One device's can change, as at a handover. Several devices take turns.
_ADDRESS = Role({"ip", "addr", "address", "mac", "src", "dst", "rnti"})


def rows_where(table: TextTable, where: Sequence[tuple[str, str]]) -> TextTable:
    for name, value in where:
        column = chosen(table, name, "rates.where")
        values = dict.fromkeys(row.cells[column.index] for row in table.rows)
        same = {each for each in values if _plain(each) == _plain(value)}
        if not same:
            raise InputError(f"{table.path}: no row has {value!r} in {column}, which has {_some([*values])}")
        table = replace(table, rows=[row for row in table.rows if row.cells[column.index] in same])
    return table


def find_devices(
    table: TextTable, others: Sequence[Column], time: Column | None, role: Role = DEVICE
) -> Column | None:
    """Which of `others` tells devices apart: by its heading, or because it tells rows of one time apart."""
    rows = [row.cells for row in table.rows]
    for column in role.find(others):
        count = len({cells[column.index] for cells in rows})
        if 1 < count < len(rows) and (2 * count <= len(rows) or column.words != ("id",)):
            return column
    for column in _ADDRESS.find(others):
        values = [cells[column.index] for cells in rows]
        turns = sum(map(str.__ne__, values, values[1:]))
        if turns > max(len(rows) / 4, 2 * len(set(values))):
            return column
    if time is None:
        return None
    moments = Counter(cells[time.index] for cells in rows)
    if 2 * sum(count for count in moments.values() if count > 1) <= len(rows):
        return None
    most = min(2 * max(moments.values()), len(rows) // 2)
    for column in others:
        if 1 < len({cells[column.index] for cells in rows}) <= most:
            pairs = {(cells[time.index], cells[column.index]) for cells in rows}
            if len(pairs) >= 0.95 * len(rows):
                return column
    return None


def check_one_device(table: TextTable, others: Sequence[Column], time: Column | None, value: Column) -> None:
    if column := find_devices(table, others, time) or several_links(table, others, value):
        values = list(dict.fromkeys(row.cells[column.index] for row in table.rows))
        key = column.text or str(column.index + 1)
        key = key if key.isascii() and key.replace("_", "").isalnum() else f'"{key[:40]}"'
        label = values[0] if values[0].isdecimal() else f'"{values[0][:40]}"'
        raise InputError(
            f"{table.path}: holds the rows of several devices or flows, since {column} has {_some(values)}; "
            f"choose one with rates.where = {{ {key} = {label} }}"
        )


def _plain(cell: str) -> object:
    """Long numbers, such as an IMSI with more digits than a float has, stay text."""
    return (len(cell) < 16 and readings(cell)[:1]) or cell.strip().lower()


def _some(values: Sequence[str]) -> str:
    return ", ".join(repr(value[:40]) for value in values[:8]) + (" and more" if len(values) > 8 else "")
