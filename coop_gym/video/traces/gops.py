"""From a trace's frames, in display order, to whole and equal GOPs. Frames are named by their row."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..gop import MAX_GOP_LENGTH
from .trace import Trace

# The share of frames that may be left out for being in GOPs of another pattern.
MAX_LEFT_OUT = 0.2


@dataclass(frozen=True)
class Gops:
    pattern: str
    rows: np.ndarray  # (gops, gop_length)
    real: bool  # whether each GOP is a run of the trace's own frames


def whole_gops(trace: Trace, rows: np.ndarray) -> Gops:
    """The GOPs of the commonest pattern or, if it is not common enough, frames dealt into an average one."""
    types = trace.types_of(rows)
    found = list(re.finditer("I[PB]*", types))
    if not found:
        raise InputError(f"{trace.path} has no I frame, so it has no GOP")
    covered: Counter[str] = Counter()
    for gop in found[:-1] or found:
        covered[gop[0]] += len(gop[0])
    pattern = covered.most_common(1)[0][0]
    if len(pattern) > MAX_GOP_LENGTH:
        raise InputError(f"{trace.path}: the GOP has {len(pattern)} frames; the limit is {MAX_GOP_LENGTH}")
    # The end of a trace cuts its last GOP short and, in coding order, the one before.
    settled = [gop[0] for gop in found[:-2]]
    if sum(len(gop) for gop in settled if gop != pattern) > MAX_LEFT_OUT * sum(map(len, settled)):
        return _dealt(trace, rows[found[0].start() : found[-1].start()])
    kept = np.array([rows[gop.start() : gop.end()] for gop in found if gop[0] == pattern])
    if kept.size < len(rows):
        trace.assumptions.append(
            f"{len(rows) - kept.size} of {len(rows)} frames are not in a whole GOP of the commonest pattern "
            f"and were left out, {_bitrate_change(trace, kept)}."
        )
    return Gops(pattern, kept, real=True)


def _dealt(trace: Trace, rows: np.ndarray) -> Gops:
    """Keep the mix of frame types, and each type's sizes in their order."""
    types = np.array(list(trace.types_of(rows)))
    gops = int(np.sum(types == "I"))
    p_frames, b_frames = (round(np.sum(types == kind) / gops) for kind in "PB")
    runs = np.diff(np.arange(p_frames + 2) * b_frames // (p_frames + 1))
    pattern = "I" + "P".join("B" * run for run in runs)
    dealt = np.empty((gops, len(pattern)), np.int64)
    for kind in set(pattern):
        places, own = np.array(list(pattern)) == kind, rows[types == kind]
        count = gops * pattern.count(kind)
        dealt[:, places] = own[np.arange(count) * len(own) // count].reshape(gops, -1)
    trace.assumptions.append(
        "The GOPs are irregular. The frames of each type were dealt, in order, into GOPs of the average "
        f"length and mix, {_bitrate_change(trace, dealt)}. This is not the real sequence, so it has no PSNR."
    )
    return Gops(pattern, dealt, real=False)


def _bitrate_change(trace: Trace, kept: np.ndarray) -> str:
    return f"which changes the bitrate by {trace.sizes[kept].mean() / trace.sizes.mean() - 1:+.1%}"
