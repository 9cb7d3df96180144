"""The knapsack's optimum without each user in turn, for all users in one pass.

Without a user, the others revise the relaxation's award within the room that it leaves. So one Pareto
front of revisions, kept for every size of room at once, answers for all. That front also holds revisions
of the absent user itself. Where the best is one of those, it says nothing, and the user needs a knapsack
of its own. That happens only near the margin.
"""

import numpy as np

from .._kernels.jit import allocating_kernel
from .knapsack import CAPACITY, Offers, list_offers, order_revisions, relax

_LONGEST_FRONT = 2**15  # Past this it gives up, so that every answer is exact.
_ROUNDING = 1e-12  # of a slot's price. Alike users reach one point by many sums, which differ by less.


def best_without(bids: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(networks, users): the highest total bid of the other users, or NaN where it was not found.

    `bids` is (networks, users, counts), and 0 for no packets.
    """
    _, users, width = bids.shape
    return _best_without(Offers.blank(users, width), bids, np.arange(users + 1) * width, shares)


@allocating_kernel
def _best_without(offers: Offers, bids: np.ndarray, starts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    networks, users = shares.shape
    totals, held = np.empty((networks, users)), np.empty(users)
    for i in range(networks):
        list_offers(offers, bids[i].ravel(), starts, shares[i])
        price = relax(offers)
        gains = _gains_without(offers, price) if price > 0 else np.zeros(users)
        for user in range(users):
            held[user] = bids[i, user, offers.held[user]]
        total = held.sum()
        for user in range(users):
            totals[i, user] = total - held[user] + gains[user]
    return totals


@allocating_kernel
def _gains_without(offers: Offers, price: float) -> np.ndarray:
    """What the others gain over the relaxation's award, for each absent user."""
    order_revisions(offers, price)
    up, down, taken = offers.margins[0], offers.margins[1], offers.held * offers.shares
    absent = np.argsort(taken, kind="mergesort")
    rooms = CAPACITY - taken.sum() + taken[absent]
    best, found = np.zeros(len(rooms)), np.zeros(len(rooms), np.int64)
    # Rows of (share, gain, revision). A revision is an earlier one and the user that it also moves.
    front, revisions, floor = np.zeros((1, 3)), [(0, -1)], -price * rooms[-1]
    for stage, user in enumerate(offers.order):
        before, held = front, offers.held[user]
        for count in range(offers.most[user] + 1):
            share = (count - held) * offers.shares[user]
            gain = offers.bid[user, count] - offers.bid[user, held]
            if count != held and gain - price * share > floor:
                front = _merged(front, before, share, gain, price, floor)
        if front is before:
            continue
        for point in front:
            if point[2] < 0:
                revisions.append((~int(point[2]), user))
                point[2] = len(revisions) - 1
        at, floor = -1, np.inf
        for k, room in enumerate(rooms):
            while at + 1 < len(front) and front[at + 1, 0] <= room:
                at += 1
            if at >= 0 and front[at, 1] > best[k]:
                best[k], found[k] = front[at, 1], front[at, 2]
            floor = min(floor, best[k] - price * room)
        front = _hopeful(front, rooms, best, up[stage], min(down[stage], 2 * price))
        if not 0 < len(front) <= _LONGEST_FRONT:
            break
    gains = np.full(len(rooms), np.nan)
    for k, user in enumerate(absent):
        revision = found[k]
        while revision and revisions[revision][1] != user:
            revision = revisions[revision][0]
        if revision == 0 and len(front) <= _LONGEST_FRONT:
            gains[user] = best[k]
    return gains


@allocating_kernel
def _merged(
    front: np.ndarray, before: np.ndarray, share: float, gain: float, price: float, floor: float
) -> np.ndarray:
    """The Pareto front of `front` and of `before` after a move, less what cannot reach `floor` at `price`.

    A moved point has the complement of the revision that it came from.
    """
    merged = np.empty((len(front) + len(before), 3))
    size, i, j, highest = 0, 0, 0, -np.inf
    while i < len(front) or j < len(before):
        if j == len(before) or (i < len(front) and front[i, 0] <= before[j, 0] + share):
            point = front[i, 0], front[i, 1], front[i, 2]
            i += 1
        else:
            point = before[j, 0] + share, before[j, 1] + gain, -1 - before[j, 2]
            j += 1
        merged[size, 0], merged[size, 1], merged[size, 2] = point
        if point[1] > highest + _ROUNDING * price:
            size += point[1] - price * point[0] > floor
            highest = point[1]
    return merged[:size]


@allocating_kernel
def _hopeful(front: np.ndarray, rooms: np.ndarray, best: np.ndarray, up: float, down: float) -> np.ndarray:
    """The points that could still beat the `best` of some room, by filling it or by shrinking into it."""
    to_fill = np.full(len(rooms) + 1, np.inf)
    for k in range(len(rooms) - 1, -1, -1):
        to_fill[k] = min(to_fill[k + 1], best[k] - up * rooms[k])
    size, k, to_shrink = 0, 0, np.inf
    for i in range(len(front)):
        share, gain, revision = front[i, 0], front[i, 1], front[i, 2]
        while k < len(rooms) and rooms[k] < share:
            to_shrink = min(to_shrink, best[k] - down * rooms[k])
            k += 1
        front[size, 0], front[size, 1], front[size, 2] = share, gain, revision
        size += gain - up * share > to_fill[k] or gain - down * share > to_shrink
    return front[:size]
