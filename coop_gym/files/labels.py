"""Columns that tell several recordings in one table apart, found by their content.

Such a column has a few labels that take turns, and what is recorded differs by label.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .cells import NO_VALUE, readings
from .columns import Column, Role
from .released import as_released
from .table import TextTable

# What one link reports of itself. Such a column may flip from row to row, and the throughput with it.
_STATES = (
    "mcs cqi ri rank pmi snr sinr rssi rsrp rsrq state status mode type tech technology rat band cell cellid "
    "pci bssid modulation quality level slot subframe frame harq retr retries loss size bytes packets"
)
_STATE = Role(set(_STATES.split()))
_SAMPLE = 200  # rows, from which a column of measurements is told

Rows = Sequence[list[str]]


class _Turns(NamedTuple):
    """How the labels of a column take turns."""

    column: Column
    names: np.ndarray
    labels: np.ndarray  # each row's place among `names`
    changes: np.ndarray  # bool: whether the next row has another label
    row: np.ndarray  # each row whose label comes again
    next_row: np.ndarray  # where it does


def several_links(table: TextTable, others: Sequence[Column], value: Column) -> Column | None:
    """A link's `value` can jump with its own state, so the labels must also look like names."""
    if not (columns := _of_labels(table, [each for each in others if not _STATE.fits(each.words)])):
        return None
    rows, values = _with_numbers([row.cells for row in table.rows], [value])
    return next(
        (own.column for own in _turns(rows, columns) if _like_names(own) and _differ(own, values)), None
    )


def several_nodes(
    table: TextTable, others: Sequence[Column], time: Column, axes: Sequence[Column]
) -> Column | None:
    """One node cannot jump back and forth, so the places alone decide."""
    if not (columns := _of_labels(table, others)):
        return None
    # One node's rows may all come before another's.
    rows = sorted(
        (row.cells for row in table.rows),
        key=lambda cells: (readings(cells[time.index])[:1], cells[time.index]),
    )
    placed, places = _with_numbers(rows, axes)
    return next(
        (own.column for own in _turns(placed, columns) if _differ(own, places) and _zigzag(own, places)), None
    )


def several_videos(table: TextTable, others: Sequence[Column], types: str) -> Column | None:
    """Each video has frames of every type, which the layers or the quantisers of one video do not."""
    for own in _turns([row.cells for row in table.rows], _of_labels(table, others)):
        kinds = len(set(types))
        if (
            kinds > 1
            and _like_names(own)
            and len(set(zip(own.labels, types, strict=True))) == kinds * len(own.names)
        ):
            return own.column
    return None


def _of_labels(table: TextTable, columns: Sequence[Column]) -> list[Column]:
    """Those that hold text or whole numbers, of which there are several and most come again."""
    found = []
    for column in [] if as_released() else columns:
        sample = (readings(row.cells[column.index]) for row in table.rows[:_SAMPLE])
        if all(each[-1].is_integer() for each in sample if each):
            names = {row.cells[column.index].lower() for row in table.rows} - NO_VALUE
            found += [column] * (1 < len(names) <= len(table.rows) / 2)
    return found


def _with_numbers(rows: Rows, columns: Sequence[Column]) -> tuple[Rows, np.ndarray]:
    """The rows that have numbers in these columns, and those numbers."""
    found = [(cells, [readings(cells[column.index])[:1] for column in columns]) for cells in rows]
    numbers = np.array([own for _, own in found if all(own)]).reshape(-1, len(columns))
    return [cells for cells, own in found if all(own)], numbers.clip(-1e99, 1e99)


def _turns(rows: Rows, columns: Sequence[Column]) -> Iterator[_Turns]:
    """Of each column whose labels come back after others, again and again."""
    for column in columns:
        names, labels = np.unique([cells[column.index][:200] for cells in rows], return_inverse=True)
        changes, order = labels[1:] != labels[:-1], np.argsort(labels, kind="stable")
        if changes.sum() > len(names):
            again = labels[order][1:] == labels[order][:-1]
            yield _Turns(column, names, labels, changes, order[:-1][again], order[1:][again])


def _like_names(turns: _Turns) -> bool:
    """Numbers could be a measurement, so they must come in a fixed rotation, or be headed as an id."""
    if "id" in turns.column.words[-1:]:
        return bool(turns.changes.mean() > 0.1)
    rotating = np.bincount(turns.next_row - turns.row)[2:].max(initial=0) > 0.8 * len(turns.row)
    return bool(turns.changes.mean() > 0.25 and (rotating or not any(map(readings, turns.names))))


def _differ(turns: _Turns, values: np.ndarray) -> bool:
    """Whether the values change clearly less within a label than between two. Few rows need more proof."""
    across = _lengths(np.diff(values, axis=0)[turns.changes])
    within = _lengths(values[turns.next_row] - values[turns.row])
    return bool(within.mean() < across.mean() * np.clip(1 - 4 / np.sqrt(len(across)), 0.5, 0.9))


def _zigzag(turns: _Turns, places: np.ndarray) -> bool:
    """Whether, on nearly each return of a label, the rows between have led far away and back again."""
    travelled = np.r_[0, np.cumsum(_lengths(np.diff(places, axis=0)))]
    direct = _lengths(places[turns.next_row] - places[turns.row])
    detour = travelled[turns.next_row] - travelled[turns.row] > 2 * direct
    return bool(detour[turns.next_row > turns.row + 1].mean() > 0.8)


def _lengths(steps: np.ndarray) -> np.ndarray:
    return np.sqrt((steps**2).sum(axis=1))
