"""ffprobe's output with values alone: csv, and any form with nokey=1.

Which fields there are depends on the version and on -show_entries, but their order is fixed:
media type, stream, key frame, times, duration, position, size, picture format, type for a frame, and
media type, stream, times, duration, size, position, flags for a packet. So each is found by its looks.
"""

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.cells import SEPARATORS, FileRow, is_comment, split_line
from .ffprobe_keyed import ADVICE, Section, quantity

_MEDIA = ("video", "audio", "subtitle", "data")
_MARK = re.compile(r"[IPBS?]|[K_][D_][C_]?", re.IGNORECASE)  # a frame's type or a packet's flags
_TIME = r"-?[\d:-]+\.\d{6}(?: s)?"
_SIZE = r"\d+(?:\.\d{6} [KM]i?|(?= byte))?(?: ?byte)?"
_NEXT = r'"?[,;|\t] ?"?'
_TITLED = re.compile(
    rf'(?im)^"?(?:frame|packet){_NEXT}(?:-?\d|video|audio|N/A|[IPB]\b)|^\[(?:FRAME|PACKET)\]$'
)
# With no section names, a line must show in some other way that it is ffprobe's and no plain table's.
_SIGNS = (
    # a time or the media type, and later a type that follows a size or an aspect ratio
    rf"(?:[\w/]+{_NEXT}){{0,3}}(?:{_TIME}|video|N/A){_NEXT}(?:[\w./:-][\w./: -]*{_NEXT}){{0,24}}?"
    rf"(?:{_SIZE}|\d+:\d+|N/A){_NEXT}[IPB]\b",
    r"(?:.*[,;|\t])?[K_][D_][C_]?(?:[,;|\t].*)?$",  # a packet's flags
    rf"(?:{_SIZE}|\d+:\d+|N/A)\n[IPB]$",  # a value to a line
    r"1(?:[,|]\d+){1,3}[,|]I\b.*\n+0[,|]",  # key_frame first
    r".*\d[,|]I[,|].*(?:side_data|SEI)",
)
_BARE = re.compile(rf"(?m)^(?!#)(?:{'|'.join(_SIGNS)})")
_NAMES_BITS = re.compile(r"(?i)(?<![a-z])(?:size|frame)?bits?(?![a-z])")
_NAMES_SIZE = re.compile(r"(?i)(?<![a-z])(?:frame|pkt|size)?(?:size|bytes?|bits?|len|length|octets)(?![a-z])")


def recognises(start: str) -> bool:
    """Not under a header of the user's own: that makes a plain table, whose sizes may be bits."""
    start = "\n".join(line[:400] for line in start.split("\n", 400)[:400])
    if len(titled := list(_TITLED.finditer(start))) > 1:
        return not _NAMES_BITS.search(start[: titled[0].start()])
    first = _BARE.search(start)
    return first is not None and not _NAMES_SIZE.search(start[: first.start()])


def sections(path: Path, text: str) -> list[Section]:
    entries = _entries(text)
    for name in ("frame", "packet"):
        rows = [row for title, row in entries if title == name]
        if found := _sections(path, name, rows):
            for title, row in entries:
                if title not in ("frame", "packet") and any(map(_MARK.fullmatch, row.cells)):
                    raise InputError(f"{path}: line {row.line}: expected {name}, found {title[:20]!r}")
            return found
    raise InputError(f"{path} is ffprobe's output with no keys, and no column is plainly the size; {ADVICE}")


def _entries(text: str) -> list[tuple[str, FileRow]]:
    """Each section's name and values."""
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in lines if not is_comment(line)]
    if any(line in ("[FRAME]", "[PACKET]") for _, line in lines[:400]):
        return _between_titles(lines)
    if any(_MARK.fullmatch(line) for _, line in lines[:400]):
        rows = _down_the_page(lines)
    else:
        separator = max(SEPARATORS[:-1], key="".join(line for _, line in lines[-200:]).count)
        rows = [FileRow(number, split_line(line, separator)) for number, line in lines]
    titled = [(row.cells[0].lower(), FileRow(row.line, row.cells[1:])) for row in rows if row.cells]
    if sum(title in ("frame", "packet") for title, _ in titled) > 1:
        return titled
    rows = [row for row in rows if row.cells and re.match(r"-?\d|N/A|video|audio", row.cells[0])]
    # The streams' own sections come last, and show by their codec tag.
    rows = list(takewhile(lambda row: not any(cell.startswith("0x") for cell in row.cells), rows))
    flagged = any(len(cell) > 1 and _MARK.fullmatch(cell) for row in rows[:400] for cell in row.cells)
    return [("packet" if flagged else "frame", row) for row in rows]


def _between_titles(lines: list[tuple[int, str]]) -> list[tuple[str, FileRow]]:
    entries = []
    values: list[str] = []
    for number, line in lines:
        if line.startswith("["):
            values = []
            entries.append((line.strip("[]").lower(), FileRow(number, values)))
        else:
            values.append(line)
    return entries


