"""One link's rows of a log, and their times. Logs of throughput and of SNR share these rules."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.cells import NO_VALUE
from ...files.columns import Column, columns_of
from ...files.gaps import describe_pauses, find_pauses
from ...files.table import TextTable
from ...files.times import TimeColumn, read_times, unit_of_times
from ...files.units import TIME_UNITS, Unit, time_unit
from ...scenario.rates import LogFile
from .columns import LinkColumns, Measure, is_header, pick_columns, settle_header
from .devices import check_one_device, rows_where
from .logs import read_log

PAUSE_SECONDS = 60  # A longer gap in a table is the logger's, not the link's.
_SMALL_STEP_BACK = 2  # seconds, or usual steps if those are longer
_SET_TIME_UNIT = 'set rates.time_unit, such as "s", "ms", or "d" for a spreadsheet\'s dates'


def link_table(path: Path, text: str, settings: LogFile, measure: Measure) -> TextTable:
    table = read_log(path, text, lambda header: is_header(header, settings, measure), measure.plain_table)
    return settle_header(table, settings, measure)


def one_link(table: TextTable, settings: LogFile, measure: Measure) -> tuple[TextTable, LinkColumns]:
    """The rows that `where` chooses, and their columns. The rows of several devices are refused."""
    table = rows_where(table, settings.where or ())
    columns = pick_columns(table, settings, measure)
    others = [column for column in columns_of(table.header, table.width) if column not in columns]
    check_one_device(table, others, columns.time, columns.value)
    return table, columns


def with_values(table: TextTable, column: Column) -> tuple[TextTable, np.ndarray]:
    """The rows that have a value in this column, and which of the table's they are."""
    filled = np.array([row.cells[column.index].lower() not in NO_VALUE for row in table.rows])
    if filled.sum() < 2:
        raise InputError(f"{table.path}: needs at least two rows with a value in {column}")
    return replace(table, rows=[table.rows[j] for j in np.flatnonzero(filled)]), filled


def warn_of_skipped(table: TextTable, column: Column, filled: np.ndarray) -> None:
    if not filled.all():
        warn(table, f"{column} has no value in {sum(~filled)} of {len(filled)} rows, which are skipped")


def durations(table: TextTable, column: Column, settings: LogFile) -> tuple[np.ndarray, Unit]:
    """In seconds, and the unit that the file has them in."""
    lengths = np.array(table.numbers(column.index, "the duration")).clip(-1, 1e20)
    if counts_up(lengths):
        raise InputError(
            f"{table.path}: {column} never falls; if it is the time, set rates.time_column to it"
        )
    unit = _given_time_unit(settings) or unit_of_times(
        table, column, np.cumsum([0, *lengths]), _SET_TIME_UNIT
    )
    return lengths * unit.scale, unit


def steps_between(table: TextTable, column: Column, moments: np.ndarray) -> np.ndarray:
    if len(moments) < 2:
        raise InputError(f"{table.path}: every row has the same time in {column}")
    return np.diff(moments)


def usual_step(steps: np.ndarray) -> float:
    return float(np.quantile(steps, 0.5, method="lower"))


def warn_of_holding(table: TextTable, steps: np.ndarray, what: str) -> None:
    if (gaps := steps[find_pauses(steps)]).sum() > 0.1 * steps.sum():
        warn(table, f"has {describe_pauses(gaps)}, during which one row's {what} is taken to hold")


def _given_time_unit(settings: LogFile) -> Unit | None:
    if settings.time_unit is None:
        return None
    if (name := settings.time_unit.strip().lower()) not in TIME_UNITS:
        raise InputError(f'rates.time_unit: must be "s", "ms", "us", "ns", "min", "h" or "d", not {name!r}')
    return TIME_UNITS[name]


def times_of(table: TextTable, column: Column, settings: LogFile) -> TimeColumn:
    unit = _given_time_unit(settings)
    times = read_times(table, column, _SET_TIME_UNIT, unit)
    if unit and times.form != unit.name:
        raise InputError(f"{table.path}: {column} holds clock times; leave out rates.time_unit")
    if unit and (stated := time_unit(column.text)) and stated != unit:
        warn(table, f"{column} is read in {unit.name}, as set, though its heading says {stated.name}")
    return times


def in_order(table: TextTable, column: Column, settings: LogFile) -> TimeColumn:
    """Times that go back rarely and by little are a clock being set. Any others are not one link's."""
    times = times_of(table, column, settings)
    steps = np.diff(times.seconds)
    if len(back := np.flatnonzero(steps < 0)):
        small = -steps[back] <= _SMALL_STEP_BACK * max(1, float(np.median(steps)))
        small &= times.seconds[back + 1] > 0  # Back to the start is a second recording.
        before, after = table.rows[(first := back[small.argmin()]) : first + 2]
        cause = f"the time goes back from {before.cells[column.index]} to {after.cells[column.index]}"
        if not small.all() or len(steps) < 5 or len(back) > max(1, 0.02 * len(steps)):
            raise table.error(after.line, f"{cause}; a trace is one link's rows in order of time")
        more = f", and in {len(back) - 1} more places" if len(back) > 1 else ""
        warn(table, f"{table.row_name} {after.line}: {cause}{more}; the rows are put in order of time")
    return times


def counts_up(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) > 3 and steps.min() >= 0 and 2 * np.count_nonzero(steps) > len(steps))


def without_pauses(table: TextTable, steps: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    pauses = find_pauses(steps) & (steps > PAUSE_SECONDS)
    if pauses.any():
        warn(table, f"has {describe_pauses(steps[pauses])}, left out as a pause in the recording")
    return np.where(pauses, usual, steps)


def warn(table: TextTable, message: str) -> None:
    warnings.warn(f"{table.path}: {message}", stacklevel=1)
