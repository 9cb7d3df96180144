"""A table's rows as a throughput over time."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.columns import Column
from ...files.table import TextTable
from ...files.units import Unit, data_unit, exact_data_unit
from ...scenario import Rates
from .columns import OF_THROUGHPUT, SET_UNIT, START, LinkColumns, file_unit, given_unit, refuse_signal
from .rows import (
    counts_up,
    durations,
    in_order,
    one_link,
    steps_between,
    times_of,
    usual_step,
    warn,
    warn_of_holding,
    warn_of_skipped,
    with_values,
    without_pauses,
)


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
    refuse_signal(table, settings)
    whole, columns = one_link(table, settings, OF_THROUGHPUT)
    table, filled = with_values(whole, columns.value)

    pensieve = not table.header and table.width == 2 and table.separator in " \t" and bool(columns.time)
    bits, unit = _bits(table, columns, pensieve, settings)
    pensieve &= unit.per_second
    if not filled.all() and not unit.per_second:  # The next row's amount does not cover it.
        raise table.error(whole.rows[filled.argmin()].line, f"the amount in {columns.value} is missing")
    warn_of_skipped(table, columns.value, filled)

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
        signal = "; if this is signal strength, give it as a user's snr" * bool((values < 0).mean() > 0.5)
        cause = f"the throughput {values[bad][0]:g} is out of range{signal}"
        raise table.error(table.rows[bad.argmax()].line, cause)
    if columns.unit:
        scales, unit = _units_of_rows(table, columns.unit, unit)
        return values * scales, unit
    if unit and (stated := data_unit(column.text)) and stated[1:] != unit[1:]:
        warn(table, f"{column} is read in {unit.name}, as set, though its heading says {stated.name}")
    unit = unit or file_unit(table, column)
    # Large values, or whole ones in the hundreds, are as likely kb/s or bytes as Pensieve's Mb/s.
    if not unit and pensieve and values.mean() < (1000 if (values % 1).any() else 100):
        unit = Unit("Mb/s", 1e6, per_second=True)
    if not unit:
        raise InputError(f"{table.path}: cannot tell the unit of {column}; {SET_UNIT}")
    if not unit.per_second and counts_up(values):
        doubt = f"{column} never falls, so it may be a running total and not each interval's amount"
        if settings.unit is None:
            raise InputError(f"{table.path}: {doubt}; list its differences, or set rates.unit to confirm it")
        warn(table, doubt)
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
    times = in_order(table, column, settings)
    moments, moment = np.unique(times.seconds, return_inverse=True)
    bits = np.bincount(moment, bits) / (np.bincount(moment) if unit.per_second else 1)
    steps = steps_between(table, column, moments)
    if pensieve:  # Its first row only marks the start.
        bits = bits[1:]
    else:
        usual, lone = usual_step(steps), len(steps) if START.fits(column.words) else 0
        steps = np.insert(without_pauses(table, steps, usual), lone, usual)  # for the row with no neighbour
    warn_of_holding(table, steps, "throughput")
    timing = times.form if pensieve else f"{column} as {times.form}"
    return _Spans(steps, bits if unit.per_second else bits / steps, timing)


def _from_start_to_end(
    table: TextTable, start: Column, end: Column, bits: np.ndarray, unit: Unit, settings: Rates
) -> _Spans:
    """Between two intervals the throughput holds. A list of amounts leaves out those that are 0."""
    starts, ends = in_order(table, start, settings), times_of(table, end, settings)
    lengths = ends.seconds - starts.seconds + (ends.first - starts.first)
    moments, moment = np.unique(starts.seconds, return_inverse=True)
    rates, lengths = (
        np.bincount(moment, each) / np.bincount(moment)
        for each in (_over(table, bits, lengths, unit), lengths)
    )
    steps = np.r_[np.diff(moments), lengths[-1]]
    lengths = np.minimum(lengths, steps)
    gaps = without_pauses(table, steps, lengths) - lengths
    timing = f"{start} to {end} as {starts.form}"
    return _Spans(np.c_[lengths, gaps].ravel(), np.c_[rates, rates * unit.per_second].ravel(), timing)


def _by_duration(table: TextTable, column: Column, bits: np.ndarray, unit: Unit, settings: Rates) -> _Spans:
    lengths, scale = durations(table, column, settings)
    return _Spans(lengths, _over(table, bits, lengths, unit), f"{column} in {scale.name}")


def _over(table: TextTable, bits: np.ndarray, lengths: np.ndarray, unit: Unit) -> np.ndarray:
    """The throughput of rows that last `lengths` seconds."""
    if (bad := (lengths < 0) | (lengths == 0) & (not (unit.per_second and lengths.any()))).any():
        raise table.error(table.rows[bad.argmax()].line, "this row's interval must last longer than 0")
    return bits if unit.per_second else bits / lengths
