"""A table's rows as a throughput over time."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.cells import NO_VALUE
from ...files.columns import Column, columns_of
from ...files.gaps import describe_pauses, find_pauses
from ...files.table import TextTable
from ...files.times import Times, read_times, unit_of_times
from ...files.units import TIME_UNITS, Unit, data_unit, exact_data_unit, time_unit
from ...scenario import Rates
from .columns import SET_UNIT, START, LinkColumns, file_unit, given_unit, pick_columns
from .devices import check_one_device, rows_where

PAUSE_SECONDS = 60  # A longer gap in a table is the logger's, not the link's.
_SMALL_STEP_BACK = 2  # seconds, or usual steps if those are longer
_SET_TIME_UNIT = 'set rates.time_unit, such as "s", "ms", or "d" for a spreadsheet\'s dates'


class Throughput(NamedTuple):
    """A throughput that is constant between successive `times`, in seconds from 0."""

    times: np.ndarray
    carried: np.ndarray  # bits, up to each time
    description: str

    @property
    def seconds(self) -> float:
        return float(self.times[-1])

    @property
    def bits(self) -> float:
        return float(self.carried[-1])

    def bits_until(self, times: np.ndarray) -> np.ndarray:
        loops, within = np.divmod(times, self.seconds)
        return loops * self.bits + np.interp(within, self.times, self.carried)


class _Spans(NamedTuple):
    seconds: np.ndarray  # one after another
    rates: np.ndarray  # bits per second
    timing: str  # where the seconds came from


def read_throughput(table: TextTable, settings: Rates) -> Throughput:
    whole = rows_where(table, settings.where or ())
    columns = pick_columns(whole, settings)
    others = [column for column in columns_of(whole.header, whole.width) if column not in columns]
    check_one_device(whole, others, columns.time)
    filled = np.array([row.cells[columns.value.index].lower() not in NO_VALUE for row in whole.rows])
    table = replace(whole, rows=[whole.rows[j] for j in np.flatnonzero(filled)])
    if len(table.rows) < 2:
        raise InputError(f"{table.path}: needs at least two rows with a value in {columns.value}")

    pensieve = not table.header and table.width == 2 and table.separator in " \t" and bool(columns.time)
    bits, unit = _bits(table, columns, pensieve, settings)
    pensieve &= unit.per_second
    if not filled.all():
        if not unit.per_second:  # The next row's amount does not cover it.
            raise table.error(whole.rows[filled.argmin()].line, f"the amount in {columns.value} is missing")
        _warn(
            table, f"{columns.value} has no value in {sum(~filled)} of {len(filled)} rows, which are skipped"
        )

    if settings.interval is not None:
        seconds = np.diff(np.flatnonzero(filled), prepend=-1) * settings.interval
        spans = _Spans(seconds, bits if unit.per_second else bits / seconds, f"{settings.interval:g} s a row")
    elif columns.time and columns.end:
        spans = _from_start_to_end(table, columns.time, columns.end, bits, unit, settings)
    elif columns.duration and not (columns.time and (unit.per_second or settings.time_column)):
        spans = _by_duration(table, columns.duration, bits, unit, settings)
    else:
        assert columns.time
        spans = _between_times(table, columns.time, bits, unit, pensieve, settings)
    description = f"a table: {spans.timing}, and {columns.value} in {unit.name}"
    description += "" if unit.per_second else " for each interval"
    if pensieve:
        description = f"Pensieve's two columns: {spans.timing} and {unit.name}"
    description += "".join(f", where {name} is {value}" for name, value in settings.where or ())
    carried = np.cumsum(spans.seconds * spans.rates)
    return Throughput(np.r_[0, np.cumsum(spans.seconds)], np.r_[0, carried], description)


def _bits(table: TextTable, columns: LinkColumns, pensieve: bool, settings: Rates) -> tuple[np.ndarray, Unit]:
    """Each row's bits, per second or in all as the unit says."""
    column, unit = columns.value, given_unit(settings)
    values = np.array(table.numbers(column.index, "the throughput"))
    if (bad := (values < 0) | (values > 1e15)).any():
        raise table.error(table.rows[bad.argmax()].line, f"the throughput {values[bad][0]:g} is out of range")
    if columns.unit:
        scales, unit = _units_of_rows(table, columns.unit, unit)
        return values * scales, unit
    if unit and (stated := data_unit(column.text)) and stated[1:] != unit[1:]:
        _warn(table, f"{column} is read in {unit.name}, as set, though its heading says {stated.name}")
    unit = unit or file_unit(table, column)
    # Large values, or whole ones in the hundreds, are as likely kb/s or bytes as Pensieve's Mb/s.
    if not unit and pensieve and values.mean() < (1000 if (values % 1).any() else 100):
        unit = Unit("Mb/s", 1e6, per_second=True)
    if not unit:
        raise InputError(f"{table.path}: cannot tell the unit of {column}; {SET_UNIT}")
    if not unit.per_second and _counts_up(values):
        doubt = f"{column} never falls, so it may be a running total and not each interval's amount"
        if settings.unit is None:
            raise InputError(f"{table.path}: {doubt}; list its differences, or set rates.unit to confirm it")
        _warn(table, doubt)
    return values * unit.scale, unit


