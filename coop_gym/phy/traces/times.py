"""A table's time column as seconds: numbers in some unit, clock times, or dates with times."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from ...errors import InputError
from ...files.table import TextTable
from ...scenario import Rates
from .columns import Column

_DAY = 86_400
_UNITS = {
    "seconds": (1.0, {"s", "sec", "secs", "second", "seconds"}),
    "milliseconds": (1e-3, {"ms", "msec", "millis", "millisecond", "milliseconds"}),
    "microseconds": (1e-6, {"us", "\xb5s", "\u03bcs", "usec", "micros", "microsecond", "microseconds"}),
    "nanoseconds": (1e-9, {"ns", "nsec", "nanos", "nanosecond", "nanoseconds"}),
    "minutes": (60.0, {"min", "mins", "minute", "minutes"}),
    "hours": (3600.0, {"h", "hr", "hour", "hours"}),
    "days": (86_400.0, {"d", "days"}),
}
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-./]\d\d?[-./]\d{1,4}),?[T_ ]+)?"
    r"(?P<hour>[01]?\d|2[0-3])(?P<mark>:|(?(date)[.-]|:))(?P<minute>[0-5]\d)(?P=mark)"
    r"(?P<second>[0-6]\d(?:[.,]\d+)?) ?(?P<half>[AP]M)? ?"
    r"(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_LONGEST_PLAIN_STEP = 10  # With no unit, steps from here on could as well be milliseconds.


def read_times(table: TextTable, column: Column, settings: Rates) -> tuple[np.ndarray, str]:
    """Seconds from the first row, never falling, and a name for the form that they had."""
    if _STAMP.fullmatch(table.rows[0].cells[column.index]):
        if settings.time_unit is not None:
            raise InputError(f"{table.path}: {column} holds clock times; leave out rates.time_unit")
        times, unit, scale = _clock_times(table, column), "clock times", 1.0
    else:
        times = np.array(table.numbers(column.index, "the time"))
        if (far := abs(times) > 1e20).any():
            raise table.error(table.rows[far.argmax()].line, f"the time {times[far][0]:g} is out of range")
        unit = _unit(table, column, times, settings)
        scale = _UNITS[unit][0]
    if (back := np.diff(times) < 0).any():
        before, after = table.rows[back.argmax() : back.argmax() + 2]
        raise table.error(
            after.line,
            f"the time goes back from {before.cells[column.index]} to {after.cells[column.index]}; "
            "a trace is one link's rows in order of time",
        )
    return (times - times[0]) * scale, unit


def _unit(table: TextTable, column: Column, times: np.ndarray, settings: Rates) -> str:
    stated = {*column.words} if settings.time_unit is None else {settings.time_unit.strip().lower()}
    if len(found := [name for name, (_, words) in _UNITS.items() if words & stated]) == 1:
        return found[0]
    if settings.time_unit is not None:
        raise InputError(
            f'rates.time_unit: must be "s", "ms", "us", "ns", "min", "h" or "d", not {stated.pop()!r}'
        )
    for name in ("seconds", "milliseconds", "microseconds", "nanoseconds"):
        if 1e9 <= times[0] * _UNITS[name][0] < 3e9:  # Unix time, between 2001 and 2065
            return name
    steps = np.diff(np.unique(times))
    step = np.median(steps) if len(steps) else 1
    as_dates = 30_000 < times[0] < 80_000 and step < 0.005  # A spreadsheet counts days from 1900.
    if step < _LONGEST_PLAIN_STEP and not as_dates:
        return "seconds"
    raise InputError(
        f"{table.path}: cannot tell the unit of the times in {column}, which are about "
        f'{step:g} apart; set rates.time_unit, such as "s", "ms", or "d" for a spreadsheet\'s dates'
    )


def _clock_times(table: TextTable, column: Column) -> np.ndarray:
    seconds: list[float] = []
    dates: list[str] = []
    for line, cells in table.rows:
        stamp = _STAMP.fullmatch(cells[column.index])
        if stamp is None or (dates and bool(stamp["date"]) != bool(dates[0])):
            raise table.error(line, f"the time is {cells[column.index][:40]!r}, unlike those above it")
        hour, minute = int(stamp["hour"]), int(stamp["minute"])
        if stamp["half"]:
            hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
        if stamp["zone"]:
            hour -= int(stamp["zone"])
            minute -= int(stamp["zone"][0] + (stamp["zone_minute"] or "0"))
        seconds.append(3600 * hour + 60 * minute + float(stamp["second"].replace(",", ".")))
        dates.append(stamp["date"])
    if dates[0]:
        return seconds + _DAY * _days(table, dates)
    return seconds + _DAY * np.r_[0, np.cumsum(np.diff(seconds) < -_DAY / 2)]  # past midnight


def _days(table: TextTable, dates: list[str]) -> np.ndarray:
    """From the first date. Where 01/02 and 02/02 could be a day or a month apart, they are a day."""
    parts = {text: [int(part) for part in re.split(r"\D", text)] for text in set(dates)}
    orders = [(0, 1, 2)] if parts[dates[0]][0] > 31 else [(2, 1, 0), (2, 0, 1), (0, 1, 2)]
    readings = []
    for order in orders:
        with suppress(ValueError):
            day = {text: date(*(part[i] for i in order)).toordinal() for text, part in parts.items()}
            readings.append(np.array([day[text] for text in dates]) - day[dates[0]])
    if not readings:
        raise InputError(f"{table.path}: its dates are not all real ones in one order, such as 2020-01-16")
    return min(readings, key=np.ptp)
