"""An upper bound for any stream: the value of a sender that knows its frame sizes and pools its packets.

This sender pays for packets as it sends them, but says which frames they belonged to only when those
frames fall due. Until then they lie in a pool, no larger than the frames in the window. It can copy any
real policy, so it does at least as well, and its state is one number: the packets in the pool.

A packet earns its value when it is sent, which is before the pool says what it was. So the value is paid
in instalments with the same discounted sum: a share of 1 - discount in each slot that the packet waits,
and all of it at the deadline. A waiting pool is paid for the most valuable packets that it could be.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import allocating_kernel, kernel
from ..._kernels.lanes import int64
from ...errors import TooLargeError
from .model import Paths, Terms
from .order import Order, arrival_toll, due_slot, first_position, window_spans
from .rows import MAX_CELLS, add_scaled, raise_to, slide

# Where a policy stood at the start of a slot: its case, the packets of the window that it had sent, its rate.
VISIT = np.dtype([("case", np.int32), ("pool", np.int32), ("rate", np.int32)])


class _Rows(NamedTuple):
    """A row for each case of two neighbouring positions, which take turns by parity."""

    values: np.ndarray  # (2, cases, packets + 1)
    lengths: np.ndarray  # (2, cases)


class _Path(NamedTuple):
    sizes: np.ndarray
    bonuses: np.ndarray
    slots: int


def pooled_values(
    order: Order, terms: Terms, paths: Paths, slots: int, visits: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The bound on each path's gain in `slots` slots, and the luck (paths, policies) of its players.

    `visits` is VISIT (paths, policies, slots). A policy's luck is the discounted sum of what each rate was
    worth above its expectation, by this sender's values, and of the tolls. Its mean is exactly 0, so
    taking it from the policy's gain leaves the mean and removes most of the variance.
    """
    if visits is None:
        visits = np.zeros((len(paths.sizes), 0, slots), VISIT)
    # No more packets can be sent in a window's slots, or lie in its frames.
    sums, (first, end) = np.append(0, paths.sizes.max(axis=0).cumsum()), window_spans(order, slots)
    room = int(min((order.window + 1) * terms.limits[-1], (sums[end] - sums[first]).max())) + 1
    if (cells := order.cases.shape[1] * (len(terms.limits) + len(terms.laws) + 4) * room) > MAX_CELLS:
        raise TooLargeError(
            f"a sampled bound would need {cells:,} numbers for one slot and the limit is {MAX_CELLS:,}; "
            "raise phy.packet_bits, shorten the window or use fewer rates"
        )
    return _all_paths(order, terms, paths, visits, room)


def pooled_work(order: Order, terms: Terms, mean_sizes: np.ndarray) -> float:
    """About the nanoseconds that one slot of one path takes."""
    frames, cases = len(order.frame) / len(order.starts), order.counts.mean()
    pool = (order.window + 1) * min(frames * mean_sizes.mean(), terms.limits[-1])
    steps = frames * (order.window + len(terms.laws)) + len(terms.limits) * (1 + len(terms.laws) / 10)
    return float(cases * steps * (50 + pool))


