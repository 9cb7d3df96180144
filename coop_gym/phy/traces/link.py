"""Measured links, from the files that people have: Mahimahi traces and tables of throughput."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.gaps import describe_pauses, find_pauses
from ...files.table import TextTable, parse_table
from ...files.text import read_bytes, read_text
from ...scenario import Rates
from ...scenario.store import MAX_COPY_BYTES
from .columns import is_header, pick_columns, throughput_unit
from .times import read_times

MAX_TABLE_BYTES = 64 * 2**20
MAX_TABLE_ROWS = 1_000_000
PACKET_BITS = 12_000  # Mahimahi's packets hold 1500 bytes
PAUSE_SECONDS = 60  # A longer gap in a table is the logger's, not the link's.
_NO_VALUE = {"", "-", "--", "na", "n/a", "nan", "null", "none"}


class Deliveries(NamedTuple):
    """A Mahimahi trace: the millisecond at which each packet may leave. It loops after the last."""

    milliseconds: np.ndarray
    description: str = "a Mahimahi trace"

    @property
    def seconds(self) -> float:
        return float(self.milliseconds[-1]) / 1000

    @property
    def bits(self) -> float:
        return float(PACKET_BITS * len(self.milliseconds))

    def bits_until(self, times: np.ndarray) -> np.ndarray:
        stamps = self.milliseconds
        loops, within = np.divmod(np.ceil(np.round(times * 1000, 6)).astype(np.int64), stamps[-1])
        wrapped = len(stamps) - stamps.searchsorted(stamps[-1])  # The last millisecond is the next loop's 0.
        return (loops * len(stamps) + stamps.searchsorted(within) + wrapped * (within > 0)) * float(
            PACKET_BITS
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


def read_link(path: Path, settings: Rates) -> Deliveries | Throughput:
    """The content tells the format. `settings` name the columns and units that it does not tell."""
    if _only_whole_numbers(read_bytes(path, 2**16)):
        if path.stat().st_size > MAX_COPY_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_COPY_BYTES // 2**20} MiB")
        if _only_whole_numbers(data := read_bytes(path, MAX_COPY_BYTES)):
            return _deliveries(path, np.fromstring(data, np.int64, sep=" "), settings)
    text = read_text(path, MAX_TABLE_BYTES)
    if _only_whole_numbers(data := re.sub(r"(?m)^#.*| +$", "", text).encode()):
        return _deliveries(path, np.fromstring(data, np.int64, sep=" "), settings)
    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(
            f"{path} has more than {MAX_TABLE_ROWS:,} lines, which is the limit for anything but a Mahimahi "
            "trace with one whole number on each line"
        )
    table = parse_table(path, text, lambda header: is_header(header, settings))
    if table.width == 1:
        return _deliveries(path, np.array(table.whole_numbers(0, "a Mahimahi trace's millisecond")), settings)
    return _throughput(table, settings)


def _only_whole_numbers(data: bytes) -> bool:
    return bool(re.search(rb"\d", data)) and not data.translate(None, b"0123456789\r\n")


def _deliveries(path: Path, milliseconds: np.ndarray, settings: Rates) -> Deliveries:
    form = f"{path} has one column, so it is read as a Mahimahi trace, with the millisecond of each packet"
    if len(back := np.flatnonzero(milliseconds[1:] < milliseconds[:-1])):
        before, after = milliseconds[back[0] : back[0] + 2]
        raise InputError(
            f"{form}; but value {back[0] + 2} goes back from {before} to {after}. "
            "A list of throughputs needs a time column beside it"
        )
    if milliseconds[-1] == 0:
        raise InputError(f"{form}; but it lasts no time")
    if milliseconds[0] > max(milliseconds[-1] // 2, 1000 * PAUSE_SECONDS):
        raise InputError(f"{form}, counted from 0; but it starts at {milliseconds[0]}. Subtract that")
    for name in ("column", "unit", "time_column", "time_unit"):
        if getattr(settings, name) is not None:
            raise InputError(f"{form}; leave out rates.{name}, or add a time column")
    return Deliveries(milliseconds)


def _throughput(table: TextTable, settings: Rates) -> Throughput:
    time, column = pick_columns(table, settings)
    pensieve = not table.header and table.width == 2 and table.separator in " \t"
    rows = [row for row in table.rows if row.cells[column.index].lower() not in _NO_VALUE]
    if len(rows) < 2:
        raise InputError(f"{table.path}: needs at least two rows with a value in {column}")
    if missing := len(table.rows) - len(rows):
        _warn(table, f"{column} has no value in {missing} of {len(table.rows)} rows, which are skipped")
        table = replace(table, rows=rows)
    values = np.array(table.numbers(column.index, "the throughput"))
    if (bad := (values < 0) | (values > 1e15)).any():
        raise table.error(rows[bad.argmax()].line, f"the throughput {values[bad][0]:g} is out of range")
    unit, unit_bits = throughput_unit(table, column, values if pensieve else None, settings)
    times, time_unit = read_times(table, time, settings)

    times, moment = np.unique(times, return_inverse=True)  # Rows with one time share their interval.
    values, steps = np.bincount(moment, values) / np.bincount(moment), np.diff(times)
    if not len(steps):
        raise InputError(f"{table.path}: every row has the same time in {time}")
    if pensieve:  # Its first row only marks the start.
        values, description = values[1:], f"Pensieve's two columns: {time_unit} and {unit}"
    else:
        usual = float(np.quantile(steps, 0.5, method="lower"))
        steps = np.where(_pauses(table, steps), usual, steps)
        starts = bool({"start", "begin", "from"} & {*time.words})
        steps = np.insert(steps, len(steps) if starts else 0, usual)  # for the row with no neighbour there
        description = f"a table: {time} as {time_unit}, and {column} in {unit}"
    if (gaps := steps[find_pauses(steps)]).sum() > 0.1 * steps.sum():
        _warn(table, f"has {describe_pauses(gaps)}, during which one row's throughput is taken to hold")
    return Throughput(
        np.r_[0, np.cumsum(steps)], np.r_[0, np.cumsum(steps * values * unit_bits)], description
    )


def _pauses(table: TextTable, steps: np.ndarray) -> np.ndarray:
    pauses = find_pauses(steps) & (steps > PAUSE_SECONDS)
    if pauses.any():
        _warn(table, f"has {describe_pauses(steps[pauses])}, left out as a pause in the recording")
    return pauses


def _warn(table: TextTable, message: str) -> None:
    warnings.warn(f"{table.path}: {message}", stacklevel=1)
