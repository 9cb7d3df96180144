"""Tables that hold the rows of several devices. Taken together, those would be no device's trace."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files.cells import NO_VALUE, readings
from ...files.columns import Column, Role, chosen
from ...files.released import as_released
from ...files.table import TextTable

_NAMES = "node device ue imsi imei user client station sta phone host interface iface flow stream vehicle veh"
DEVICE = Role(
    {"id", *(name + end for name in _NAMES.split() for end in ("", "id"))},
    {"no", "nr", "number", "name", "index"},
)
# One device's can change, as at a handover. Several devices take turns.
_ADDRESS = Role({"ip", "addr", "address", "mac", "src", "dst", "rnti"})
# What one link reports of itself. Such a column may flip from row to row, and the throughput with it.
_STATES = (
    "mcs cqi ri rank pmi snr sinr rssi rsrp rsrq state status mode type tech technology rat band cell cellid "
    "pci bssid modulation quality level slot subframe frame harq retr retries loss size bytes packets"
)
_STATE = Role(set(_STATES.split()))
_SAMPLE = 200  # rows, from which a column of measurements is told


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


def taking_turns(
    table: TextTable, others: Sequence[Column], time: Column | None, values: Sequence[Column], moving: bool
) -> Column | None:
    """Which of `others` has labels that take turns, with `values` that differ by label, whatever its heading.

    A link's throughput can jump with its own state, so there the labels must also look like names. A node
    that is `moving` cannot jump back and forth, so there the places alone decide.
    """
    columns = [each for each in others if _holds_labels(table, each) and (moving or not _STATE.find([each]))]
    if not columns or as_released():
        return None
    rows = [row.cells for row in table.rows if all(readings(row.cells[each.index]) for each in values)]
    if time and moving:  # One node's rows may all come before another's.
        rows.sort(key=lambda cells: (readings(cells[time.index])[:1], cells[time.index]))
    numbers = np.array([[readings(cells[each.index])[0] for each in values] for cells in rows]).clip(
        -1e99, 1e99
    )
    steps = np.linalg.norm(np.diff(numbers.reshape(-1, len(values)), axis=0), axis=1)
    for column in columns:
        names, labels = np.unique([cells[column.index] for cells in rows], return_inverse=True)
        turns = labels[1:] != labels[:-1]
        if not 1 < len(names) <= len(rows) / 2 or turns.sum() <= len(names):
            continue
        order = np.argsort(labels, kind="stable")
        own = labels[order][1:] == labels[order][:-1]
        row, next_row = order[:-1][own], order[1:][own]  # of one label
        within = np.linalg.norm(numbers[next_row] - numbers[row], axis=1)
        # Among few rows, labels may differ by chance.
        if within.mean() >= steps[turns].mean() * np.clip(1 - 4 / np.sqrt(turns.sum()), 0.5, 0.9):
            continue
        if (
            _zigzags(steps, row, next_row, within)
            if moving
            else _like_names(column, names, turns, next_row - row)
        ):
            return column
    return None


def _holds_labels(table: TextTable, column: Column) -> bool:
    """Text or whole numbers, and more than one of them."""
    sample = (readings(row.cells[column.index]) for row in table.rows[:_SAMPLE])
    if any(found and not found[-1].is_integer() for found in sample):
        return False
    cells = {row.cells[column.index].lower() for row in table.rows}
    return 1 < len(cells - NO_VALUE) <= len(table.rows) / 2


def _zigzags(steps: np.ndarray, row: np.ndarray, next_row: np.ndarray, within: np.ndarray) -> bool:
    """Whether, on nearly each return of a label, the rows between have led far away and back again."""
    travelled = np.r_[0, np.cumsum(steps)]
    back = 2 * within < travelled[next_row] - travelled[row]
    return bool(back[next_row > row + 1].mean() > 0.8)


def _like_names(column: Column, names: np.ndarray, turns: np.ndarray, returns: np.ndarray) -> bool:
    """Whether labels name devices. `returns` counts the rows from each label until it comes again.

    Numbers could be a measurement, so they must come in a fixed rotation, or be headed as an id.
    """
    if "id" in column.words[-1:]:
        return bool(turns.mean() > 0.1)
    rotating = np.bincount(returns)[2:].max(initial=0) > 0.8 * len(returns)
    return bool(turns.mean() > 0.25 and (rotating or not any(map(readings, names))))


def check_one_device(table: TextTable, others: Sequence[Column], time: Column | None, value: Column) -> None:
    if column := find_devices(table, others, time) or taking_turns(
        table, others, time, [value], moving=False
    ):
        values = list(dict.fromkeys(row.cells[column.index] for row in table.rows))
        key = column.text or str(column.index + 1)
        key = key if key.isascii() and key.replace("_", "").isalnum() else f'"{key[:40]}"'
        value = values[0] if values[0].isdecimal() else f'"{values[0][:40]}"'
        raise InputError(
            f"{table.path}: holds the rows of several devices or flows, since {column} has {_some(values)}; "
            f"choose one with rates.where = {{ {key} = {value} }}"
        )


def _plain(cell: str) -> object:
    """Long numbers, such as an IMSI with more digits than a float has, stay text."""
    return (len(cell) < 16 and readings(cell)[:1]) or cell.strip().lower()


def _some(values: Sequence[str]) -> str:
    return ", ".join(repr(value[:40]) for value in values[:8]) + (" and more" if len(values) > 8 else "")