def _units_of_rows(table: TextTable, column: Column, given: Unit | None) -> tuple[np.ndarray, Unit]:
    units: dict[str, Unit] = {}
    for line, cells in table.rows:
        if (cell := cells[column.index]) not in units:
            unit, first = exact_data_unit(cell), next(iter(units.values()), None)
            if unit is None or (first and first.per_second != unit.per_second):
                raise table.error(line, f"the unit {cell[:40]!r} is unknown, or unlike those above it")
            if given and given[1:] != unit[1:]:
                raise table.error(line, f"this row gives its own unit, {cell}; leave out rates.unit")
            units[cell] = unit
    scales = np.array([units[row.cells[column.index]].scale for row in table.rows])
    return scales, units[cell]._replace(name=" or ".join(units))


def _between_times(
    table: TextTable, column: Column, bits: np.ndarray, unit: Unit, pensieve: bool, settings: Rates
) -> _Spans:
    """Rows with one time share their interval: throughputs are averaged, and amounts added up."""
    times = _in_order(table, column, settings)
    moments, moment = np.unique(times.seconds, return_inverse=True)
    bits, steps = (
        np.bincount(moment, bits) / (np.bincount(moment) if unit.per_second else 1),
        np.diff(moments),
    )
    if not len(steps):
        raise InputError(f"{table.path}: every row has the same time in {column}")
    if pensieve:  # Its first row only marks the start.
        bits = bits[1:]
    else:
        usual = float(np.quantile(steps, 0.5, method="lower"))
        steps = _without_pauses(table, steps, usual)
        steps = np.insert(
            steps, len(steps) if START.fits(column.words) else 0, usual
        )  # with no neighbour there
    if (gaps := steps[find_pauses(steps)]).sum() > 0.1 * steps.sum():
        _warn(table, f"has {describe_pauses(gaps)}, during which one row's throughput is taken to hold")
    timing = times.form if pensieve else f"{column} as {times.form}"
    return _Spans(steps, bits if unit.per_second else bits / steps, timing)


def _from_start_to_end(
    table: TextTable, start: Column, end: Column, bits: np.ndarray, unit: Unit, settings: Rates
) -> _Spans:
    """Between two intervals the throughput holds. A list of amounts leaves out those that are 0."""
    starts, ends = _in_order(table, start, settings), _times(table, end, settings)
    lengths = ends.seconds - starts.seconds + (ends.first - starts.first)
    moments, moment = np.unique(starts.seconds, return_inverse=True)
    rates, lengths = (
        np.bincount(moment, each) / np.bincount(moment)
        for each in (_over(table, bits, lengths, unit), lengths)
    )
    steps = np.r_[np.diff(moments), lengths[-1]]
    lengths = np.minimum(lengths, steps)
    gaps = _without_pauses(table, steps, lengths) - lengths
    timing = f"{start} to {end} as {starts.form}"
    return _Spans(np.c_[lengths, gaps].ravel(), np.c_[rates, rates * unit.per_second].ravel(), timing)


