"""Which columns of a table hold a link's time and measurement, and a throughput's unit."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...errors import InputError
from ...files.cells import Heading, is_comment
from ...files.columns import (
    Column,
    Role,
    chosen,
    columns_of,
    listed,
    may_be_title,
    named,
    only,
    reads_as_prose,
    with_header,
)
from ...files.released import as_released
from ...files.stated import notes_on_units, stated_unit
from ...files.table import TextTable
from ...files.times import time_columns, unnamed_times
from ...files.units import TIME_UNITS, Unit, data_unit, data_units, exact_data_unit
from ...scenario.rates import LogFile

THROUGHPUT = Role(
    {"throughput", "goodput", "tput", "thr", "bitrate", "datarate", "rate", "bandwidth", "bw", "capacity"}
)
START, _END = Role({"start", "begin", "from"}), Role({"end", "stop", "to"})
_DURATION = Role({"duration", "dur", "dt"}, {"in", *TIME_UNITS})
SET_UNIT = 'set rates.unit, such as "kb/s" or "Mb/s", or "B" for the bytes in each interval'
SNR = Role({"snr", "sinr", "snir", "cinr"})
POWER = Role({"rssi", "rsrp", "rsrq", "rss", "rscp", "rxlev", "dbm", "signal", "power", "rxpower"})


class Measure(NamedTuple):
    """What a log measures, and how to find its columns."""

    name: str
    find: Callable[[Sequence[Column]], list[Column]]
    unit: str  # for an example

    @property
    def plain_table(self) -> str:
        return f"Convert it to a table such as:\n  time (s),{self.name} ({self.unit})\n  0,12.5\n  1,9"


class LinkColumns(NamedTuple):
    """With no time and no duration, `rates.interval` times the rows."""

    value: Column
    unit: Column | None  # where each row has its own
    time: Column | None = None
    end: Column | None = None  # `time` is then the start
    duration: Column | None = None


def is_header(header: Sequence[Heading], settings: LogFile, measure: Measure) -> bool:
    columns = columns_of(header)
    names = [name for name in (settings.column, settings.time_column) if name and not name.isdecimal()]
    if any(named(columns, name) for name in names):
        return len(columns) > 1
    return bool(measure.find(columns) and (_times(columns) or _DURATION.find(columns)))


def settle_header(table: TextTable, settings: LogFile, measure: Measure) -> TextTable:
    """Over one or two columns, a header and a title look much alike."""
    if table.width == 1 and not table.header and table.notes:
        line = table.notes[-1].strip(' \t,;"')
        titled = with_header(table, [line])
        name = re.sub(r"\s*[\[(].*", "", line)
        known = measure.find(columns_of(titled.header)) or settings.column == line
        return titled if known and not is_comment(line) and not re.search(r"\d| .* | trace", name) else table
    columns = columns_of(table.header)
    if (
        len(columns) > 2 >= table.width
        and columns[2].text
        and not is_header(table.header[:2], settings, measure)
    ):
        return with_header(table, [])  # a sentence, such as "time in ms, rate in kb/s"
    if (
        not columns
        or is_header(table.header, settings, measure)
        or _times(columns)
        or not may_be_title(table)
    ):
        return table
    # "SNR throughput" names two columns. "Bandwidth log" and "Measured throughput" do not.
    names_values = measure.find(columns[1:]) and not measure.find(columns[:1]) and not reads_as_prose(table)
    listed_as_rows = table.separator != " " and table.separator in table.header_text.strip("\t ,;|")
    return table if names_values or listed_as_rows else with_header(table, [])


def pick_columns(table: TextTable, settings: LogFile, measure: Measure) -> LinkColumns:
    """Beside the time alone, any column is the measurement."""
    every = columns_of(table.header, table.width)
    units = [
        each for each in every if len(cell := table.rows[0].cells[each.index]) > 1 and exact_data_unit(cell)
    ]
    columns = [column for column in every if column not in units]
    values = [chosen(table, settings.column, "rates.column")] if settings.column else measure.find(columns)
    others = [column for column in columns if column not in values]
    if settings.time_column is not None:
        times = [chosen(table, settings.time_column, "rates.time_column")]
    else:
        times = _times(others) or unnamed_times(table, others, len(columns) == 2)
        if not (times or table.header or settings.interval) and len(columns) == 2:
            times = others[:1]
    rest = [column for column in columns if column not in times]
    durations = _DURATION.find(rest)[:1]

    if settings.interval is not None:
        for column in times + durations:
            raise InputError(f"{table.path}: {column} times its rows; leave out rates.interval")
    elif not times and not durations:
        if not table.header and len(columns) > 1:
            raise InputError(
                f"{table.path}: cannot tell which column is the time; give rates.interval if none is, or set "
                f"rates.time_column to one of {listed(every)}. The file may also be in a format that is not "
                f"read. {measure.plain_table}"
            )
        raise InputError(
            f"{table.path}: has no time column among {listed(every)}; set rates.time_column if one is the "
            "time, or else rates.interval to the seconds that each row lasts"
        )
    paired = len(times) == 2 and START.fits(times[0].words) and _END.fits(times[1].words)
    if len(times) > 1 and not paired:
        only(table, times, "time", "set rates.time_column to one of")
    rest = [column for column in rest if column not in durations]
    value = only(table, values or rest, measure.name, "set rates.column to one of")
    if value in times:
        raise InputError(f"{table.path}: {value} cannot be both the time and the {measure.name}")
    unit = next(
        (column for column in units if column.index == value.index + 1 or "unit" in column.words), None
    )
    return LinkColumns(value, unit, next(iter(times), None), times[1] if paired else None, *durations)


def refuse_signal(table: TextTable, settings: LogFile) -> None:
    """Signal strength is what most loggers record, and it is no throughput."""
    columns = columns_of(table.header, table.width)
    candidates = named(columns, settings.column) if settings.column else columns
    signals = SNR.find(candidates) + POWER.find(candidates)
    timed = (
        settings.interval or settings.time_column or _times(columns) or unnamed_times(table, columns, False)
    )
    if not (signals and timed) or _values(candidates) or as_released():
        return
    if len(candidates) - len(signals) > 1 and settings.unit:  # Another column may be the throughput.
        return
    name = signals[0].text if SNR.fits(signals[0].words) else "SNR"
    raise InputError(
        f"{table.path}: {signals[0]} is signal strength, and not a throughput. Give a log of the SNR in dB "
        f'to a user of a scenario: [[users]] snr = {{ trace = "{table.path.name}", column = "{name}" }}'
        + ("" if SNR.fits(signals[0].words) else ". The SNR is the power in dBm less the noise power")
    )


def given_unit(settings: LogFile) -> Unit | None:
    if settings.unit is None:
        return None
    if (unit := exact_data_unit(settings.unit.strip())) is None:
        raise InputError(
            f'rates.unit: {settings.unit!r} is not a clear unit; write "b/s", "kb/s", "Mb/s" or "Gb/s" for '
            'bits, "B/s", "kB/s" or "MB/s" for bytes, or "bit", "B", "kB" or "Mbyte" for an amount'
        )
    return unit


def file_unit(table: TextTable, column: Column) -> Unit | None:
    """From the heading or a note. A note need not say whose unit "kb/s" is, since nothing else has it."""
    # "Throughput in kbit" may be per second or per row.
    read = _rate_unit if THROUGHPUT.fits(column.words) or not data_units(column.text) else data_unit
    if unit := stated_unit(table, column, THROUGHPUT, read, SET_UNIT):
        return unit
    notes = notes_on_units(table.notes)
    if not (found := data_units(column.text) or data_units(notes)):
        return None
    if data_units(column.text) or not (unit := _rate_unit(notes)):
        names = " and ".join(dict.fromkeys(each.name for each in found))
        raise InputError(f"{table.path}: cannot tell the unit of {column} from {names[:60]!r}; {SET_UNIT}")
    return unit


def _rate_unit(text: str) -> Unit | None:
    return unit if (unit := data_unit(text)) and unit.per_second else None


def _throughputs(columns: Sequence[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if THROUGHPUT.fits(column.words) or any(unit.per_second for unit in data_units(column.text))
    ]


def _values(columns: Sequence[Column]) -> list[Column]:
    """A throughput is preferred to an amount."""
    return _throughputs(columns) or [column for column in columns if data_units(column.text)]


def _times(columns: Sequence[Column]) -> list[Column]:
    return time_columns([column for column in columns if not _values([column])])


OF_THROUGHPUT = Measure("throughput", _values, "Mb/s")
