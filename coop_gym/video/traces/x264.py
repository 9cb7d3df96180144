"""The log of `x264 --verbose`, or of FFmpeg's libx264 with `-loglevel debug`."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from .timing import usual_rate
from .trace import Trace, last_encode, places_from_poc

_TAG = re.compile(r"^(?:x264 \[(?:info|debug)\]|\[libx264 @ \w+\])", re.MULTILINE)
_FRAME_START = re.compile(r"frame=\s*\d+\s+QP=", re.IGNORECASE)
_FRAME = re.compile(
    r"frame=\s*(\d{1,9})\s+QP=.*?Slice:([IPB])\s+Poc:(-?\d{1,9})\s.*?size=(\d{1,12})\s+bytes"
    r"(?:\s+PSNR\s+Y:\s*(\d+\.\d+)\s)?",
    re.IGNORECASE,
)


def recognises(start: str) -> bool:
    return bool(_FRAME_START.search(start) or _TAG.search(start))


def read(path: Path, text: str) -> Trace:
    lines = text.split("\n")
    numbers = [number for number, line in enumerate(lines, 1) if _FRAME_START.search(line)]
    if not numbers:
        raise InputError(f"{path} is a log of x264 with no line for each frame; run x264 with --verbose")
    frames = []
    for number in numbers:
        if not (match := _FRAME.search(lines[number - 1])):
            raise InputError(f"{path}: line {number}: this frame's line is cut short or damaged")
        frames.append(match.groups())
    first, notes = last_encode([int(frame[0]) for frame in frames])
    counters, kinds, pocs, sizes, psnr = zip(*frames[first:], strict=True)
    trace = Trace(path, numbers[first:], "".join(kinds).upper(), np.array(sizes, int), "bytes")
    for row in np.flatnonzero(np.diff(np.array(counters, int)) != 1)[:1]:
        cause = (
            f"frame {counters[row + 1]} follows {counters[row]}; lines are missing, or two encodes are mixed"
        )
        raise trace.error(row + 1, cause)
    # H.264 counts fields, two to a frame.
    trace.numbers = places_from_poc(trace.types, np.array(pocs, int) // 2)
    trace.order, trace.assumptions = "display", notes
    trace.psnr = np.array(psnr, float) if all(psnr) else None
    trace.fps = _frame_rate(trace, "\n".join(lines[: numbers[first]]), "\n".join(lines[numbers[-1] :]))
    return trace


def _frame_rate(trace: Trace, head: str, foot: str) -> float | None:
    """The head has the input's rate, which x264's --fps may replace. The foot's bitrate has the last word."""
    stated = re.findall(r"@ ([1-9]\d{0,9})/([1-9]\d{0,9}) fps", head)
    fps = int(stated[-1][0]) / int(stated[-1][1]) if stated else None
    bitrate = re.search(r"kb/s:(\d{1,9}\.\d+)", foot)
    if bitrate is None or not trace.sizes.any():
        if fps:
            trace.assumptions.append(
                f"The log has no summary, so its input's {fps:.5g} Hz is the frame rate."
            )
        return fps
    rate = float(bitrate[1]) * 1000 / (8 * float(trace.sizes.mean()))
    return fps if fps and abs(rate / fps - 1) < 0.002 else usual_rate(rate)
