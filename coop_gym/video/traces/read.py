"""From a file to a profile: find the format, read the trace, and cut it into GOPs."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.cells import is_number
from ...files.text import read_start, read_text
from ..profile import MAX_FPS, MAX_PSNR, Profile
from . import ffprobe, vstats, x264, x265
from .columns import read_table
from .gops import whole_gops
from .order import display_order
from .timing import frame_rate
from .trace import FRAME_TYPES, Trace
from .untyped import apply_gop
from .values import ASSUMED_PSNR, assumed_values

MAX_TABLE_BYTES = 32 * 2**20
MAX_LOG_BYTES = 128 * 2**20  # ffprobe spends a kilobyte on a frame
MAX_FRAME_BITS = 2**33

_START_BYTES = 2**17
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".st", ".trace", ".json", ".log"}


def is_trace(path: str | Path) -> bool:
    """Whether the file is meant as a trace and not as a video. `read_trace` may still refuse it.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sizes.csv")
    ...     _ = path.write_text("\\n".join(["type,bytes", *["I,9001", "P,2001"] * 6]))
    ...     is_trace(path)
    True
    """
    path = Path(path)
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        start = read_start(path, _START_BYTES)
    except InputError:
        return False
    rows = [re.findall(r'[^\s,;|"]+', line) for line in start.upper().split("\n")]
    typed = any(FRAME_TYPES.keys() & cells and any(map(str.isdecimal, cells)) for cells in rows)
    numeric = 2 * sum(bool(cells) and all(map(is_number, cells)) for cells in rows) > len(rows)
    return typed or numeric or _tool_reader(start) is not None


def read_trace(
    path: str | Path,
    fps: float | None = None,
    *,
    gop: str | None = None,
    unit: str | None = None,
    order: str | None = None,
) -> Profile:
    """The trace's whole GOPs. `fps` replaces the frame rate that its times give.

    The others say what a file may leave open: `gop` the frame types in display order, `unit` "bits"
    or "bytes", and `order` "coding" or "display".

    - **ffprobe.** The first video stream is read, and a listing that mixes it with unlabelled sound is
      refused. Packets have no types: a key frame is taken as I, one shown before an earlier packet as B,
      and the rest as P. A bare `.264` has no times, so list its frames or give `gop`. With `csv` or
      `nokey=1`, fields are told by their order and values.
    - **Encoders.** Of several encodes the last is read, and of several streams in `-vstats` the first.
      x265's sizes lack start codes and parameter sets, and its `FPS` is a speed, which is not used.
      `-vstats` leaves neighbouring B frames in coding order. EvalVid's mp4trace counts 12 bytes of RTP
      header a packet, and labels every non-IDR slice P; both are read as they stand.
    - **Order.** Frame numbers or times that go back and forth are the places shown. Otherwise a trace that
      starts IB is in display order, and any other in coding order unless that makes its GOPs less regular.
      With `gop`, the order that fits the sizes better is used.
    - **Frame rate.** It is rounded to a usual rate within 0.2%, or 2% for times of sending. Times with no
      unit are seconds, or milliseconds if frames would be over a second apart. A step of over ten times
      the median is a pause, unless there are more than three and they are over 2% of all steps. Times that
      start again at an I frame are a second recording.
    - **No types.** A note suggests a GOP length of 10 or more only if one frame is over 1.5 times the size
      of all others in nine GOPs out of ten.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sizes.csv")
    ...     _ = path.write_text("\\n".join(["type,bytes", *["I,9001", "P,2001"] * 6]))
    ...     read_trace(path, fps=25).pattern
    'IP'
    """
    if fps is not None and not 0 < fps <= MAX_FPS:
        raise InputError(f"the frame rate is {fps:g}; it must be above 0 and at most {MAX_FPS}")
    for name, value, choices in (("unit", unit, ("bits", "bytes")), ("order", order, ("coding", "display"))):
        if value not in (None, *choices):
            raise InputError(f"--{name} is {value!r}; it must be {' or '.join(choices)}")
    trace = _read(Path(path))
    apply_gop(trace, gop, order)
    bits = _bits(trace, unit)
    shown = display_order(trace, order)
    gops = whole_gops(trace, shown)
    fps = frame_rate(trace, shown) if fps is None else float(fps)

    notes = trace.assumptions
    if trace.psnr is None:
        loss_free, psnr = np.full(len(gops.pattern), ASSUMED_PSNR), None
        notes.append(f"The trace has no PSNR. Frame values assume {ASSUMED_PSNR:g} dB with no loss.")
    else:
        stated = np.minimum(trace.psnr[gops.rows], MAX_PSNR)
        loss_free, psnr = stated.mean(axis=0), stated[..., None] if gops.real else None
    notes.append(
        "A trace does not say how a frozen picture looks. Frame values assume the average motion of "
        "Foreman, Coastguard and Mobile, and no PSNR under loss is reported."
    )
    if "BB" in gops.pattern:
        notes.append("No frame is taken to be predicted from a B frame.")
    try:
        values = assumed_values(gops.pattern, loss_free, fps)
        return Profile(gops.pattern, fps, bits[gops.rows], values, psnr, None, tuple(notes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _tool_reader(start: str) -> Callable[[Path, str], Trace] | None:
    for tool in (vstats, x265, ffprobe, x264):
        if tool.recognises(start):
            reader: Callable[[Path, str], Trace] = tool.read
            return reader
    return None


def _read(path: Path) -> Trace:
    reader = _tool_reader(read_start(path, _START_BYTES))
    text = read_text(path, MAX_LOG_BYTES if reader else MAX_TABLE_BYTES)
    trace = (reader or read_table)(path, text)
    if len(trace.types) < 2:
        raise InputError(f"{path} holds a single frame; it may be cut short")
    trace.check_range(trace.sizes, 1, MAX_FRAME_BITS, "the size")
    if trace.psnr is not None:
        trace.check_range(trace.psnr, 0, 2 * MAX_PSNR, "the PSNR in dB")
    return trace


def _bits(trace: Trace, unit: str | None) -> np.ndarray:
    if unit and trace.unit and unit != trace.unit:
        raise InputError(f"{trace.path} gives its sizes in {trace.unit}, so leave out --unit {unit}")
    sizes, unit = trace.sizes.astype(np.int64), unit or trace.unit
    if unit is None:
        # Frames are whole bytes, so sizes in bits are all multiples of 8.
        unit = "bytes" if np.any(sizes % 8) else "bits"
        if unit == "bits" and not trace.asu:
            raise trace.error(0, "every size is a multiple of 8, so they may be bits or bytes; give --unit")
        reason = "as in ASU traces" if unit == "bits" else "since not all are multiples of 8"
        trace.assumptions.append(
            f"The sizes have no unit and were read as {unit}, {reason}; --unit settles it."
        )
    scale = 1 if unit == "bits" else 8
    trace.check_range(sizes, 1, MAX_FRAME_BITS // scale, "the size")
    return sizes * scale
