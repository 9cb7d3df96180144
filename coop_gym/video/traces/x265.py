"""The file that x265 writes with `--csv FILE --csv-log-level 1` or 2."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.cells import SEPARATORS, FileRow, is_comment, is_number, readings, split_line
from ...files.table import TextTable, table_lines
from ..profile import MAX_PSNR
from .timing import usual_rate
from .trace import Trace, last_encode, places_from_poc

_SLICE = re.compile(r"\b[IPB]-SLICE\b", re.IGNORECASE)
_ROW = re.compile(r'(?im)^[ "]*(?:\d+\W+){1,2}[IPB]-SLICE\b')
_SUMMARY_HEADER = re.compile(r"(?im)^\W*Command\W+Date/Time\W")
_FIRST_COLUMNS = ["encode order", "type", "poc", "qp", "bits"]


def recognises(start: str) -> bool:
    return bool(_ROW.search(start) or _SUMMARY_HEADER.search(start) or start.startswith("x265 [info]"))


def read(path: Path, text: str) -> Trace:
    lines = table_lines(path, text)
    frames = [(number, line) for number, line in lines if _SLICE.search(line) and not is_comment(line)]
    if not frames:
        raise InputError(
            f"{path} is a summary by x265 with no row for each frame; "
            "run x265 with --csv FILE --csv-log-level 1, and give that file"
        )
    separator = max(SEPARATORS[:-1], key=frames[0][1].count)
    header = next((line for _, line in lines if re.match(r"(?i)\W*(?:layer\W+)?encode.order", line)), "")
    names = [name.lower() for name in split_line(header, separator)]
    rows = [FileRow(number, split_line(line, separator)) for number, line in frames]
    if names[:1] == ["layer"] or (not header and _SLICE.fullmatch("".join(rows[0].cells[2:3]))):
        # x265 4 starts each row with its layer, which is 0 but for alpha and further views.
        rows, names = [FileRow(line, cells[1:]) for line, cells in rows if cells[0] == "0"], names[1:]
        if len(rows) < len(frames):
            raise InputError(
                f"{path} holds layers other than 0, such as alpha; keep only the rows of layer 0"
            )
    table = TextTable(path, separator, 0, [], rows)
    first, notes = last_encode(table.whole_numbers(0, "the encode order"))
    del rows[:first]
    for line, cells in rows:
        if len(cells) <= len(_FIRST_COLUMNS) or len(cells) != len(rows[0].cells):
            raise table.error(line, "this frame's row is cut short or damaged")
    columns = {name: names.index(name) if name in names else j for j, name in enumerate(_FIRST_COLUMNS)}
    if max(columns.values()) >= table.width or not _SLICE.fullmatch(rows[0].cells[columns["type"]]):
        raise table.error(rows[0].line, f"expected the columns {', '.join(_FIRST_COLUMNS)} first")

    types = "".join(cells[columns["type"]][:1].upper() for _, cells in rows)
    sizes = np.array(table.whole_numbers(columns["bits"], "the size"))
    trace = Trace(path, [row.line for row in rows], types, sizes, "bits", "display", assumptions=notes)
    pocs = np.array(table.numbers(columns["poc"], "the POC", 0))
    trace.check_range(pocs, -(2**31), 2**31, "the POC")
    trace.numbers = places_from_poc(types, pocs.astype(int))
    # The header is written once, so it does not describe a later encode with other options.
    if "y psnr" in names[: table.width] and (first == 0 or len(names) == table.width):
        trace.psnr = np.array(table.numbers(names.index("y psnr"), "the PSNR", 2 * MAX_PSNR))
    foot = [split_line(line, separator) for number, line in lines if number > rows[-1].line]
    if rate := _summary_rate(foot, float(sizes.mean())):
        notes.append(f"The bitrate in x265's summary suggests --fps {rate:.5g}.")
    return trace


def _summary_rate(foot: list[list[str]], mean_bits: float) -> float | None:
    """The summary's FPS is the speed of encoding. Its bitrate, in kb/s, reflects the video's own rate."""
    if len(foot) < 2 or not mean_bits:
        return None
    bitrate = dict(zip(foot[-2], foot[-1], strict=False)).get("Bitrate", "")
    return usual_rate(readings(bitrate)[0] * 1000 / mean_bits) if is_number(bitrate) else None
