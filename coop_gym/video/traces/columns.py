"""What a frame-size trace says, row by row: which column is which, and in what unit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...files.table import Heading, TextTable, parse_table
from ...files.text import read_text
from ..profile import MAX_PSNR

MAX_TRACE_BYTES = 32 * 2**20
MAX_FRAME_BITS = 2**33
FRAME_TYPES = {"I": "I", "IDR": "I", "H": "I", "P": "P", "B": "B"}

_BITS, _BYTES = {"bit", "bits"}, {"byte", "bytes", "octets"}
_MILLISECONDS = {"ms", "msec", "milliseconds"}
_SECONDS = {"s", "sec", "secs", "seconds"}
_DISPLAY = {"display", "pts", "presentation"}
# A heading has a role if it holds one of the first words, and otherwise only the second.
# That leaves out look-alikes, such as "PSNR-U" or a size in kbit.
_ROLES = {
    "type": ({"type", "frametype", "kind"}, {"pict", "picture", "slice"}),
    "size": ({"size", "framesize", "length", "len"} | _BITS | _BYTES, {"pkt", "coded", "b"}),
    "psnr": ({"psnr", "psnry", "ypsnr"}, {"y", "luma", "db"}),
    "time": ({"time", "timestamp"} | _MILLISECONDS | _SECONDS, {"send", "sent", "pkt"} | _DISPLAY),
    "packets": ({"packets", "segments"}, {"number", "no", "of", "udp"}),
    "frame": ({"frame", "no", "nr", "n", "num", "number", "id", "index", "display"}, {"order"}),
}


@dataclass
class Trace:
    """One entry per row, in the file's order."""

    table: TextTable
    types: str  # I, P or B
    bits: np.ndarray
    numbers: np.ndarray | None
    times: np.ndarray | None  # in seconds
    psnr: np.ndarray | None
    sent: bool  # times are when frames were sent, not shown
    order: str | None  # "coding" or "display", where the kind of file tells
    assumptions: list[str] = field(default_factory=list)


def read_columns(path: Path) -> Trace:
    table = parse_table(path, read_text(path, MAX_TRACE_BYTES), _is_header)
    columns = _named_columns(table) if table.header else _unnamed_columns(table)
    words = {role: set(table.header[j].words) if table.header else set() for role, j in columns.items()}
    assumptions: list[str] = []

    labels = [row.cells[columns["type"]].upper() for row in table.rows]
    for row, label in zip(table.rows, labels, strict=True):
        if label not in FRAME_TYPES:
            raise table.error(row.line, f"the frame type is {label[:20]!r}, not I, IDR, H, P or B")
    sent = "packets" in columns or bool(words.get("time", set()) & {"send", "sent"})
    if not table.header and sent:
        words["size"], words["time"] = _BYTES, _SECONDS
    bits = _bits(table, columns, words["size"], assumptions)

    numbers = times = psnr = None
    if "frame" in columns:
        numbers = np.array(table.whole_numbers(columns["frame"], "the frame number"))
    if "time" in columns:
        times = _seconds(np.array(table.numbers(columns["time"], "the time")), words["time"], assumptions)
    if "psnr" in columns:
        psnr = np.array(table.numbers(columns["psnr"], "the PSNR", 2 * MAX_PSNR))
        _check_range(table, psnr, 0, 2 * MAX_PSNR, "the PSNR in dB")
        psnr = np.minimum(psnr, MAX_PSNR)

    order = None
    if _DISPLAY & (words.get("frame", set()) | words.get("time", set())):
        order = "display"
    elif sent and (not table.header or "H" in labels):
        order = "coding"
    types = "".join(FRAME_TYPES[label] for label in labels)
    return Trace(table, types, bits, numbers, times, psnr, sent, order, assumptions)


def _role(heading: Heading) -> str | None:
    words = set(heading.words)
    for role, (needed, allowed) in _ROLES.items():
        if words & needed and words <= needed | allowed | {"frame", "in"}:
            return role
    return None


def _is_header(header: Sequence[Heading]) -> bool:
    return len({_role(heading) for heading in header} & {"type", "size", "time", "psnr"}) > 1


