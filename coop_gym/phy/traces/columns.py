"""Which columns of a table hold a link's time and throughput, and the throughput's unit."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.table import Heading, TextTable
from ...scenario import Rates

_TIME = {"time", "timestamp", "datetime", "t", "ts", "epoch", "elapsed"}
_TIME_ALONE = {
    "date",
    "s",
    "sec",
    "secs",
    "second",
    "seconds",
    "ms",
    "millis",
    "milliseconds",
    "start",
    "end",
}
_THROUGHPUT = {
    "throughput",
    "goodput",
    "tput",
    "thr",
    "bitrate",
    "datarate",
    "rate",
    "bandwidth",
    "bw",
    "capacity",
}
_UNIT = re.compile(
    r"(?<![a-z])(?P<prefix>kilo|mega|giga|[kmg]i?)?[ _]?(?P<what>bits?|bytes?|b)"
    r"(?:[ _]?(?:/|per|p)[ _]?|_)s(?:ec(?:ond)?)?(?![a-z])",
    re.IGNORECASE,
)


class Column(NamedTuple):
    index: int  # type: ignore[assignment]
    text: str = ""  # its heading, if it has one
    words: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"column {self.text!r}" if self.text else f"column {self.index + 1}"


def is_header(header: Sequence[Heading], settings: Rates) -> bool:
    columns = [Column(j, *heading) for j, heading in enumerate(header)]
    named = [name for name in (settings.column, settings.time_column) if name and not name.isdecimal()]
    if any(_named(columns, name) for name in named):
        return len(columns) > 1
    return bool(_times(columns) and _throughputs(columns))


def pick_columns(table: TextTable, settings: Rates) -> tuple[Column, Column]:
    """The time and the throughput. Of only two columns, one that is known tells the other."""
    columns = [
        Column(j, *table.header[j]) if j < len(table.header) else Column(j) for j in range(table.width)
    ]

    def candidates(key: str, find: Callable[[list[Column]], list[Column]]) -> list[Column]:
        if (name := getattr(settings, key)) is None:
            return find(columns)
        if len(found := _named(columns, name)) != 1:
            raise InputError(
                f"{table.path}: rates.{key} is {name!r}, which names {len(found) or 'none'} of the columns; "
                f"they are {_listed(columns)}"
            )
        return found

    times, rates = candidates("time_column", _times), candidates("column", _throughputs)
    if len(columns) == 2 and not (times and rates):
        times = times or [column for column in columns if column not in rates][: 2 if table.header else 1]
        rates = rates or [column for column in columns if column not in times]
    for key, what, found in [("time_column", "time", times), ("column", "throughput", rates)]:
        if len(found) != 1:
            raise InputError(
                f"{table.path}: cannot tell which column is the {what}; "
                f"set rates.{key} to one of {_listed(found or columns)}"
            )
    if times == rates:
        raise InputError(f"{table.path}: {times[0]} cannot be both the time and the throughput")
    return times[0], rates[0]


def throughput_unit(
    table: TextTable, column: Column, pensieve: np.ndarray | None, settings: Rates
) -> tuple[str, float]:
    """Its name and its bits per second. `pensieve` holds the values of a file in that form."""
    if settings.unit is not None:
        if (match := _UNIT.fullmatch(settings.unit.strip())) and (bits := _bits(match)):
            return match[0], bits
        raise InputError(
            f"rates.unit: {settings.unit!r} is not a clear unit of throughput; "
            'write "b/s", "kb/s", "Mb/s" or "Gb/s" for bits, or "B/s", "kB/s" or "MB/s" for bytes'
        )
    if (match := _find_unit(column)) and (bits := _bits(match)):
        return match[0], bits
    # Large values, or whole ones in the hundreds, are as likely kb/s or bytes as Pensieve's Mb/s.
    if pensieve is not None and pensieve.mean() < (1000 if (pensieve % 1).any() else 100):
        return "Mb/s", 1e6
    raise InputError(
        f'{table.path}: cannot tell the unit of {column}; set rates.unit, such as "kb/s" or "Mb/s"'
    )


def _find_unit(column: Column) -> re.Match[str] | None:
    return _UNIT.search(column.text) or _UNIT.search(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.text))


def _bits(unit: re.Match[str]) -> float | None:
    """None for MBPS and the like, where capitals hide whether B is a byte."""
    prefix, what = (unit["prefix"] or "").lower(), unit["what"]
    if what == "B" and unit[0].isupper():
        return None
    scale = (1024 if prefix[1:] == "i" else 1000) ** " kmg".index(prefix[:1] or " ")
    return float(scale * (8 if what == "B" or what.lower().startswith("byte") else 1))


def _throughputs(columns: list[Column]) -> list[Column]:
    return [column for column in columns if _find_unit(column) or _THROUGHPUT & {*column.words}]


def _times(columns: list[Column]) -> list[Column]:
    others = [column for column in columns if column.words and not _throughputs([column])]
    return [each for each in others if _TIME & {*each.words}] or [
        each for each in others if {*each.words} <= _TIME_ALONE
    ]


def _named(columns: list[Column], name: str) -> list[Column]:
    """By heading, by the heading's first words, as without its unit, or by number."""
    name = name.strip()
    words = tuple(re.findall(r"[^\W_]+", name.lower()))
    return (
        [column for column in columns if column.text and column.text.lower() == name.lower()]
        or [column for column in columns if words and column.words[: len(words)] == words]
        or [column for column in columns if name == str(column.index + 1)]
    )


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.text) if column.text else str(column.index + 1) for column in columns[:40])
