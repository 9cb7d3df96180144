"""From the order of a trace's rows to the order in which its frames are shown."""

import re
from collections import Counter

import numpy as np

from ...errors import InputError
from .trace import Trace

# No codec holds a frame back for longer, so a gap further from the ends is a missing row.
MAX_REORDERING = 32


def display_order(trace: Trace, given: str | None) -> np.ndarray:
    """Rows in the order shown. `given` is the user's word on the file's order."""
    rows = np.arange(len(trace.types)) if trace.numbers is None else _by_number(trace, trace.numbers)
    placed = _reorders(rows) and trace.order != "coding"
    if not placed and trace.times is not None and trace.clock == "shown":
        by_time = _by_time(trace, trace.times, rows)
        placed, rows = _reorders(by_time), rows[by_time]
    stated = "coding" if placed else trace.order
    if given and stated and given != stated and "B" in trace.types:
        raise InputError(f"{trace.path} shows that it is in {stated} order, so leave out --order {given}")
    order, types = stated or given, trace.types_of(rows)
    if placed or order == "display" or "B" not in types:
        return rows
    decoded = rows[_after_their_b_frames(types)]
    if order is None:
        # In coding order a B frame follows both of its parents, so none comes second.
        coding = "B" not in types[:2] and _regularity(trace.types_of(decoded)) >= _regularity(types)
        order = "coding" if coding else "display"
        trace.assumptions.append(
            f"The rows were taken to be in {order} order, from their frame types; --order settles it."
        )
    return decoded if order == "coding" else rows


def _reorders(rows: np.ndarray) -> bool:
    return bool(np.any(np.diff(rows) < 0))


def _by_time(trace: Trace, all_times: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Places in `rows`, sorted by the time shown."""
    times = all_times[rows]
    if not _reorders(times) or np.isnan(times).any():
        return np.arange(len(rows))
    steps = np.diff(np.sort(times))
    step = np.median(steps)
    if np.all(np.abs(steps - step) < step / 2):
        return np.argsort(times)
    # In either order only B frames go back in time. Where another does, the clock was reset.
    parents = np.flatnonzero(np.array(list(trace.types_of(rows))) != "B")
    resets = parents[1:][np.diff(times[parents]) < 0]
    if len(resets):
        times = all_times[rows] = _joined(trace, rows, times, resets)
    order = np.argsort(times, kind="stable")
    if not len(parents) or not _reorders(order):
        return order
    # An excerpt in coding order ends with a parent whose B frames were cut off.
    steps = np.diff(times[order])
    long, last = steps > 1.5 * np.median(steps), order[1:] >= parents[-1]
    holes, steady = np.flatnonzero(long & last), np.sum(long & ~last) <= len(steps) / 50
    if steady and len(holes) and len(order) - holes[0] <= MAX_REORDERING:
        trace.assumptions.append(f"The trace ends before frame {holes[0] + 1}; later frames were left out.")
        return order[: holes[0] + 1]
    return order


def _joined(trace: Trace, rows: np.ndarray, times: np.ndarray, resets: np.ndarray) -> np.ndarray:
    """The times of several recordings in one file, as if each had followed the one before."""
    for place in resets:
        if trace.types[rows[place]] != "I":
            raise trace.error(rows[place], f"the time goes back to {times[place]:g}, and not at an I frame")
    parts = np.split(times, resets)
    step = np.median(np.diff(np.sort(max(parts, key=len)))) if len(parts) < len(times) else 0
    starts = np.cumsum([0, *(np.ptp(part) + step for part in parts[:-1])])
    trace.assumptions.append(
        f"The times start again at frame {resets[0]}, so the file was read as {len(parts)} recordings, "
        "one after another."
    )
    return np.concatenate([part - part.min() + start for part, start in zip(parts, starts, strict=True)])


def _by_number(trace: Trace, numbers: np.ndarray) -> np.ndarray:
    rows = np.argsort(numbers, kind="stable")
    steps = np.diff(numbers[rows])
    for j in np.flatnonzero(steps != 1):
        row, number = rows[j + 1], numbers[rows[j]]
        if steps[j] == 0:
            raise trace.error(row, f"frame {number} is listed twice")
        # An excerpt in coding order ends with a parent whose B frames were cut off.
        later = rows[j + 1 :]
        if steps[j] <= MAX_REORDERING >= len(later) and _cut_in_coding_order(trace, rows, later):
            trace.assumptions.append(f"The trace ends before frame {number + 1}; later frames were left out.")
            return rows[: j + 1]
        raise trace.error(row, f"frame {number + 1} is missing")
    return rows


def _cut_in_coding_order(trace: Trace, rows: np.ndarray, later: np.ndarray) -> bool:
    return _reorders(rows) and trace.types_of(later).lstrip("B") in ("I", "P")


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
