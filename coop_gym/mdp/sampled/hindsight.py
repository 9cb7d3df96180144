"""The exact value of a sender that knows its frame sizes but not its rates, with no packet errors.

With the sizes fixed, few buffers can occur in a slot. They are numbered by walking the cases of
`order.py`, so they can be counted before any is listed. Sending one packet always leads to a lower
number, so one pass finds each buffer's best value for every packet count, with no list of schedules.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import allocating_kernel, kernel
from ..._kernels.lanes import int64
from ...traffic.layout import MAX_COLUMNS
from .model import Paths, Terms
from .order import Order, arrival_toll, due_slot, first_position
from .rows import MAX_CELLS, larger, raise_to


class _Window(NamedTuple):
    """The buffers of one slot. A blocked frame counts as unsent."""

    first: int  # position
    sizes: np.ndarray  # of its frames
    ways: np.ndarray  # float64 (frames + 1, cases): how many buffers the frames from each on can form


def hindsight_work(order: Order, terms: Terms, sizes: np.ndarray, slots: int) -> float:
    """About the nanoseconds that `hindsight_value` takes, or inf if a slot would pass `MAX_CELLS`."""
    buffers, counts = _count_buffers(order, sizes, slots), terms.limits.max() + 1
    if buffers.max() * (counts + 2 * len(terms.limits)) > MAX_CELLS:
        return np.inf
    return float(buffers.sum() * len(terms.laws) * (250 + 3 * counts))


@allocating_kernel
def _count_buffers(order: Order, sizes: np.ndarray, slots: int) -> np.ndarray:
    buffers = np.empty(slots)
    for slot in range(slots):
        buffers[slot] = _window(order, sizes, slot).ways[0].sum()
    return buffers


@allocating_kernel
def _window(order: Order, sizes: np.ndarray, slot: int) -> _Window:
    first, end = first_position(order, slot), first_position(order, slot + order.window + 1)
    ways = np.zeros((end - first + 1, order.cases.shape[1]))
    ways[-1, : order.counts[end % len(order.frame)]] = 1
    for k in range(end - first - 1, -1, -1):
        place = (first + k) % len(order.frame)
        for case in range(order.counts[place]):
            step = order.cases[place, case]
            held = 0 if step.blocked else sizes[first + k]
            ways[k, case] = ways[k + 1, step.done] + held * ways[k + 1, step.undone]
    return _Window(first, sizes[first:end], ways)


@allocating_kernel
def hindsight_value(order: Order, terms: Terms, path: Paths, slots: int) -> float:
    """The expected discounted gain over staying idle, in the first `slots` slots of one path."""
    sizes, bonuses, tolls = path
    left, each = np.zeros(2 * MAX_COLUMNS, np.int64), np.zeros(MAX_COLUMNS)  # by frame of the window
    steps = np.zeros(MAX_COLUMNS + 1, np.int64)
    most, rates, laws = terms.limits[-1], len(terms.limits), len(terms.laws)
    room = int(_count_buffers(order, sizes, slots).max())
    rows, lengths = np.empty((room, most + 1)), np.empty(room, np.int64)
    values, later = np.zeros((room, rates)), np.zeros((room, rates))  # by buffer and rate, before sending
    following = _window(order, sizes, slots - 1)
    for slot in range(slots - 1, -1, -1):
        now, values, later = _window(order, sizes, slot), later, values
        frames, due = len(now.sizes), first_position(order, slot + 1) - now.first
        carried = first_position(order, slot + order.window) - now.first if slot else 0
        for k in range(frames):
            each[k] = terms.earns[(now.first + k) % len(order.frame), due_slot(order, now.first + k) - slot]
        for k in range(frames - due, len(following.sizes)):
            left[due + k] = following.sizes[k]
        for law in range(laws):
            limit, buffer = most if laws == 1 else terms.limits[law], 0
            for case in range(order.counts[now.first % len(order.frame)]):
                toll = arrival_toll(order, tolls, slot, case)
                for number in range(int(now.ways[0, case])):
                    _unpack(order, now, case, number, left, steps)
                    row, length = rows[buffer], 1
                    row[0] = 0.0
                    if slot < slots - 1:
                        after = _number(order, following, 0, steps[due], left[due:])
                        for earlier in range(steps[due]):
                            after += int(following.ways[0, earlier])
                        for rate in range(rates):
                            row[0] += terms.discount * terms.laws[law, rate] * later[after, rate]
                    fresh = True  # Only a buffer whose new frames are whole can start a slot.
                    for k in range(frames):
                        fresh &= k < carried or left[k] == now.sizes[k]
                        step = order.cases[(now.first + k) % len(order.frame), steps[k]]
                        if step.blocked or not left[k]:
                            continue
                        gain, sent = each[k], buffer - int(now.ways[k + 1, step.undone])
                        if left[k] == 1:
                            gain += bonuses[now.first + k]
                            sent = buffer - int(now.ways[k + 1, step.done])
                            sent -= _number(order, now, k + 1, step.undone, left)
                            sent += _number(order, now, k + 1, step.done, left)
                        while length <= min(lengths[sent], limit):
                            row[length], length = -np.inf, length + 1
                        raise_to(row[1:length], rows[sent, : lengths[sent]], gain)
                    lengths[buffer] = length
                    if fresh:
                        for rate in range(rates) if laws == 1 else range(law, law + 1):
                            allowed = row[: min(length, terms.limits[rate] + 1)]
                            values[buffer, rate] = _best(allowed, terms.costs[rate]) - toll
                    buffer += 1
        following = now
    start = int(following.ways[0, 0]) - 1  # Nothing is sent yet.
    return (terms.start * values[start]).sum()


@kernel
def _unpack(
    order: Order, window: _Window, case: int, number: int, left: np.ndarray, cases: np.ndarray
) -> None:
    """Write the packets left of each frame, and the case at each, for a case's buffer of that number."""
    place = window.first % len(order.frame)
    for k in range(len(window.sizes)):
        cases[k], step = case, order.cases[place, case]
        done = int(window.ways[k + 1, step.done])
        if number < done:
            left[k], case = window.sizes[k] if step.blocked else 0, step.done
        else:
            more, rest = divmod(np.uint32(number - done), np.uint32(window.ways[k + 1, step.undone]))
            left[k], number, case = more + 1, int64(rest), step.undone
        place = place + 1 if place + 1 < len(order.frame) else 0
    cases[len(window.sizes)] = case


@kernel
def _number(order: Order, window: _Window, start: int, case: int, left: np.ndarray) -> int:
    """The inverse of `_unpack`, for the frames from `start` on."""
    number, place = 0.0, (window.first + start) % len(order.frame)
    for k in range(start, len(window.sizes)):
        step = order.cases[place, case]
        case = step.done
        if left[k] and not step.blocked:
            number += window.ways[k + 1, step.done] + (left[k] - 1) * window.ways[k + 1, step.undone]
            case = step.undone
        place = place + 1 if place + 1 < len(order.frame) else 0
    return int(number)


@kernel
def _best(row: np.ndarray, cost: float) -> float:
    best = row[0]
    for count in range(1, len(row)):
        best = larger(best, row[count] - cost * count)
    return best
