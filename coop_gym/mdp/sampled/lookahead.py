"""The slots of a plan after its first: a dynamic programme over places in the line and random rates.

A plan goes down the line of `order.py`, and may give up any frame on the way. In each slot it has, for
every frame and case, a *row*: the value of reaching that frame with so many packets still allowed.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.lanes import int64
from .order import Order, due_slot, first_position
from .rows import larger, slide


class Lookahead(NamedTuple):
    """What every decision shares. Similar rates are merged into *levels*."""

    limits: np.ndarray  # (levels,)
    costs: np.ndarray  # (levels,): of one packet
    laws: np.ndarray  # (levels or 1, levels): of the next slot's level, times the discount
    earns: np.ndarray  # as in `Terms`
    bonuses: np.ndarray  # (positions,): what a frame's last packet earns on top
    ancestors: np.ndarray  # uint64 (period, window columns): masks over the columns
    survives: np.ndarray  # (window + 2,): a packet's chance, by the slots left after its first attempt
    # (period, window + 2, cases, levels, packets + 1): the rows of the first frame beyond a slot's
    # window, so many slots later
    beyond: np.ndarray


class Work(NamedTuple):
    """Frames are held by position, modulo the length of `sizes`."""

    sizes: np.ndarray  # (frames,): the packets that each holds now
    early: np.ndarray  # (frames,), by column: those that are sent before the plan begins
    live: np.ndarray  # bool (frames, cases): whether the plan can get there
    row_of: np.ndarray  # (frames, cases): a frame with nothing to send shares the next one's rows
    rows: np.ndarray  # (frames * cases, levels, packets + 1)
    lengths: np.ndarray  # (frames * cases,): of the first slot's rows
    values: np.ndarray  # (2, frames, cases, size + 1, levels): as a slot starts, by the packets left
    spare: np.ndarray  # (2, size + 1)


@kernel
def plan_beyond(
    order: Order, plan: Lookahead, work: Work, sizes: np.ndarray, horizon: int, mean: np.ndarray
) -> None:
    """Go back over a long line of frames, and average into `mean` what `plan.beyond` is in each period."""
    period, places, frames = len(order.starts), len(order.frame), len(work.sizes)
    draws, earliest = len(sizes) // places, order.window + 1
    for slot in range(earliest + draws * period + order.window + horizon, earliest - 1, -1):
        end = first_position(order, slot + order.window + 1)
        for position in range(first_position(order, slot), end):
            work.sizes[position % frames] = sizes[position % len(sizes)]
        for case in range(order.counts[end % places]):
            for level in range(len(plan.limits)):
                value = value_beyond(plan, slot % period, case, plan.laws[level % len(plan.laws)])
                for count in range(plan.limits[level] + 1):
                    plan.beyond[slot % period, 0, case, level, count] = value
        plan_slot(order, plan, work, slot, int64(0), plan.beyond.shape[4])
        for ahead in range(1, order.window + 2):
            position, phase = first_position(order, slot - ahead + order.window + 1), (slot - ahead) % period
            weight = (earliest <= slot - ahead < earliest + draws * period) / draws
            for case in range(order.counts[position % places]):
                for level in range(len(plan.limits)):
                    for count in range(plan.limits[level] + 1):
                        value = work.rows[work.row_of[position % frames, case], level, count]
                        plan.beyond[phase, ahead, case, level, count] = value
                        mean[phase, ahead, case, level, count] += weight * value


@kernel
def value_beyond(plan: Lookahead, phase: int, case: int, odds: np.ndarray) -> float:
    """The value of ending a slot with its whole window dealt with."""
    value = 0.0
    for level in range(len(odds)):
        value += odds[level] * plan.beyond[phase, 1, case, level, plan.limits[level]]
    return value


@kernel
def value_stops(order: Order, work: Work, where: tuple, odds: np.ndarray, stops: np.ndarray) -> None:
    """The value of ending a slot within a frame that outlives it, by the packets that it then holds."""
    slot, at, place, left, case = where
    if left <= order.cases[place, case].lag:
        case = order.cases[place, case].settled
    later, sendable = work.values[1 - (slot & 1), at, case], not order.cases[place, case].blocked
    for held in range(1, work.sizes[at] + 1):
        value = 0.0
        for level in range(len(odds)):
            value += odds[level] * later[np.uint64(held * sendable), level]
        stops[np.uint64(held)] = value


@kernel
def plan_slot(order: Order, plan: Lookahead, work: Work, now: int, ahead: int, reach: int) -> None:
    """The rows and values of the frames in the window of `now`, `ahead` slots later.

    A row is filled only at 0, and where the frames before it, and `reach` more packets, can leave it.
    """
    slot, frames, cases = now + ahead, len(work.sizes), work.live.shape[1]
    first, end = first_position(order, slot), first_position(order, now + order.window + 1)
    for position in range(first, end):
        reach += work.sizes[position % frames]
    at, phase = end % frames, now % len(order.starts)
    for case in range(order.counts[end % len(order.frame)]):
        work.row_of[at, case] = number = at * cases + case
        for level in range(len(plan.limits) * work.live[at, case]):
            row, known = work.rows[number, level], plan.beyond[phase, ahead, case, level]
            row[0] = known[0]
            for count in range(max(plan.limits[level] - reach, 0), plan.limits[level] + 1):
                row[np.uint64(count)] = known[np.uint64(count)]
    for position in range(end - 1, first - 1, -1):
        after, at, place = at, position % frames, position % len(order.frame)
        left, reach = due_slot(order, position) - slot, reach - work.sizes[at]
        for case in range(order.counts[place]):
            step = order.cases[place, case]
            if work.live[at, case] and (step.blocked or not work.sizes[at]):
                work.row_of[at, case] = number = work.row_of[after, step.done]
                for level in range(len(plan.limits) * step.blocked):
                    work.values[slot & 1, at, case, 0, level] = work.rows[number, level, plan.limits[level]]
            elif work.live[at, case]:
                work.row_of[at, case] = at * cases + case
                _plan_frame(order, plan, work, (slot, at, place, left, case), after, reach)


@kernel
def _plan_frame(order: Order, plan: Lookahead, work: Work, where: tuple, after: int, reach: int) -> None:
    """In one slot the plan stops within a frame, gives it up, or sends all of it and goes on."""
    slot, at, place, left, case = where
    step, size, bonus, stops = order.cases[place, case], work.sizes[at], plan.bonuses[place], work.spare[0]
    values, own = work.values[slot & 1, at, case], work.row_of[at, case]
    # The chance that it arrives: if all of it is sent now, and if all was sent a slot ago.
    late, early, delay = 1.0, 1.0, plan.survives[left] / plan.survives[left + 1]
    if plan.survives[left] < 1:
        late, early = plan.survives[left] ** size, plan.survives[left + 1] ** size
    for level in range(len(plan.limits)):
        limit, each = plan.limits[level], plan.earns[place, left] - plan.costs[level]
        row, done = work.rows[own, level], work.rows[work.row_of[after, step.done], level]
        undone = work.rows[work.row_of[after, step.undone], level]
        failed = work.rows[work.row_of[after, step.failed], level]
        if not left:  # Stopping within a frame that is due gives it up.
            for held in range(1, size + 1):
                stops[np.uint64(held)] = undone[0]
        elif level == 0 or len(plan.laws) > 1:
            value_stops(order, work, where, plan.laws[level], stops)
        best = -np.inf
        for count in range(min(size, limit + 1)):
            best = larger(best, count * each + stops[np.uint64(size - count)])
            row[np.uint64(count)] = larger(best, undone[np.uint64(count)])
        whole = size * each + late * bonus
        for count in range(np.uint64(max(limit - reach, size)), np.uint64(limit + 1)):
            room = count - np.uint64(size)
            onward = whole + late * done[room] + (1 - late) * failed[room]
            row[count] = larger(larger(best, undone[count]), onward)
        # The same from within the frame, with the whole slot.
        if size > limit:
            slide(stops[1 : size + 1], limit + 1, each, work.spare[1, :size])
        best, chance = -np.inf, early
        for held in range(1, size + 1):
            best = larger(best + each, stops[np.uint64(held)]) if size <= limit else work.spare[1, held - 1]
            value = larger(best, undone[np.uint64(limit)])
            if held <= limit:
                room, chance = np.uint64(limit - held), chance * delay
                value = larger(
                    value, held * each + chance * (bonus + done[room]) + (1 - chance) * failed[room]
                )
            values[np.uint64(held), level] = value