def _named_columns(table: TextTable) -> dict[str, int]:
    columns: dict[str, int] = {}
    for j, heading in enumerate(table.header[: table.width]):
        role = _role(heading)
        if role in columns:
            other = table.header[columns[role]]
            if role == "size" and all({*h.words} & (_BITS | _BYTES) for h in (heading, other)):
                continue  # the same size in both units
            if not _DISPLAY.intersection(heading.words + other.words):
                raise table.error(
                    table.header_line, f"{other.text!r} and {heading.text!r} both give the {role}; keep one"
                )
            if not _DISPLAY.intersection(heading.words):
                continue
        if role:
            columns[role] = j
    for role, wanted in (("type", "frame types, named type"), ("size", "sizes, named bytes or bits")):
        if role not in columns:
            found = ", ".join(heading.text for heading in table.header[: table.width])
            raise table.error(table.header_line, f"a trace needs a column of {wanted}; found {found[:200]}")
    return columns


def _unnamed_columns(table: TextTable) -> dict[str, int]:
    """The layouts differ in where the type is, and in their width."""
    rows, width = table.rows[:100], table.width
    typed = [j for j in range(width) if 2 * sum(r.cells[j].upper() in FRAME_TYPES for r in rows) > len(rows)]
    roles: list[str] = []
    if typed == [2] and width >= 4:
        roles = ["frame", "time", "type", "size", "psnr"]  # ASU
    elif typed == [1] and width == 5:
        roles = ["frame", "type", "size", "packets", "time"]  # EvalVid
    elif typed == [1] and width <= 4:
        roles = ["size", "type"] if width == 2 else ["frame", "type", "size", "psnr"]
    elif typed == [0] and 2 <= width <= 3:
        roles = ["type", "size", "psnr"]
    columns = {role: j for j, role in enumerate(roles[:width])}
    if not columns or not _plausible(table, columns):
        raise table.error(
            rows[0].line,
            "cannot tell what the columns are; add a header that names them, such as frame,type,bytes,psnr",
        )
    return columns


def _plausible(table: TextTable, columns: dict[str, int]) -> bool:
    """Whether unnamed columns look like their roles, and not like a count or a time in their place."""
    if "psnr" in columns:
        psnr = table.numbers(columns["psnr"], "the PSNR", 2 * MAX_PSNR)
        return min(psnr) > 5 and not all(value.is_integer() for value in psnr)
    if "packets" in columns:
        times = np.array(table.numbers(columns["time"], "the time"))
        packets = table.numbers(columns["packets"], "the packet count")
        return all(count.is_integer() for count in packets) and bool(np.all(np.diff(times) >= 0))
    return True


def _bits(table: TextTable, columns: dict[str, int], words: set[str], assumptions: list[str]) -> np.ndarray:
    sizes = np.array(table.whole_numbers(columns["size"], "the size"))
    if words & (_BITS | _BYTES):
        in_bits = bool(words & _BITS)
    else:
        # Frames are whole bytes, so sizes in bits are all multiples of 8.
        in_bits = not np.any(sizes % 8)
        if in_bits and (columns.get("time"), columns["type"], columns["size"]) != (1, 2, 3):
            raise table.error(
                table.header_line or table.rows[0].line,
                "every size is a multiple of 8, so they may be bits or bytes; "
                "name the column bits or bytes in a header",
            )
        reason = "bits, as in ASU traces" if in_bits else "bytes, since not all are multiples of 8"
        assumptions.append(f"The sizes have no unit and were read as {reason}.")
    scale = 1 if in_bits else 8
    _check_range(table, sizes, 1, MAX_FRAME_BITS // scale, "the size")
    return sizes * scale


def _seconds(times: np.ndarray, words: set[str], assumptions: list[str]) -> np.ndarray:
    if words & (_SECONDS | _MILLISECONDS):
        return times if words & _SECONDS else times / 1000
    # Frames are less than a second and more than a millisecond apart.
    in_seconds = np.ptp(times) <= len(times) - 1
    assumptions.append(f"The times have no unit and were read as {'' if in_seconds else 'milli'}seconds.")
    return times if in_seconds else times / 1000


def _check_range(table: TextTable, values: np.ndarray, low: float, high: float, what: str) -> None:
    for j in np.flatnonzero((values < low) | (values > high))[:1]:
        raise table.error(table.rows[j].line, f"{what} is {values[j]:g}; it must be from {low:g} to {high:g}")
