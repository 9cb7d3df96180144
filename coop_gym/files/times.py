"""A table's time column as seconds: numbers in some unit, clock times, or dates with times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .cells import readings
from .columns import Column, Role
from .stated import stated_unit
from .table import TextTable
from .units import MICROSECONDS, MILLISECONDS, NANOSECONDS, SECONDS, TIME_UNITS, Unit, time_unit

TIME = Role({"time", "timestamp", "datetime", "t", "ts", "epoch", "elapsed"})
_ALONE = {"date", "s", "sec", "secs", "second", "seconds", "ms", "millis", "milliseconds", "start", "end"}
_PERHAPS = Role({"interval", "offset", "clock", "when", *_ALONE, *TIME_UNITS}, {"in"})
_TIME_WORD = re.compile(r"time|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|時刻|시간")
_DAY = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_STAMP = re.compile(
    r"(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<date>\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}|\d\d?[- /]{_MONTH}[- /]\d{{2,4}}|{_MONTH} +\d\d?,? \d{{4}})"
    r",?[T_ ]+)?(?P<hour>[01]?\d|2[0-3])(?P<mark>:|(?(date)[.-]|:))(?P<minute>[0-5]\d)"
    # With no date, 10:00 could as well be minutes and seconds.
    r"(?:(?P=mark)(?P<second>[0-6]\d(?:[.,]\d+)?)|(?(date)|(?!))) ?(?P<half>[AP]M)? ?"
    r"(?:Z|UTC|GMT|(?P<zone>[+-]\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"^(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-6]\d)(?!\d)")
_LONGEST_PLAIN_STEP = 10  # With no unit, steps from here on could as well be milliseconds.


class TimeColumn(NamedTuple):
    seconds: np.ndarray  # from the first row's time, which keeps the digits of Unix times
    first: float
    form: str  # such as "milliseconds" or "clock times"


def time_columns(columns: Sequence[Column]) -> list[Column]:
    return TIME.find(columns) or Role(_ALONE, set()).find(columns)


def unnamed_times(table: TextTable, columns: Sequence[Column], loosely: bool) -> list[Column]:
    """Where no heading says "time": the columns of clock times or, `loosely`, those that may mean it."""
    found = []
    for column in columns:
        cell = table.rows[0].cells[column.index]
        likely = _PERHAPS.fits(column.words) or _TIME_WORD.search(column.text.lower())
        if _stamp(cell) or (loosely and (likely or _unix_unit((*readings(cell), 0)[0]))):
            found.append(column)
    return found


def read_times(
    table: TextTable, column: Column, remedy: str, unit: Unit | None = None, restarts: Sequence[int] = (0,)
) -> TimeColumn:
    """In the rows' order. `unit` is the user's word for numbers, and `remedy` says how to give it.

    At the rows `restarts` another recording begins, so a clock that goes back there has passed no midnight.
    """
    cells = [row.cells[column.index] for row in table.rows]
    # A count of nanoseconds may look like 20200116121000 in one row, but not in all.
    if _STAMP.fullmatch(cells[0]) or all(map(_stamp, cells[:100])):
        times, scale, form = _clock_times(table, column, list(restarts)), 1.0, "clock times"
    else:
        times = np.array(table.numbers(column.index, "the time"))
        if (far := abs(times) > 1e20).any():
            raise table.error(table.rows[far.argmax()].line, f"the time {times[far][0]:g} is out of range")
        form, scale, _ = unit or unit_of_times(table, column, times, remedy)
    return TimeColumn((times - times[0]) * scale, float(times[0]) * scale, form)


def unit_of_times(table: TextTable, column: Column, times: np.ndarray, remedy: str) -> Unit:
    unix = _unix_unit(times[0])
    if unix and not time_unit(column.text):
        return unix
    if unit := stated_unit(table, column, TIME, time_unit, remedy):
        return unit
    steps = np.diff(np.unique(times))
    step = np.median(steps) if len(steps) else 1
    as_dates = 30_000 < times[0] < 80_000 and step < 0.005  # A spreadsheet counts days from 1900.
    if step < _LONGEST_PLAIN_STEP and not as_dates:
        return SECONDS
    raise InputError(
        f"{table.path}: cannot tell the unit of the times in {column}, "
        f"which are about {step:g} apart; {remedy}"
    )


def _unix_unit(time: float) -> Unit | None:
    """The unit in which this is a Unix time between 2001 and 2065."""
    units = (SECONDS, MILLISECONDS, MICROSECONDS, NANOSECONDS)
    return next((unit for unit in units if 1e9 <= time * unit.scale < 3e9), None)


def _stamp(cell: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell) or _STAMP.fullmatch(_COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell))


def _clock_times(table: TextTable, column: Column, restarts: list[int]) -> np.ndarray:
    seconds: list[float] = []
    dates: list[str] = []
    for line, cells in table.rows:
        stamp = _stamp(cells[column.index])
        if stamp is None or (dates and bool(stamp["date"]) != bool(dates[0])):
            raise table.error(line, f"the time is {cells[column.index][:40]!r}, unlike those above it")
        hour, minute = int(stamp["hour"]), int(stamp["minute"])
        if stamp["half"]:
            hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
        if stamp["zone"]:
            hour -= int(stamp["zone"])
            minute -= int(stamp["zone"][0] + (stamp["zone_minute"] or "0"))
        seconds.append(3600 * hour + 60 * minute + float((stamp["second"] or "0").replace(",", ".")))
        dates.append(stamp["date"])
    if dates[0]:
        return seconds + _DAY * _days(table, dates)
    days = np.r_[0, np.cumsum(np.diff(seconds) < -_DAY / 2)]  # past midnight
    first_days = np.take(seconds, restarts) < seconds[0] - _DAY / 2
    return seconds + _DAY * (days + (first_days - days[restarts]).repeat(np.diff([*restarts, len(days)])))


def _days(table: TextTable, dates: list[str]) -> np.ndarray:
    """From the first date. Where 01/02 and 02/02 could be a day or a month apart, they are a day."""
    parts = {text: _date_parts(text) for text in set(dates)}
    orders = [(0, 1, 2)] if parts[dates[0]][0] > 31 else [(2, 1, 0), (2, 0, 1), (0, 1, 2)]
    found = []
    for order in orders:
        with suppress(ValueError):
            day = {text: date(*(part[i] for i in order)).toordinal() for text, part in parts.items()}
            found.append(np.array([day[text] for text in dates]))
    if not found:
        raise InputError(f"{table.path}: its dates are not all real ones in one order, such as 2020-01-16")
    days: np.ndarray = min(found, key=np.ptp)
    return days - days[0]


def _date_parts(text: str) -> list[int]:
    """In the order written or, with a month's name, as year, month and day."""
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    if month := re.search("[a-z]{3}", text.lower()):
        return [numbers[1] + 2000 * (numbers[1] < 100), _MONTHS.index(month[0]) + 1, numbers[0]]
    return numbers
