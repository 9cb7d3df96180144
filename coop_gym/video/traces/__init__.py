"""Profiles from frame-size traces: ASU traces, EvalVid sender traces and plain CSV.

A trace has no pictures, so what a lost frame costs is assumed. That assumption sets the frames'
values and nothing else: a profile's `psnr` holds only numbers that the trace gave.
"""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files.text import read_start
from ..profile import MAX_FPS, Profile, frame_values
from .columns import FRAME_TYPES, Trace, read_columns
from .gops import display_order, whole_gops

ASSUMED_FPS = 30.0
ASSUMED_PSNR = 38.0  # dB with no loss; about the mean of the three shipped videos
# Mean PSNR-Y in dB between pictures this many frames apart, in Foreman, Coastguard and Mobile at 30 Hz.
FROZEN_PSNR = {1: 23.9, 2: 20.4, 4: 18.2, 8: 16.7, 16: 15.5, 32: 14.5}

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".st", ".trace"}
_USUAL_FPS = (
    5,
    7.5,
    10,
    12,
    12.5,
    15,
    20,
    24000 / 1001,
    24,
    25,
    30000 / 1001,
    30,
    48,
    50,
    60000 / 1001,
    60,
    120,
)


def is_trace(path: str | Path) -> bool:
    """Whether the file is meant as a trace and not as a video. `read_trace` may still refuse it."""
    path = Path(path)
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        lines = read_start(path, 2**14).upper().split("\n")
    except InputError:
        return False
    rows = (re.split(r'[\s,;|"]+', line) for line in lines)
    return any(FRAME_TYPES.keys() & cells and any(map(str.isdecimal, cells)) for cells in rows)


def read_trace(path: str | Path, fps: float | None = None) -> Profile:
    """The trace's whole GOPs. `fps` replaces the frame rate that its times give."""
    if fps is not None and not 0 < fps <= MAX_FPS:
        raise InputError(f"the frame rate is {fps:g}; it must be above 0 and at most {MAX_FPS}")
    trace = read_columns(Path(path))
    if len(trace.types) < 2:
        raise InputError(f"{path} holds a single frame; it may be cut short")
    shown = display_order(trace)
    gops = whole_gops(trace, shown)
    fps = _frame_rate(trace, shown) if fps is None else float(fps)

    if trace.psnr is None:
        loss_free, psnr = np.full(len(gops.pattern), ASSUMED_PSNR), None
        trace.assumptions.append(
            f"The trace has no PSNR. Frame values assume {ASSUMED_PSNR:g} dB with no loss."
        )
    else:
        loss_free = trace.psnr[gops.rows].mean(axis=0)
        psnr = trace.psnr[gops.rows][..., None] if gops.real else None
    trace.assumptions.append(
        "A trace does not say how a frozen picture looks. Frame values assume the average motion of "
        "Foreman, Coastguard and Mobile, and no PSNR under loss is reported."
    )
    if "BB" in gops.pattern:
        trace.assumptions.append("No frame is taken to be predicted from a B frame.")
    try:
        values = frame_values(gops.pattern, _assumed_psnr(loss_free, fps))
        return Profile(gops.pattern, fps, trace.bits[gops.rows], values, psnr, None, tuple(trace.assumptions))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _frame_rate(trace: Trace, shown: np.ndarray) -> float:
    if trace.times is None:
        trace.assumptions.append(f"The trace has no times, so {ASSUMED_FPS:g} frames a second were assumed.")
        return ASSUMED_FPS
    # B frames are sent late, behind their parents, so only the others keep time.
    places = np.flatnonzero([not trace.sent or trace.types[row] != "B" for row in shown])
    times = np.sort(trace.times[shown[places]])
    if times[-1] - times[0] < max(places[-1] - places[0], 1) / MAX_FPS:
        raise InputError(f"{trace.table.path}: its times give no frame rate up to {MAX_FPS}; give --fps")
    rate = float((places[-1] - places[0]) / (times[-1] - times[0]))
    # Times are rounded, and a sender's clock drifts: it sleeps for whole milliseconds.
    usual = min(_USUAL_FPS, key=lambda usual: abs(usual - rate))
    fps = float(usual) if abs(usual / rate - 1) < (0.02 if trace.sent else 0.002) else round(rate, 3)
    if trace.sent:
        trace.assumptions.append(f"The send times run at {rate:.2f} frames a second, taken as {fps:g}.")
    elif np.abs(np.diff(times) * rate - 1).max() > 0.5:
        trace.assumptions.append(
            f"The frames are unevenly spaced; their mean rate, {fps:g} a second, is used."
        )
    return fps


def _assumed_psnr(loss_free: np.ndarray, fps: float) -> np.ndarray:
    """A table for `frame_values`, in which the squared errors of coding and of freezing add up."""
    length = len(loss_free)
    errors = 10 ** (-np.array([*FROZEN_PSNR.values()]) / 10)
    frozen = np.interp(np.arange(2 * length) * 30 / fps, [0, *FROZEN_PSNR], [0, *errors])
    psnr = -10 * np.log10(10 ** (-loss_free[:, None] / 10) + frozen)
    return np.broadcast_to(psnr, (2, *psnr.shape))
