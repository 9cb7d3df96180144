"""From a trace's rows to whole, equal GOPs in display order. Frames are named by their row."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..gop import MAX_GOP_LENGTH
from .columns import Trace

# No codec holds a frame back for longer, so a gap further from the ends is a missing row.
MAX_REORDERING = 32
# The share of frames that may be left out for being in GOPs of another pattern.
MAX_LEFT_OUT = 0.2


@dataclass(frozen=True)
class Gops:
    pattern: str
    rows: np.ndarray  # (gops, gop_length)
    real: bool  # whether each GOP is a run of the trace's own frames


def display_order(trace: Trace) -> np.ndarray:
    """Rows in the order shown. Assumptions are added to the trace's."""
    rows = np.arange(len(trace.types))
    if trace.numbers is not None:
        rows = _by_number(trace, trace.numbers)
        if np.any(np.diff(rows) < 0) and trace.order != "coding":
            return rows
    if trace.times is not None and not trace.sent and np.any(np.diff(trace.times[rows]) < 0):
        return rows[np.argsort(trace.times[rows], kind="stable")]
    types = _types(trace, rows)
    if trace.order == "display" or "B" not in types:
        return rows
    decoded = rows[_after_their_b_frames(types)]
    if trace.order == "coding":
        return decoded
    # In coding order a B frame follows both of its parents, so none comes second.
    coding = "B" not in types[:2] and _regularity(_types(trace, decoded)) >= _regularity(types)
    trace.assumptions.append(
        f"The rows were taken to be in {'coding' if coding else 'display'} order, from their frame types. "
        "A column named display, with each frame's place when shown, settles it."
    )
    return decoded if coding else rows


def _types(trace: Trace, rows: np.ndarray) -> str:
    return "".join(trace.types[row] for row in rows.tolist())


def _by_number(trace: Trace, numbers: np.ndarray) -> np.ndarray:
    rows = np.argsort(numbers, kind="stable")
    steps = np.diff(numbers[rows])
    for j in np.flatnonzero(steps != 1):
        line, number = trace.table.rows[rows[j + 1]].line, numbers[rows[j]]
        if steps[j] == 0:
            raise trace.table.error(line, f"frame {number} is listed twice")
        # An excerpt in coding order ends with a parent whose B frames were cut off.
        later = rows[j + 1 :]
        if steps[j] <= MAX_REORDERING >= len(later) and _cut_in_coding_order(trace, rows, later):
            trace.assumptions.append(f"The trace ends before frame {number + 1}; later frames were left out.")
            return rows[: j + 1]
        raise trace.table.error(line, f"frame {number + 1} is missing")
    return rows


def _cut_in_coding_order(trace: Trace, rows: np.ndarray, later: np.ndarray) -> bool:
    return bool(np.any(np.diff(rows) < 0)) and _types(trace, later).lstrip("B") in ("I", "P")


def _after_their_b_frames(types: str) -> list[int]:
    """Coding to display order: an I or P frame is shown after the B frames that are coded behind it."""
    order: list[int] = []
    for run in re.finditer("[IP]B*|B+", types):
        start, end = run.span()
        order += range(start, end) if types[start] == "B" else [*range(start + 1, end), start]
    return order


def _regularity(types: str) -> float:
    """The share of GOPs with the commonest pattern, leaving out the last, which may be cut short."""
    patterns = re.findall("I[PB]*(?=I)", types)
    return max(Counter(patterns).values()) / len(patterns) if patterns else 1.0


def whole_gops(trace: Trace, rows: np.ndarray) -> Gops:
    """The GOPs of the commonest pattern or, if it is not common enough, frames dealt into an average one."""
    types = _types(trace, rows)
    found = list(re.finditer("I[PB]*", types))
    if not found:
        raise InputError(f"{trace.table.path} has no I frame, so it has no GOP")
    covered: Counter[str] = Counter()
    for gop in found[:-1] or found:
        covered[gop[0]] += len(gop[0])
    pattern = covered.most_common(1)[0][0]
    if len(pattern) > MAX_GOP_LENGTH:
        raise InputError(
            f"{trace.table.path}: the GOP has {len(pattern)} frames; the limit is {MAX_GOP_LENGTH}"
        )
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
    types = np.array(list(_types(trace, rows)))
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
    return f"which changes the bitrate by {trace.bits[kept].mean() / trace.bits.mean() - 1:+.1%}"
