"""Links that 0.2.0 stored. It guessed where today's reader refuses, and misread some units."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.cells import FileRow, is_number
from ...files.columns import Column, chosen, columns_of, only
from ...files.table import parse_table
from ...files.text import read_text
from ...files.times import time_columns, unit_of_times
from ...files.units import TIME_UNITS, data_units
from ...scenario import Rates
from .columns import OF_THROUGHPUT, THROUGHPUT, is_header
from .link import Deliveries, deliveries, read_link
from .logs import MAX_TABLE_BYTES
from .throughput import Throughput, read_throughput

_LATER_UNITS = re.compile(r"[mun]secs|hrs|(?:milli|micro|nano)(?:sec)?|millisecs")


def read_released_link(path: Path, settings: Rates) -> Deliveries | Throughput:
    """Today's reading where there is one, and else that of 0.2.0. It warns unless the two agree."""
    try:
        now = read_link(path, settings)
    except InputError as refusal:
        if not (then := _as_released(path, settings)):
            raise
        warnings.warn(
            f"{refusal}. Since coop-gym 0.2.0 stored it, it is still read as that version guessed: "
            f"all its rows as one link, and as {then.description}",
            stacklevel=1,
        )
        return then
    if isinstance(now, Throughput) and (then := _as_released(path, settings)):
        times = np.linspace(0, now.seconds, 100)
        new, old = (np.r_[link.seconds, link.bits_until(times)] for link in (now, then))
        if not np.allclose(new, old, atol=0):
            warnings.warn(
                f"{path}: coop-gym 0.2.0 misread this as {_shown(then)}. It is now read as {_shown(now)}, so "
                "figures and policies from then do not hold for it. Train again, or set rates.unit and "
                "rates.time_unit to say which is meant",
                stacklevel=1,
            )
    return now


def _as_released(path: Path, settings: Rates) -> Deliveries | Throughput | None:
    """Its guesses become settings, and what it did not look at is blanked. None if it had no reading."""
    if settings.where or settings.interval:
        return None
    try:
        text = read_text(path, MAX_TABLE_BYTES)
        named = not all(name.isdecimal() for name in (settings.column, settings.time_column) if name)
        table = parse_table(
            path,
            text,
            lambda line: (
                all(_roles(columns_of(line))) or (named and is_header(line, settings, OF_THROUGHPUT))
            ),
        )
        if table.width == 1:
            return deliveries(path, np.array(table.whole_numbers(0, "a millisecond")), settings)
        times, rates = _roles(columns := columns_of(table.header, table.width))
        rates = [chosen(table, settings.column, "")] if settings.column else rates
        times = [chosen(table, settings.time_column, "")] if settings.time_column else times
        if table.width == 2:
            times = times or [each for each in columns if each not in rates][: 2 if table.header else 1]
            rates = rates or [each for each in columns if each not in times]
        time, rate = only(table, times, "", ""), only(table, rates, "", "")
        if not (unit := settings.unit or _unit(rate)) and table.header:
            return None

        rows = [FileRow(line, [""] * table.width) for line, _ in table.rows]
        for (_, cells), (_, kept) in zip(table.rows, rows, strict=True):
            kept[rate.index] = cells[rate.index]
            # With a sign, 20200116121000 stays a number.
            kept[time.index] = re.sub(r"^(?=\d{14})", "+", cells[time.index])
        table, time_unit = replace(table, rows=rows, notes=[]), settings.time_unit
        if not time_unit and is_number(rows[0].cells[time.index]):
            units = {TIME_UNITS.get(word) for word in time.words if not _LATER_UNITS.fullmatch(word)} - {None}
            timed = replace(table, rows=[row for row in rows if is_number(row.cells[time.index])])
            time_unit = (
                (len(units) == 1 and units.pop())
                or unit_of_times(table, Column(time.index), np.array(timed.numbers(time.index, "")), "")
            ).name
        guesses = {
            "column": settings.column or rate.text or str(rate.index + 1),
            "time_column": settings.time_column or time.text or str(time.index + 1),
            "unit": unit,
            "time_unit": time_unit,
        }
        return read_throughput(table, settings.model_copy(update=guesses))
    except InputError:
        return None


def _roles(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The times and the throughputs, by their headings' words alone."""
    rates = [each for each in columns if _unit(each) or THROUGHPUT.fits(each.words)]
    times = time_columns([each._replace(text="") for each in columns if each not in rates])
    return [columns[each.index] for each in times], rates


def _unit(column: Column) -> str | None:
    """The heading's first unit of throughput, whatever stands around it."""
    units = data_units(re.sub(r"(?i)/ ?[kmg]?hz", "", column.text))
    return next((unit.name for unit in units if unit.per_second), None)


def _shown(link: Deliveries | Throughput) -> str:
    return f"{link.seconds:.4g} s at a mean of {link.bits / link.seconds / 1e6:.4g} Mb/s ({link.description})"
