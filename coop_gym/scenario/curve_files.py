"""The files of a radio's own tables: which columns hold its rates by SNR, and its loss by distance."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.cells import Heading, is_number, readings
from ..files.columns import Column, Role, columns_of, listed
from ..files.stated import check_metres, notes_on_units
from ..files.table import TextTable, parse_table
from ..files.text import read_text

MAX_CURVE_BYTES = 2**20

# Any further word in a heading could be another unit.
_DISTANCE = Role({"distance", "dist"}, {"m", "metres", "meters", "in"})
_LOSS = Role({"loss", "pathloss"}, {"path", "db", "in"})
_SNR = Role({"snr", "sinr"}, {"db", "threshold", "min", "minimum", "required", "in"})
_BITS = Role({"bits"}, {"per", "symbol", "in"})
_EFFICIENCY = Role({"efficiency"}, {"spectral", "bit", "bits", "b", "bps", "s", "hz", "per", "symbol", "in"})
_CODE_RATE = Role({"code", "coding", "coderate", "fec", "r", "cr"}, {"rate", "target", "x", "1024", "x1024"})
_INDEX = Role({"mcs", "cqi", "index", "no", "number", "id", "modulation", "qm"})
_FRACTION = re.compile(r"(?<![\d/])(\d+) ?/ ?([1-9]\d*)(?![\d/])")
_MODULATION = re.compile(r"(?i)\b(?:(bpsk)|(qpsk)|(\d+)[- ]?(?:qam|a?psk)|qam[- ]?(\d+))")

Columns = tuple[list[float], list[float]]


def read_losses(path: Path) -> Columns:
    """Distances in metres, and losses in dB."""
    table, (distance, loss) = _table(path, {"distance": [_DISTANCE], "loss_db": [_LOSS]})
    check_metres(table, "distances must be in metres, and the rest in dB")
    _warn_of_unused(table, [distance, loss])
    return table.numbers(distance.index, "distance"), table.numbers(loss.index, "loss_db")


def read_rates(path: Path) -> Columns:
    """SNRs in dB, and information bits per symbol. An efficiency already counts the code rate."""
    table, (snr, column) = _table(path, {"snr_db": [_SNR], "bits_per_symbol": [_EFFICIENCY, _BITS]})
    others = [each for each in columns_of(table.header, table.width) if each not in (snr, column)]
    bits = np.array(table.numbers(column.index, "bits_per_symbol"))
    code = next((each for each in others if _holds_code_rates(table, each)), None)
    if code and not _EFFICIENCY.fits(column.words) and _are_coded(table, bits, others):
        bits *= _code_rates(table, code)
    _warn_of_unused(table, [snr, column, code, *_BITS.find(others)])
    return table.numbers(snr.index, "snr_db"), bits.tolist()


def _table(path: Path, wanted: dict[str, list[Role]]) -> tuple[TextTable, list[Column]]:
    """With a column for each name, by the first of its roles that fits. Two columns need no header."""

    def find(header: Sequence[Heading]) -> list[list[Column]]:
        fitting = (
            [[c for c in columns_of(header) if role.fits(c.words)] for role in roles]
            for roles in wanted.values()
        )
        return [next(filter(None, each), []) for each in fitting]

    table = parse_table(path, read_text(path, MAX_CURVE_BYTES), lambda header: all(find(header)))
    found = find(table.header) if table.header or table.width != 2 else [[Column(0)], [Column(1)]]
    if any(len(each) != 1 or each[0].index >= table.width for each in found):
        seen = ", ".join(heading.text for heading in table.header) or f"{table.width} unnamed columns"
        raise table.error(
            table.header_line or table.rows[0].line, f"expected {' and '.join(wanted)}; found {seen}"
        )
    if unit := re.search(r"(?i)(?:\b(?:in|is|are)|[(\[:,=]) *(linear)\b", notes_on_units(table.remarks)):
        raise InputError(f"{path}: a comment gives {unit[1]!r}; SNRs and losses must be in dB")
    return table, [column for (column,) in found]


def _holds_code_rates(table: TextTable, column: Column) -> bool:
    """By its heading, or because every cell holds a fraction, as "3/4" and "QPSK 1/2" do."""
    cells = [row.cells[column.index] for row in table.rows]
    headed = _CODE_RATE.find([column]) and ("rate" in column.words or is_number(cells[0]))
    return bool(headed) or all(map(_FRACTION.search, cells))


def _are_coded(table: TextTable, bits: np.ndarray, others: list[Column]) -> bool:
    """Whether these are the modulations' own bits, of which the code rate has yet to take its share."""
    for column in others:
        names = [_MODULATION.search(row.cells[column.index]) for row in table.rows]
        if all(names):
            points = [2 if name[1] else 4 if name[2] else float(name[3] or name[4]) for name in names if name]
            return bool((2.0 ** bits.clip(0, 100) == points).all())
    return not (bits % 1).any()


def _code_rates(table: TextTable, column: Column) -> list[float]:
    rates = []
    for line, cells in table.rows:
        cell = cells[column.index]
        if fraction := _FRACTION.search(cell):
            rate = float(fraction[1]) / float(fraction[2])
        else:
            scale = 100 if "%" in cell + column.text else 1024 if "1024" in column.text else 1
            rate = (*readings(cell.rstrip("% ")), 0)[0] / scale
        if not 0 < rate <= 1:
            raise table.error(line, f"the code rate is {cell[:40]!r}; write a share such as 0.75 or 3/4")
        rates.append(rate)
    return rates


def _warn_of_unused(table: TextTable, used: Sequence[Column | None]) -> None:
    """A column of numbers, such as a count of streams or an antenna's gain, may have been meant to count."""
    unused = [
        each
        for each in columns_of(table.header, table.width)
        if each.text
        and each not in used
        and not _INDEX.fits(each.words)
        and is_number(table.rows[0].cells[each.index])
    ]
    if unused:
        warnings.warn(f"{table.path}: these columns have no effect: {listed(unused)}", stacklevel=1)
