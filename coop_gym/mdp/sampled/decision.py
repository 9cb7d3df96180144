"""The first slot of a plan, which is the one carried out: its bids, and the schedule behind each.

Here a row is for exactly so many packets, and before paying for them. It uses the rows of level 0.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.lanes import int64
from .lookahead import Lookahead, Work, plan_slot, value_beyond, value_stops
from .order import Order, due_slot, first_position
from .rows import larger, slide


class Decisions(NamedTuple):
    """A batch. Either `bids` or `schedules` is empty, and the other is filled."""

    states: np.ndarray
    cases: np.ndarray
    odds: np.ndarray  # (n, levels): of the next slot's level, times the discount
    limits: np.ndarray
    costs: np.ndarray  # of a packet
    counts: np.ndarray  # the packets to send; -1 for the number that is best at the cost
    bids: np.ndarray
    schedules: np.ndarray


@kernel
def decide(order: Order, plan: Lookahead, work: Work, batch: Decisions) -> None:
    """Each decision compares the plan that keeps to the line with one that first lets some frames jump it."""
    for i in range(len(batch.states)):
        if not len(batch.bids) and not (batch.limits[i] and batch.counts[i]):
            continue
        now, best = batch.states[i, 0] % len(order.starts), -np.inf
        for jumps in range(2):
            for k in range(len(work.early)):
                work.early[k] = 0
            sent, earned = _jump_line(order, plan, work, batch, i) if jumps else (0, 0.0)
            if jumps and not sent:
                break
            _take_buffer(order, work, now, batch.states[i], batch.cases[i])
            for ahead in range(order.window, 0, -1):
                plan_slot(order, plan, work, now, ahead, int64(0))
            _plan_first_slot(order, plan, work, now, batch.odds[i], batch.limits[i] - sent)
            number, chosen = work.row_of[first_position(order, now) % len(work.sizes), batch.cases[i]], -1
            for count in range(sent, sent + work.lengths[number]):
                bid = earned + work.rows[number, 0, count - sent]
                if len(batch.bids):
                    batch.bids[i, count] = larger(batch.bids[i, count], bid)
                elif batch.counts[i] in (-1, count) and bid - count * batch.costs[i] > best:
                    chosen, best = count, bid - count * batch.costs[i]
            if chosen >= 0:
                start = now, batch.cases[i], chosen - sent
                _trace(order, plan, work, start, batch.odds[i], batch.schedules[i])


@kernel
def _jump_line(order: Order, plan: Lookahead, work: Work, batch: Decisions, i: int) -> tuple[int, float]:
    """Note in `work.early` packets to send ahead of less valuable ones, which a plan could only give up.

    They run from the first frame that is ready and worth more than one before it, for as long as pays.
    Returns their number and utility.
    """
    if plan.survives[0] < 1:  # Those that failed would be missed by the plan.
        return 0, 0.0
    state, now = batch.states[i], batch.states[i, 0] % len(order.starts)
    first, waiting, least = first_position(order, now), np.uint64(0), np.inf
    sent, earned, kept, kept_sent, kept_earned = 0, 0.0, 0, 0, 0.0
    for k in range(first_position(order, now + order.window + 1) - first):
        held, place = state[1 + k], (first + k) % len(order.frame)
        if held <= 0:
            continue
        each, bonus = plan.earns[place, 0], plan.bonuses[place]
        if not plan.ancestors[now, k] & waiting and (sent or each + bonus / held > least):
            work.early[k] = count = min(held, batch.limits[i] - sent)
            sent, earned = sent + count, earned + count * each + bonus * (count == held)
            if earned - kept_earned > (sent - kept_sent) * batch.costs[i]:
                kept, kept_sent, kept_earned = k + 1, sent, earned
        waiting |= np.uint64(work.early[k] < held) << np.uint64(k)
        least = min(least, each + bonus / held)
    for k in range(kept, len(work.early)):
        work.early[k] = 0
    return kept_sent, kept_earned


@kernel
def _take_buffer(order: Order, work: Work, now: int, state: np.ndarray, case: int) -> None:
    """Note each frame's packets, and the cases that a plan can reach."""
    first, frames = first_position(order, now), len(work.sizes)
    for other in range(work.live.shape[1]):
        work.live[first % frames, other] = other == case
    for position in range(first, first_position(order, now + order.window + 1)):
        at, after, place = position % frames, (position + 1) % frames, position % len(order.frame)
        work.sizes[at] = max(state[1 + position - first], 0) - work.early[position - first]
        for case in range(work.live.shape[1]):
            work.live[after, case] = False
            work.live[at, order.cases[place, case].settled] |= work.live[at, case]
        for case in range(order.counts[place]):
            if work.live[at, case]:
                step = order.cases[place, case]
                work.live[after, step.done] = True
                work.live[after, step.undone] |= work.sizes[at] > 0
                work.live[after, step.failed] |= work.sizes[at] > 0