@allocating_kernel
def _all_paths(
    order: Order, terms: Terms, paths: Paths, visits: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray]:
    cases, rates, slots = order.cases.shape[1], len(terms.limits), visits.shape[2]
    bounds, luck = np.zeros(len(visits)), np.zeros((len(visits), visits.shape[1]))
    waiting = _Rows(np.empty((2, cases, room)), np.empty((2, cases), np.int64))
    rows = _Rows(np.empty((2, cases, room)), np.empty((2, cases), np.int64))
    values, spare = np.empty((cases, rates, room)), np.empty(2 * room)  # before sending, by the pool
    later = np.empty((cases, len(terms.laws), room))
    for i in range(len(visits)):
        path = _Path(paths.sizes[i], paths.bonuses[i], slots)
        for slot in range(slots - 1, -1, -1):
            first, kept = first_position(order, slot), first_position(order, slot + 1)
            end = first_position(order, slot + order.window + 1)
            for case in range(cases):
                waiting.values[end & 1, case, 0], waiting.lengths[end & 1, case] = 0.0, 1
            for position in range(end - 1, kept - 1, -1):
                _add_frame(order, terms, path, slot, position, waiting)
            for law in range(len(terms.laws)):
                for case in range(order.counts[kept % len(order.frame)]):
                    length = min(waiting.lengths[kept & 1, case], order.window * terms.limits[-1] + 1)
                    row, rows.lengths[kept & 1, case] = rows.values[kept & 1, case, :length], length
                    for pool in range(length):
                        row[pool] = waiting.values[kept & 1, case, pool]
                    if slot < slots - 1:
                        add_scaled(row, later[case, law], terms.discount)
                for position in range(kept - 1, first - 1, -1):
                    _add_frame(order, terms, path, slot, position, rows)
                for case in range(order.counts[first % len(order.frame)]):
                    row = rows.values[first & 1, case, : rows.lengths[first & 1, case]]
                    for rate in range(rates) if len(terms.laws) == 1 else range(law, law + 1):
                        _send(row, terms.limits[rate], terms.costs[rate], spare, values[case, rate])
            for case in range(order.counts[first % len(order.frame)]):
                toll = arrival_toll(order, paths.tolls[i], slot, case)
                _expect(terms.laws, values[case], rows.lengths[first & 1, case], toll, later[case])
            for policy in range(visits.shape[1]):
                own = visits[i, policy]
                case = own[slot].case
                met = values[case, :, min(own[slot].pool, rows.lengths[first & 1, case] - 1)]
                odds = terms.laws[own[slot - 1].rate % len(terms.laws)] if slot else terms.start
                luck[i, policy] = terms.discount * luck[i, policy] + met[own[slot].rate] - _mean(odds, met)
                luck[i, policy] += arrival_toll(order, paths.tolls[i], slot, int64(case))
        bounds[i] = _mean(terms.start, values[0, :, 0]) - arrival_toll(
            order, paths.tolls[i], int64(0), int64(0)
        )
    return bounds, luck


@kernel
def _add_frame(order: Order, terms: Terms, path: _Path, slot: int, position: int, rows: _Rows) -> None:
    """From the rows of the next position, those of this one: some of the packets go to its frame."""
    place, size, left = position % len(order.frame), path.sizes[position], due_slot(order, position) - slot
    each, bonus = terms.earns[place, left], path.bonuses[position]
    if left and slot < path.slots - 1:  # This slot's instalment
        each, bonus = each - terms.discount * terms.earns[place, left - 1], (1 - terms.discount) * bonus
    here, after = position & 1, 1 - (position & 1)
    for case in range(order.counts[place]):
        step = order.cases[place, case]
        held = 0 if step.blocked else size
        done = rows.values[after, step.done, : rows.lengths[after, step.done]]
        row = rows.values[here, case, : len(done) + held]
        rows.lengths[here, case] = len(row)
        if held:
            slide(rows.values[after, step.undone, : rows.lengths[after, step.undone]], held, each, row)
            raise_to(row[held:], done, held * each + bonus)
        else:
            for pool in range(len(row)):
                row[pool] = done[pool]


@kernel
def _send(row: np.ndarray, limit: int, cost: float, spare: np.ndarray, out: np.ndarray) -> None:
    """The value of each pool, to which up to `limit` packets are added at `cost` each."""
    limit = min(limit, len(row) - 1)
    slide(row, limit + 1, cost, spare[: len(row) + limit])
    for pool in range(len(row)):
        out[pool] = spare[np.uint64(pool + limit)] - cost * limit


@kernel
def _expect(laws: np.ndarray, values: np.ndarray, length: int, toll: float, out: np.ndarray) -> None:
    for law in range(len(laws)):
        for pool in range(length):
            out[law, pool] = -toll
        for rate in range(len(values)):
            if laws[law, rate]:
                add_scaled(out[law, :length], values[rate], laws[law, rate])


@kernel
def _mean(odds: np.ndarray, values: np.ndarray) -> float:
    total = 0.0
    for rate in range(len(odds)):
        total += odds[rate] * values[rate]
    return total
