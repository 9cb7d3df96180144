"""A log of a link's SNR in dB. Each row holds until the next."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.cells import words_of
from ...files.columns import Column
from ...files.stated import stated_unit
from ...files.table import TextTable
from ...files.text import read_text
from ...files.units import Unit
from ...scenario.rates import LogFile
from .columns import OF_THROUGHPUT, POWER, SNR, LinkColumns, Measure
from .logs import MAX_TABLE_BYTES
from .rows import (
    durations,
    in_order,
    link_table,
    one_link,
    steps_between,
    usual_step,
    warn_of_holding,
    warn_of_skipped,
    with_values,
    without_pauses,
)

MAX_DECIBELS = 200
_LOWEST_MEDIAN = -40  # dB. No link works there, and received powers in dBm are lower.
_SUBTRACT = "Signal strength is a power. Subtract the noise power, such as -95 dBm, to get the SNR in dB"


class SnrLog(NamedTuple):
    times: np.ndarray  # (rows + 1,) rising seconds from 0; the last is the log's length
    db: np.ndarray  # (rows,): each holds from its time until the next
    description: str  # how the file was read


def _candidates(columns: Sequence[Column]) -> list[Column]:
    """A power is found too, so that it is refused for what it is."""
    return SNR.find(columns) or POWER.find(columns)[:1]


_OF_SNR = Measure("SNR", _candidates, "dB")


def read_snr(path: Path, settings: LogFile) -> SnrLog:
    """`settings` name the columns and the unit of time, where the content does not tell them."""
    try:
        return _read(link_table(path, read_text(path, MAX_TABLE_BYTES), settings, _OF_SNR), settings)
    except InputError as error:  # The shared rules name the keys of `rates`.
        keys = "|".join(LogFile.model_fields)
        raise InputError(re.sub(rf"(?<!\S)rates\.(?=(?:{keys})\b)", "snr.", str(error))) from None


def _read(table: TextTable, settings: LogFile) -> SnrLog:
    table, columns = one_link(table, settings, _OF_SNR)
    table, filled = with_values(table, columns.value)
    db = _decibels(table, columns.value, settings)
    warn_of_skipped(table, columns.value, filled)
    if settings.interval is not None:
        seconds = np.diff(np.flatnonzero(filled), append=len(filled)) * settings.interval
        timing = f"{settings.interval:g} s a row"
    else:
        order, seconds, timing = _timed(table, columns, settings)
        db = db[order]
    description = f"a table: {timing}, and {columns.value} in dB"
    description += "".join(f", where {name} is {value}" for name, value in settings.where or ())
    return SnrLog(np.r_[0, np.cumsum(seconds)], db, description)


def _decibels(table: TextTable, column: Column, settings: LogFile) -> np.ndarray:
    if POWER.fits(column.words) and not (
        {"noise", *SNR.words} & set(column.words) and "dbm" not in column.words
    ):
        raise InputError(f"{table.path}: {column} is not an SNR. {_SUBTRACT}")
    if OF_THROUGHPUT.find([column]):
        raise InputError(f"{table.path}: {column} is a throughput, and not an SNR; give it as a user's rates")
    if settings.unit is None:
        remedy = 'it must be dB. If it is, set snr.unit = "dB"'
        unit = stated_unit(table, column, SNR, _unit, remedy)
        if unit and unit.name != "db":
            advice = _SUBTRACT if unit.name == "dbm" else "Convert it to dB"
            raise InputError(f"{table.path}: the unit of {column} is given as {unit.name!r}. {advice}")
    db = np.array(table.numbers(column.index, "the SNR", MAX_DECIBELS))
    if (far := abs(db) > MAX_DECIBELS).any():
        raise table.error(table.rows[far.argmax()].line, f"the SNR {db[far][0]:g} dB is out of range")
    if np.median(db) < _LOWEST_MEDIAN:
        raise InputError(
            f"{table.path}: {column} is about {np.median(db):g}, so it is not an SNR. {_SUBTRACT}"
        )
    return db


def _unit(text: str) -> Unit | None:
    words = [word.replace("decibels", "db") for word in words_of(text)]
    return next((Unit(word, 1) for word in words if word in ("db", "dbm", "linear", "lin")), None)


def _timed(table: TextTable, columns: LinkColumns, settings: LogFile) -> tuple[np.ndarray, np.ndarray, str]:
    """The rows in order of time, the seconds that each of them lasts, and where those came from."""
    if columns.time is None:
        assert columns.duration
        seconds, unit = durations(table, columns.duration, settings)
        if (bad := seconds <= 0).any():
            raise table.error(table.rows[bad.argmax()].line, "this row's interval must last longer than 0")
        return np.arange(len(seconds)), seconds, f"{columns.duration} in {unit.name}"
    times = in_order(table, columns.time, settings)
    moments, counts = np.unique(times.seconds, return_counts=True)
    usual = usual_step(steps := steps_between(table, columns.time, moments))
    steps = np.r_[without_pauses(table, steps, usual), usual]
    warn_of_holding(table, steps, "SNR")
    seconds = np.repeat(steps / counts, counts)  # Rows with one time share its step.
    return np.argsort(times.seconds, kind="stable"), seconds, f"{columns.time} as {times.form}"