@kernel
def _plan_first_slot(
    order: Order, plan: Lookahead, work: Work, now: int, odds: np.ndarray, limit: int
) -> None:
    frames, cases, end = len(work.sizes), work.live.shape[1], first_position(order, now + order.window + 1)
    for case in range(order.counts[end % len(order.frame)]):
        work.row_of[end % frames, case] = number = end % frames * cases + case
        work.rows[number, 0, 0], work.lengths[number] = value_beyond(plan, now, case, odds), 1
    for position in range(end - 1, first_position(order, now) - 1, -1):
        at, after, place = position % frames, (position + 1) % frames, position % len(order.frame)
        size, left, stops = work.sizes[at], due_slot(order, position) - now, work.spare[0]
        for case in range(order.counts[place]):
            step = order.cases[place, case]
            done, undone = work.row_of[after, step.done], work.row_of[after, step.undone]
            work.row_of[at, case] = number = done if step.blocked or not size else at * cases + case
            if step.blocked or not size or not work.live[at, case]:
                continue
            work.lengths[number] = min(work.lengths[done] + size, limit + 1)
            row, each = work.rows[number, 0, : work.lengths[number]], plan.earns[place, left]
            slide(work.rows[undone, 0, : work.lengths[undone]], size, each, row)
            if left:
                value_stops(order, work, (now, at, place, left, case), odds, stops)
                for count in range(min(size, len(row))):
                    row[count] = larger(row[count], count * each + stops[size - count])
            frame = place, left, size, done, work.row_of[after, step.failed]
            chance = plan.survives[left] ** size
            for count in range(size, len(row)):
                row[count] = larger(row[count], _whole(plan, work, frame, chance, count - size))


@kernel
def _whole(plan: Lookahead, work: Work, frame: tuple, chance: float, more: int) -> float:
    """The bid for all of a frame, which arrives by `chance`, and `more` packets after it."""
    place, left, size, done, failed = frame
    arrives = plan.bonuses[place] + work.rows[done, 0, more]
    fails = work.rows[failed, 0, min(more, work.lengths[failed] - 1)]
    return size * plan.earns[place, left] + chance * arrives + (1 - chance) * fails


@kernel
def _trace(
    order: Order, plan: Lookahead, work: Work, start: tuple, odds: np.ndarray, schedule: np.ndarray
) -> None:
    """Write the schedule behind a bid. Ties go to the earlier frames."""
    now, case, count = start
    first, frames = first_position(order, now), len(work.sizes)
    for position in range(first, first_position(order, now + order.window + 1)):
        at, after, place = position % frames, (position + 1) % frames, position % len(order.frame)
        size, left, step = work.sizes[at], due_slot(order, position) - now, order.cases[place, case]
        schedule[position - first] = work.early[position - first]
        if step.blocked or not size or not count:
            case = int64(step.done)
            continue
        best, sent, undone = -np.inf, min(size, count), work.row_of[after, step.undone]
        if count >= size:
            frame = place, left, size, work.row_of[after, step.done], work.row_of[after, step.failed]
            best = _whole(plan, work, frame, plan.survives[left] ** size, count - size)
        elif left:
            value_stops(order, work, (now, at, place, left, case), odds, work.spare[0])
            best = count * plan.earns[place, left] + work.spare[0, size - count]
        for part in range(min(size - 1, count), max(count - work.lengths[undone], -1), -1):
            value = part * plan.earns[place, left] + work.rows[undone, 0, count - part]
            if value > best:
                best, sent = value, part
        schedule[position - first] += sent
        count -= sent
        case = int64(step.done if sent == size else step.undone)