def _down_the_page(lines: list[tuple[int, str]]) -> list[FileRow]:
    """With no titles either, an entry is as many values before each type as there are before the first."""
    start = next((j for j, (_, line) in enumerate(lines) if re.match(r"-?\d|N/A|video$|audio$", line)), 0)
    lines = lines[start:]
    ends = [j + 1 for j, (_, line) in enumerate(lines) if _MARK.fullmatch(line)]
    starts = [j for j, (_, line) in enumerate(lines) if line in _MEDIA]
    if starts:
        spans = list(zip(starts, [*starts[1:], len(lines)], strict=True))
    else:
        width = min(np.diff([0, *ends]).tolist(), default=0)
        spans = [(end - width, end) for end in ends]
    return [FileRow(lines[first][0], [line for _, line in lines[first:end]]) for first, end in spans]


def _sections(path: Path, name: str, rows: list[FileRow]) -> list[Section]:
    """Empty unless one column is plainly the size."""
    others = [row for row in rows if row.cells[:1] and row.cells[0].lower() in _MEDIA[1:]]
    rows = [row for row in rows if row.cells and row.cells[0].lower() not in _MEDIA[1:]]
    marks = [next((j for j, cell in enumerate(row.cells) if _MARK.fullmatch(cell)), None) for row in rows]
    if places := Counter(mark for mark in marks if mark is not None):
        width = places.most_common(1)[0][0]
        for row, mark in zip(rows, marks, strict=True):
            # Sound has no picture type, but its rows are never just the start of a picture's.
            whole = mark == width or (mark is None and name == "frame" and row.cells[0].lower() != "video")
            if not whole or (mark is None and row is rows[-1] and marks.count(None) == 1):
                raise InputError(f"{path}: line {row.line}: this {name}'s values are cut short or damaged")
        others += [row for row, mark in zip(rows, marks, strict=True) if mark is None]
        rows = [row for row, mark in zip(rows, marks, strict=True) if mark is not None]
    else:
        width = min((len(row.cells) for row in rows), default=0)
    # A spreadsheet may have saved the file again, with decimal commas.
    columns = [[row.cells[j].replace(",", ".") for row in rows] for j in range(width)]
    keys = _keys(name, columns)
    if not keys:
        return []
    fields = {key: columns[j] for key, j in keys.items()}
    if places:
        fields["pict_type" if name == "frame" else "flags"] = [row.cells[width] for row in rows]
    found = [Section(name, row.line, {key: fields[key][i] for key in fields}) for i, row in enumerate(rows)]
    return found + [Section(name, row.line, {"media_type": "other"}) for row in others]


def _keys(name: str, columns: list[list[str]]) -> dict[str, int]:
    """The column of each field that we read, under ffprobe's name for it."""
    keys: dict[str, int] = {}
    values = [np.array([quantity(cell) for cell in column]) for column in columns]
    if columns and columns[0][0].lower() == "video":
        columns[0][:] = map(str.lower, columns[0])
        keys["media_type"] = 0
    stream = len(keys)
    # Among a frame's fields, a lone small number could as well be key_frame.
    small = [j for j in (stream, stream + 1) if j < len(values) and np.all(np.isin(values[j], range(32)))]
    if small[:1] == [stream] and (name == "packet" or len(small) == 2):
        keys["stream_index"] = stream
    seconds = [j for j, column in enumerate(values) if np.any(_known(column) % 1) or _has_times(columns[j])]
    # Durations repeat, and times do not.
    times = [j for j in seconds if len(np.unique(_known(values[j]))) > max(len(_known(values[j])) / 5, 2)]
    if times:
        best = times[0] if name == "packet" else min(times, key=lambda j: np.isnan(values[j]).sum())
        # A packet's pts comes first, even where it is N/A throughout.
        is_dts = name == "packet" and any(np.isnan(column).all() for column in values[stream:best])
        keys["dts_time" if is_dts else "pts_time"] = best
        if name == "packet" and not is_dts and len(times) > 1:
            keys["dts_time"] = times[1]
    if durations := [j for j in seconds if j not in times]:
        keys["duration_time"] = durations[0]
    sizes = [
        j
        for j, column in enumerate(values)
        if j > max(seconds, default=-1) and column.min() >= 1 and np.ptp(column) > 1 and not _climbs(column)
    ]
    return {**keys, "pkt_size" if name == "frame" else "size": sizes[0]} if len(sizes) == 1 else {}


def _has_times(column: list[str]) -> bool:
    return any(re.fullmatch(_TIME, cell) for cell in column[:3])


def _known(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _climbs(values: np.ndarray) -> bool:
    """As times and positions do, but for the reordering of frames. A pause does not disturb their ranks."""
    values = _known(values)
    if len(values) < 2 or np.ptp(values) == 0 or len(np.unique(values)) < len(values) / 4:
        return False
    ranks = np.argsort(np.argsort(values, kind="stable"))
    return bool(np.corrcoef(ranks, np.arange(len(values)))[0, 1] > 0.8)
