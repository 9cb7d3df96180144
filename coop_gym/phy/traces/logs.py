"""A measurement's file as a table with named columns, also where its tool leaves them unnamed."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files.cells import SEPARATORS, FileRow, headings, readings
from ...files.columns import with_header
from ...files.records import parse_json, record_table
from ...files.table import HeaderTest, TextTable, parse_table

MAX_TABLE_BYTES = 64 * 2**20
MAX_TABLE_ROWS = 1_000_000
_IPERF_LINE = re.compile(
    r"\[ *(?P<stream>\d+|SUM)\](?:\[(?P<direction>\S+)\])?\s+(?P<start>[\d.]+) *- *(?P<end>[\d.]+)\s+sec\s+"
    r"[\d.]+\s+\w+\s+(?P<bitrate>[\d.]+)\s+(?P<unit>\w+/sec)(?!.*(?:sender|receiver|omitted))",
    re.IGNORECASE,
)
_IPERF_CSV = ("timestamp", "from", "from port", "to", "to port", "stream", "span", "bytes", "bits/s")
_RAW_LOG = ("date", "time (ms)", "latitude", "longitude", "bytes", "duration (ms)")


def read_log(path: Path, text: str, is_header: HeaderTest, plain_table: str) -> TextTable:
    """`plain_table` shows what to convert the file to, if it is in a format that is not read."""
    if len(text) > MAX_TABLE_BYTES or text.count("\n") > MAX_TABLE_ROWS:
        limit = f"{MAX_TABLE_ROWS:,} lines or {MAX_TABLE_BYTES // 2**20} MiB"
        raise InputError(f"{path} has more than {limit}, which is the limit for a table")
    if (content := parse_json(path, text)) is not None:
        records = _iperf_records(path, content) or content
        try:
            return record_table(path, records)
        except InputError as error:
            raise unknown_format(path, error, plain_table) from None
    if _IPERF_LINE.search(text, 0, 2**16):
        return _iperf_text(path, text)
    try:
        table = parse_table(path, text, is_header)
    except InputError as error:
        top = (headings(line, mark, 2) for line in text[: 2**14].split("\n")[:50] for mark in SEPARATORS)
        raise error if any(map(is_header, top)) else unknown_format(path, error, plain_table) from None
    if table.header:
        return table
    if table.width >= len(_IPERF_CSV) and re.fullmatch(r"[\d.]+-[\d.]+", table.rows[0].cells[6]):
        return with_header(replace(table, rows=_without_summaries(table.rows, 5, 6)), _IPERF_CSV)
    return with_header(table, _RAW_LOG) if _is_raw_log(table) else table


def unknown_format(path: Path, error: InputError, plain_table: str) -> InputError:
    cause = str(error).removeprefix(str(path)).lstrip(": ")
    return InputError(
        f"{path}: is not in a format that is read. (If it is meant as a table: {cause}.) {plain_table}"
    )


def _iperf_records(path: Path, content: Any) -> list[dict[str, Any]] | None:
    """The sum over all streams in each interval of `iperf3 --json`."""
    if not (isinstance(content, dict) and {"start", "intervals", "end"} <= content.keys()):
        return None
    try:
        sums = [each["sum"] for each in content["intervals"] if not each["sum"].get("omitted")]
        records = [{key: each[key] for key in ("start", "end", "bytes", "bits_per_second")} for each in sums]
    except (AttributeError, KeyError, TypeError):
        records = []
    if not records:
        raise InputError(
            f"{path}: iperf3 lists no intervals, or damaged ones. {content.get('error', '')}".strip()
        )
    return records


def _iperf_text(path: Path, text: str) -> TextTable:
    found = (_IPERF_LINE.search(line) for line in text.split("\n"))
    rows = [FileRow(number, list(match.groups(""))) for number, match in enumerate(found, 1) if match]
    if not rows:
        raise InputError(f"{path} looks like iperf's output, but has no line for each interval")
    rows = [row for row in rows if row.cells[0].upper() == "SUM"] or rows
    for _, cells in rows:  # iperf counts bytes in powers of 1024, and bits in powers of 1000.
        cells[-1] = re.sub("(?i)^([KMG])(?=Bytes)", r"\1i", cells[-1])
    return with_header(TextTable(path, " ", 0, [], _without_summaries(rows, 0, 2)), _IPERF_LINE.groupindex)


def _without_summaries(rows: list[FileRow], stream: int, start: int) -> list[FileRow]:
    """iperf 2 ends each stream with an unmarked row that starts at 0 again."""
    first = {cells[stream]: line for line, cells in reversed(rows)}
    last = {cells[stream]: line for line, cells in rows}
    ends = {line for name, line in last.items() if line > first[name]}
    again = {line for line, cells in rows if line in ends and re.match(r"0\.0+(?:-|$)", cells[start])}
    return [row for row in rows if row.line not in again]


def _is_raw_log(table: TextTable) -> bool:
    """The HSDPA logs of Riiser and others, and Ghent's 4G logs: the last column is the second one's step."""
    if table.width != len(_RAW_LOG) or len(table.rows) < 2:
        return False
    rows = [[(readings(cell) or (0.0,))[-1] for cell in row.cells] for row in table.rows[:20]]
    agree = [0 < row[5] == row[1] - before[1] for before, row in pairwise(rows)]
    return rows[0][0] > 1e9 and 2 * sum(agree) > len(agree)
