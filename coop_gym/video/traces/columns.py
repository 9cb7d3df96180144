"""Traces that are tables: which column is which, and in what unit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...files.table import Heading, TextTable, parse_table
from ..profile import MAX_PSNR
from . import asu, evalvid, ns3, unnamed
from .trace import FRAME_TYPES, UNTYPED, Trace

_LAYOUTS = (asu.verbose, asu.terse, evalvid.sender, ns3.udp_trace, unnamed.plain)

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


def read_table(path: Path, text: str) -> Trace:
    table, order = parse_table(path, text, _is_header), None
    # Words that name nothing, and stand apart from the rows, are a title.
    if not any(map(_role, table.header)) and table.rows[0].line > table.header_line + 1:
        table = replace(table, header=[])
    if not table.header:
        layout = _layout(table)
        table = replace(table, header=[Heading(name, tuple(name.split())) for name in layout.names])
        order = layout.order
    columns = _named_columns(table)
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
        unit="bits" if words["size"] & _BITS else "bytes" if words["size"] & _BYTES else None,
        order=order,
        asu=tuple(columns)[1:4] == ("time", "type", "size") or tuple(columns) == ("size", "psnr"),
    )
    if "frame" in columns:
        trace.numbers = np.array(table.whole_numbers(columns["frame"], "the frame number"))
    if "time" in columns:
        trace.times = np.array(table.numbers(columns["time"], "the time"))
        trace.check_range(trace.times, -1e19, 1e19, "the time")
        trace.time_unit = 1.0 if words["time"] & _SECONDS else 1e-3 if words["time"] & _MILLISECONDS else None
    if "psnr" in columns:
        trace.psnr = np.array(table.numbers(columns["psnr"], "the PSNR", 2 * MAX_PSNR))
    if "packets" in columns or words["time"] & {"send", "sent"}:
        trace.clock, trace.order = "sent", "coding" if "H" in labels else order
    if _DISPLAY & (words["frame"] | words["time"]):
        trace.order = "display"
    if table.totals:
        lines = ", ".join(str(row.line) for row in table.totals[:10])
        trace.assumptions.append(f"Rows that sum up the table were left out: line {lines}.")
    return trace


def _layout(table: TextTable) -> unnamed.Layout:
    for recognise in _LAYOUTS:
        if layout := recognise(table):
            return layout
    raise table.error(
        table.rows[0].line,
        "cannot tell what the columns are; add a header that names them, such as frame,type,bytes,psnr",
    )


def _role(heading: Heading) -> str | None:
    words = set(heading.words)
    for role, (needed, allowed) in _ROLES.items():
        if words & needed and words <= needed | allowed | {"frame", "in"}:
            return role
    return None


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
        cause = f"a trace needs a column of sizes, named bytes or bits; found {found[:200]}"
        raise table.error(table.header_line, cause)
    if "type" not in columns and (column := unnamed.type_column(table)) is not None:
        columns["type"] = column  # whatever its name, nothing else is made of I, P and B
    return columns
