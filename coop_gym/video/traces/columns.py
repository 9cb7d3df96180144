"""Traces that are tables: which column is which, and in what unit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.columns import Column, Role, columns_of, listed, may_be_title, with_header
from ...files.labels import several_videos
from ...files.stated import stated_unit
from ...files.table import Heading, TextTable, parse_table
from ...files.times import TIME, time_columns
from ...files.units import TIME_UNITS, Unit, data_unit, time_unit
from ..profile import MAX_PSNR
from . import asu, evalvid, ns3, unnamed
from .trace import FRAME_TYPES, UNTYPED, Trace

_LAYOUTS = (asu.verbose, asu.terse, evalvid.sender, ns3.udp_trace, unnamed.plain)

_BITS, _BYTES = {"bit", "bits"}, {"byte", "bytes", "octets"}
_TIMES = {"time", "timestamp", "ms", "msec", "msecs", "milliseconds", "s", "sec", "secs", "seconds"}
_DISPLAY = {"display", "pts", "presentation"}
# Only these words may stand beside a role's own, which leaves out look-alikes such as "PSNR-U".
_ROLES = {
    name: Role(words, {*beside, "frame", "in"})
    for name, words, beside in [
        ("type", {"type", "frametype", "kind"}, {"pict", "picture", "slice"}),
        ("size", {"size", "framesize", "length", "len"} | _BITS | _BYTES, {"pkt", "coded", "b"}),
        ("psnr", {"psnr", "psnry", "ypsnr"}, {"y", "luma", "db"}),
        ("time", _TIMES, {"send", "sent", "pkt", *_DISPLAY, *TIME_UNITS}),
        ("packets", {"packets", "segments"}, {"number", "no", "of", "udp"}),
        ("frame", {"frame", "no", "nr", "n", "num", "number", "id", "index", "display"}, {"order"}),
    ]
}
_IN_BITS_OR_BYTES = "a trace needs a column of sizes, named bytes or bits"


def read_table(path: Path, text: str) -> Trace:
    table, order = parse_table(path, text, _is_header), None
    if not any(map(_role, table.header)) and may_be_title(table):
        table = with_header(table, [])
    if not table.header:
        layout = _layout(table)
        table, order = with_header(table, layout.names), layout.order
    columns, heads = _named_columns(table), columns_of(table.header, table.width)
    words = {role: set(table.header[columns[role]].words) if role in columns else set() for role in _ROLES}

    labels = [row.cells[columns["type"]].upper() for row in table.rows] if "type" in columns else []
    for row, label in zip(table.rows, labels, strict=False):
        if label not in FRAME_TYPES:
            raise table.error(row.line, f"the frame type is {label[:20]!r}, not I, IDR, H, P or B")
    trace = Trace(
        path,
        lines=[row.line for row in table.rows],
        types="".join(FRAME_TYPES[label] for label in labels) or UNTYPED * len(table.rows),
        sizes=np.array(table.whole_numbers(columns["size"], "the size")),
        unit=_size_unit(table, heads[columns["size"]]),
        order=order,
        asu=tuple(columns)[1:4] == ("time", "type", "size") or tuple(columns) == ("size", "psnr"),
    )
    unread = [column for column in heads if column.index not in columns.values()]
    if column := several_videos(table, unread, trace.types):
        raise InputError(f"{path}: holds several videos, which {column} tells apart; keep the rows of one")
    if "frame" in columns:
        trace.numbers = np.array(table.whole_numbers(columns["frame"], "the frame number"))
    # A time in a unit that is unknown must be refused, and not passed over.
    if times := [heads[columns["time"]]] if "time" in columns else _ROLES["time"].find(heads):
        _read_times(trace, table, times[0])
    elif unused := time_columns(heads):
        trace.assumptions.append(f"{listed(unused)} was not used; name it time if it gives the frame rate.")
    if "psnr" in columns:
        trace.psnr = np.array(table.numbers(columns["psnr"], "the PSNR", 2 * MAX_PSNR))
    if "packets" in columns or words["time"] & {"send", "sent"}:
        trace.clock, trace.order = "sent", "coding" if "H" in labels else order
    if "packets" in columns and "H" in labels:
        trace.assumptions += evalvid.notes(trace.types)
    if _DISPLAY & (words["frame"] | words["time"]):
        trace.order = "display"
    if table.totals:
        lines = ", ".join(str(row.line) for row in table.totals[:10])
        trace.assumptions.append(f"Rows that sum up the table were left out: line {lines}.")
    return trace


def _read_times(trace: Trace, table: TextTable, column: Column) -> None:
    try:
        unit = stated_unit(table, column, TIME, time_unit, "write s, ms or us in its heading, or give --fps")
    except InputError as error:
        trace.time_error = error
        return
    trace.times, trace.time_unit = np.array(table.numbers(column.index, "the time")), unit and unit.scale
    trace.check_range(trace.times, -1e19, 1e19, "the time")


def _size_unit(table: TextTable, column: Column) -> str | None:
    def read(text: str) -> Unit | None:
        unit = data_unit(text)  # A lone b is used for both.
        return unit if unit and unit.name != "b" and unit[1:] in ((1, False), (8, False)) else None

    unit = stated_unit(table, column, _ROLES["size"], read, _IN_BITS_OR_BYTES)
    return unit and ("bits" if unit.scale == 1 else "bytes")


def _layout(table: TextTable) -> unnamed.ColumnLayout:
    for recognise in _LAYOUTS:
        if layout := recognise(table):
            return layout
    raise table.error(
        table.rows[0].line,
        "cannot tell what the columns are; add a header that names them, such as frame,type,bytes,psnr",
    )


def _role(heading: Heading) -> str | None:
    return next((name for name, role in _ROLES.items() if role.fits(heading.words)), None)


def _is_header(header: Sequence[Heading]) -> bool:
    roles = [_role(heading) for heading in header]
    return len(set(roles) & {"type", "size", "time", "psnr"}) > 1 or roles == ["size"]


def _named_columns(table: TextTable) -> dict[str, int]:
    columns: dict[str, int] = {}
    for j, heading in enumerate(table.header[: table.width]):
        role = _role(heading)
        if role in columns:
            other = table.header[columns[role]]
            if role == "size" and all({*h.words} & (_BITS | _BYTES) for h in (heading, other)):
                continue  # the same size in both units
            units = {time_unit(each.text) for each in (heading, other)}
            if role == "time" and len(units - {None}) == 2 and not _DISPLAY.intersection(heading.words):
                continue  # the same time in two units
            if not _DISPLAY.intersection(heading.words + other.words):
                raise table.error(
                    table.header_line, f"{other.text!r} and {heading.text!r} both give the {role}; keep one"
                )
            if not _DISPLAY.intersection(heading.words):
                continue
        if role:
            columns[role] = j
    if "size" not in columns:
        found = ", ".join(heading.text for heading in table.header[: table.width])
        cause = f"{_IN_BITS_OR_BYTES}; found {found[:200]}"
        raise table.error(table.header_line, cause)
    if "type" not in columns and (column := unnamed.type_column(table)) is not None:
        columns["type"] = column  # whatever its name, nothing else is made of I, P and B
    return columns
