"""The file that FFmpeg writes with `-vstats` or `-vstats_file`, in version 1 or 2."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..profile import MAX_PSNR
from .trace import FFMPEG_TYPES, UNTYPED, Trace

_FRAME_START = re.compile(r"(?im)^[ \t]*(?:out|frame)=")
_FRAME = re.compile(
    r"\s*(?:out=\s*(\d+)\s+st=\s*(\d+)\s+)?frame=\s*(\d{1,9})\s+q=\s*\S+\s+(?:PSNR=\s*(\d+\.\d+|inf)\s+)?"
    r"f_size=\s*(\d{1,12})\s.*?time=\s*(\d{1,12}\.\d+)\s.*?avg_br=\s*\S+kbits/s(?:\s+type=\s*(\S))?\s*",
    re.IGNORECASE,
)
_EARLIEST = 0.01  # FFmpeg prints this for any time before it


def recognises(start: str) -> bool:
    return bool(re.search(r"(?i)\bf_size=\s*\d+\s+s_size=", start))


def read(path: Path, text: str) -> Trace:
    streams: dict[tuple[int, int], list[tuple]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if match := _FRAME.fullmatch(line):
            out, stream, *fields = match.groups()
            streams.setdefault((int(out or 0), int(stream or 0)), []).append((number, *fields))
        elif _FRAME_START.match(line):
            raise InputError(f"{path}: line {number}: this frame's line is cut short or damaged")
    if not streams:
        raise InputError(f"{path} has no whole line of FFmpeg's -vstats")
    lines, counters, psnr, sizes, times, letters = zip(*streams[min(streams)], strict=True)
    if letters[0] and not letters[-1]:
        raise InputError(f"{path}: line {lines[-1]}: this frame's line is cut short or damaged")
    types = "".join(FFMPEG_TYPES.get((letter or "").upper(), UNTYPED) for letter in letters)
    trace = Trace(path, lines, types, np.array(sizes, int), "bytes", "coding", clock="decoded")
    for row in np.flatnonzero(np.diff(np.array(counters, int)) != 1)[:1]:
        cause = "lines are missing, or several streams are mixed, which -vstats_version 2 tells apart"
        raise trace.error(row + 1, f"frame {counters[row + 1]} follows {counters[row]}; {cause}")
    seconds = np.array(times, float)
    trace.times = np.where(seconds > _EARLIEST, seconds, np.nan)
    trace.psnr = np.minimum(np.array(psnr, float), MAX_PSNR) if all(psnr) else None
    if len(streams) > 1:
        trace.assumptions.append(f"The file lists {len(streams)} video streams; the first was read.")
    if "BB" in types:
        trace.assumptions.append(
            "-vstats does not say when a frame is shown, so neighbouring B frames keep their coding order."
        )
    return trace
