"""Measured links, from the files that people have: Mahimahi traces and tables of throughput."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...files.columns import Column
from ...files.released import or_as_released
from ...files.stated import notes_on_units, stated_unit
from ...files.text import read_bytes, read_text
from ...files.times import TIME
from ...files.units import MILLISECONDS, data_units, time_unit
from ...scenario import Rates
from ...scenario.store import MAX_COPY_BYTES
from .columns import OF_THROUGHPUT
from .logs import MAX_TABLE_BYTES
from .rows import PAUSE_SECONDS, link_table
from .throughput import Throughput, read_throughput

PACKET_BITS = 12_000  # Mahimahi's packets hold 1500 bytes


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


def read_link(path: Path, settings: Rates) -> Deliveries | Throughput:
    """The content tells the format. `settings` name the columns and units that it does not tell."""
    return or_as_released(lambda: _read(path, settings), [path])


def _read(path: Path, settings: Rates) -> Deliveries | Throughput:
    if not settings.interval and _only_whole_numbers(read_bytes(path, 2**16)):
        if path.stat().st_size > MAX_COPY_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_COPY_BYTES // 2**20} MiB")
        if _only_whole_numbers(data := read_bytes(path, MAX_COPY_BYTES)):
            return deliveries(path, np.fromstring(data, np.int64, sep=" "), settings)
    text = read_text(path, MAX_TABLE_BYTES)
    listed = settings.interval or _names_a_throughput(re.findall(r"(?m)^#.*", text[: 2**16]))
    if not listed and _only_whole_numbers(data := re.sub(r"(?m)^#.*| +$", "", text).encode()):
        return deliveries(path, np.fromstring(data, np.int64, sep=" "), settings)
    table = link_table(path, text, settings, OF_THROUGHPUT)
    if table.width == 1 and not (listed or table.header or _names_a_throughput(table.notes)):
        remedy = "with one column it is read as a Mahimahi trace, whose times are in ms"
        if (unit := stated_unit(table, Column(0), TIME, time_unit, remedy)) not in (None, MILLISECONDS):
            raise InputError(f"{path}: gives its times in {unit and unit.name}, but {remedy}")
        what = "with one column and no rates.interval, this is a Mahimahi trace, whose millisecond"
        return deliveries(path, np.array(table.whole_numbers(0, what)), settings)
    return read_throughput(table, settings)


def _names_a_throughput(notes: list[str]) -> bool:
    text = notes_on_units(notes)
    return any(unit.per_second for unit in data_units(text)) and "mahimahi" not in text.lower()


def _only_whole_numbers(data: bytes) -> bool:
    return bool(re.search(rb"\d", data)) and not data.translate(None, b"0123456789\r\n")


def deliveries(path: Path, milliseconds: np.ndarray, settings: Rates) -> Deliveries:
    form = f"{path} has one column, so it is read as a Mahimahi trace, with the millisecond of each packet"
    if len(back := np.flatnonzero(milliseconds[1:] < milliseconds[:-1])):
        before, after = milliseconds[back[0] : back[0] + 2]
        raise InputError(
            f"{form}; but value {back[0] + 2} goes back from {before} to {after}. "
            "For a list of throughputs, set rates.interval to the seconds that each lasts"
        )
    if milliseconds[-1] == 0:
        raise InputError(f"{form}; but it lasts no time")
    if milliseconds[0] > max(milliseconds[-1] // 2, 1000 * PAUSE_SECONDS):
        raise InputError(f"{form}, counted from 0; but it starts at {milliseconds[0]}. Subtract that")
    for name in ("column", "unit", "time_column", "time_unit", "where"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{form}; leave out rates.{name}, or set rates.interval for a list of throughputs"
            )
    return Deliveries(milliseconds)