def _by_duration(table: TextTable, column: Column, bits: np.ndarray, unit: Unit, settings: Rates) -> _Spans:
    lengths = np.array(table.numbers(column.index, "the duration")).clip(-1, 1e20)
    if _counts_up(lengths):
        raise InputError(
            f"{table.path}: {column} never falls; if it is the time, set rates.time_column to it"
        )
    scale = _given_time_unit(settings) or unit_of_times(
        table, column, np.cumsum([0, *lengths]), _SET_TIME_UNIT
    )
    lengths *= scale.scale
    return _Spans(lengths, _over(table, bits, lengths, unit), f"{column} in {scale.name}")


def _over(table: TextTable, bits: np.ndarray, lengths: np.ndarray, unit: Unit) -> np.ndarray:
    """The throughput of rows that last `lengths` seconds."""
    if (bad := (lengths < 0) | (lengths == 0) & (not (unit.per_second and lengths.any()))).any():
        raise table.error(table.rows[bad.argmax()].line, "this row's interval must last longer than 0")
    return bits if unit.per_second else bits / lengths


def _given_time_unit(settings: Rates) -> Unit | None:
    if settings.time_unit is None:
        return None
    if (name := settings.time_unit.strip().lower()) not in TIME_UNITS:
        raise InputError(f'rates.time_unit: must be "s", "ms", "us", "ns", "min", "h" or "d", not {name!r}')
    return TIME_UNITS[name]


def _times(table: TextTable, column: Column, settings: Rates) -> Times:
    unit = _given_time_unit(settings)
    times = read_times(table, column, _SET_TIME_UNIT, unit)
    if unit and times.form != unit.name:
        raise InputError(f"{table.path}: {column} holds clock times; leave out rates.time_unit")
    if unit and (stated := time_unit(column.text)) and stated != unit:
        _warn(table, f"{column} is read in {unit.name}, as set, though its heading says {stated.name}")
    return times


def _in_order(table: TextTable, column: Column, settings: Rates) -> Times:
    """Times that go back rarely and by little are a clock being set. Any others are not one link's."""
    times = _times(table, column, settings)
    steps = np.diff(times.seconds)
    if len(back := np.flatnonzero(steps < 0)):
        small = -steps[back] <= _SMALL_STEP_BACK * max(1, float(np.median(steps)))
        small &= times.seconds[back + 1] > 0  # Back to the start is a second recording.
        before, after = table.rows[(first := back[small.argmin()]) : first + 2]
        cause = f"the time goes back from {before.cells[column.index]} to {after.cells[column.index]}"
        if not small.all() or len(steps) < 5 or len(back) > max(1, 0.02 * len(steps)):
            raise table.error(after.line, f"{cause}; a trace is one link's rows in order of time")
        more = f", and in {len(back) - 1} more places" if len(back) > 1 else ""
        _warn(table, f"{table.row_name} {after.line}: {cause}{more}; the rows are put in order of time")
    return times


def _counts_up(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) > 3 and steps.min() >= 0 and 2 * np.count_nonzero(steps) > len(steps))


def _without_pauses(table: TextTable, steps: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    pauses = find_pauses(steps) & (steps > PAUSE_SECONDS)
    if pauses.any():
        _warn(table, f"has {describe_pauses(steps[pauses])}, left out as a pause in the recording")
    return np.where(pauses, usual, steps)


def _warn(table: TextTable, message: str) -> None:
    warnings.warn(f"{table.path}: {message}", stacklevel=1)
