"""The auction's multiple-choice knapsack.

The linear relaxation gives a price and a feasible award. A dynamic programme then revises that
award one user at a time, those nearest the margin first. It keeps the Pareto front of (share,
bid), less every point whose own relaxation cannot beat the best award so far.

The answer is exact unless a front outgrows its room, which three users with up to 45 counts each
cannot cause. Then the least promising points go, and the most that they could have gained is
reported as the error. So the work for each user has a ceiling.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel, kernel
from .._kernels.lanes import int64
from ..errors import InputError

LONGEST_FRONT, SHORTEST_FRONT = 2048, 64
CAPACITY = 1 + 5e-13  # a slot that is exactly full must fit, however its sum rounds
_TIE = 1e-13  # each packet is charged this much of the largest bid, so that ties go to fewer

_POINT = np.dtype(
    [
        ("share", np.float64),
        ("gain", np.float64),  # over the relaxation's award
        ("hope", np.float64),  # the most that `gain` can become
        ("parent", np.int32),  # in the front before
        ("count", np.int32),
    ]
)
_BEST = np.dtype([("gain", np.float64), ("stage", np.int32), ("parent", np.int32), ("count", np.int32)])


class Award(NamedTuple):
    counts: np.ndarray  # int64 (networks, users)
    error: np.ndarray  # (networks,): the optimum's total bid is at most this much higher


class Offers(NamedTuple):
    """One network, and the room to work on it: allocating that for each would take most of the time."""

    shares: np.ndarray  # (users,), of one packet
    most: np.ndarray  # (users,): the highest count on offer
    bid: np.ndarray  # (users, counts); -inf unless the count outbids every smaller one
    held: np.ndarray  # (users,): the count that the relaxation awards
    up: np.ndarray  # (users,): the best gain per share from taking more than that
    down: np.ndarray  # (users,): the least loss per share from taking less
    hull: np.ndarray  # (users, counts), with `slopes`: see `push_corner`
    slopes: np.ndarray
    order: np.ndarray  # (users,), and `margins` (2, users): see `order_revisions`
    margins: np.ndarray
    keys: np.ndarray  # with `tree`: see `_enter`
    tree: np.ndarray

    @classmethod
    def blank(cls, users: int, width: int, front: int = 0) -> "Offers":
        (shares, up, down), (most, held, order) = np.empty((3, users)), np.empty((3, users), np.int64)
        (bid, slopes), hull = np.empty((2, users, width + 1)), np.zeros((users, width + 1), np.int64)
        keys = np.zeros(max(users, 2 * front))
        tree = np.zeros(2 * len(keys), np.int64)
        return cls(shares, most, bid, held, up, down, hull, slopes, order, np.empty((2, users)), keys, tree)


def award_packets(bids: list[np.ndarray], packet_shares: np.ndarray) -> np.ndarray:
    """Packet counts (networks, users) with the highest total bid whose shares sum to at most 1.

    `bids[user]` is (networks, counts), -inf where infeasible. `packet_shares` is (networks, users).
    """
    return solve_knapsack(bids, packet_shares).counts


def solve_knapsack(bids: list[np.ndarray], packet_shares: np.ndarray, front: int | None = None) -> Award:
    """`award_packets`, with a bound on each network's error: 0 where the award is optimal.

    >>> import numpy as np
    >>> bids = [np.array([[0, 5, 6]]), np.array([[0, 4, 7]])]  # of two users, for 0, 1 and 2 packets
    >>> packets, error = solve_knapsack(bids, np.array([[0.5, 0.5]]))  # Two packets fit.
    >>> packets.tolist(), error.tolist()
    ([[1, 1]], [0.0])
    """
    table = np.concatenate(bids, axis=1, dtype=float)
    starts = np.cumsum([0, *(own.shape[1] for own in bids)])
    shares = np.ascontiguousarray(packet_shares, float)
    if shares.shape != (len(table), len(bids)) or not (shares >= 0).all():
        raise InputError("the auction needs one packet share, 0 or more, for each network and user")
    if not (table.max(initial=0) < np.inf and np.isfinite(table[:, starts[:-1]]).all()):
        raise InputError("a bid must be a number or -inf, and the bid for no packets must be a number")
    # Past 30 users the relaxation is already close, and a long front would cost far more than it gains.
    front = front or max(int(LONGEST_FRONT * min(30 / len(bids), 1) ** 2), SHORTEST_FRONT)
    offers = Offers.blank(len(bids), np.diff(starts).max(), front)
    room = np.empty((len(bids) + 1, front), _POINT), np.empty(2 * front, _POINT), np.zeros(1, _BEST)
    award = Award(np.empty(shares.shape, np.int64), np.zeros(len(shares)))
    _award_all(offers, np.ascontiguousarray(table), starts, shares, room, award)
    return award


@kernel
def _award_all(
    offers: Offers, table: np.ndarray, starts: np.ndarray, shares: np.ndarray, room: tuple, award: Award
) -> None:
    fronts, merged, best = room
    for i in range(len(shares)):
        list_offers(offers, table[i], starts, shares[i])
        price = relax(offers)
        for user in range(len(offers.held)):
            award.counts[i, user] = offers.held[user]
        if price > 0:
            award.error[i] = _revise(offers, price, fronts, merged, best[0], award.counts[i])


@inline_kernel
def list_offers(offers: Offers, bids: np.ndarray, starts: np.ndarray, shares: np.ndarray) -> None:
    largest = 0.0
    for user in range(len(shares)):
        for at in range(np.uint64(starts[user]), np.uint64(starts[user + 1])):
            if bids[at] > -np.inf and abs(bids[at]) > largest:
                largest = abs(bids[at])
    for user, share in enumerate(shares):
        own, listed, most, highest = bids[starts[user] : starts[user + 1]], offers.bid[user], 0, 0.0
        listed[0] = 0.0
        for count in range(1, len(own) if share else 0):
            if count * share > CAPACITY:
                break
            bid = own[count] - own[0] - _TIE * largest * count
            listed[count] = bid if bid > highest else -np.inf
            most, highest = (count, bid) if bid > highest else (most, highest)
        offers.shares[user], offers.most[user] = share, most


@kernel
def _enter(keys: np.ndarray, tree: np.ndarray, size: int, number: int, key: float) -> int:
    """Set one of `size` keys in a tournament. Once all are set, returns the first of the lowest."""
    node, keys[number] = size + number, key
    tree[node] = number
    while node > 1:
        rival, node = tree[node ^ 1], node >> 1
        if keys[rival] < keys[number] or (keys[rival] == keys[number] and rival < number):
            number = rival
        tree[node] = number
    return number


@inline_kernel
def push_corner(bids: np.ndarray, count: int, corners: np.ndarray, slopes: np.ndarray, top: int) -> int:
    """Extend the hull `corners[: top + 1]` by a higher count. Returns the new top.

    The hull is the rising, concave part of a user's bids: the counts that some price makes best.
    `corners[0]` is 0, and `slopes[k]` is the gain per packet on the way to corner k.
    """
    if bids[count] <= bids[corners[top]]:
        return top
    while True:
        slope = (bids[count] - bids[corners[top]]) / (count - corners[top])
        if top == 0 or slope < slopes[top]:
            corners[top + 1], slopes[top + 1] = count, slope
            return top + 1
        top -= 1


@inline_kernel
def relax(offers: Offers) -> float:
    """Award hull segments, steepest first. Returns the worth of the first that does not fit, or 0."""
    users, hull, slopes = len(offers.shares), offers.hull, offers.slopes
    reached = offers.order  # each user's corner; the order itself is written later
    user, used = 0, 0.0
    for each, share in enumerate(offers.shares):
        top = reached[each] = int64(0)
        for count in range(1, offers.most[each] + 1):
            top = push_corner(offers.bid[each], count, hull[each], slopes[each], top)
        slopes[each, top + 1], offers.down[each] = 0.0, np.inf
        offers.up[each] = slopes[each, 1] / share if top else 0.0
        user = _enter(offers.keys, offers.tree, users, each, -offers.up[each])
    while offers.up[user] > 0:
        corner, share = reached[user] + 1, offers.shares[user]
        used += (hull[user, corner] - hull[user, corner - 1]) * share
        if used > CAPACITY:
            break
        reached[user], offers.down[user] = corner, offers.up[user]
        offers.up[user] = slopes[user, corner + 1] / share
        user = _enter(offers.keys, offers.tree, users, user, -offers.up[user])
    for each in range(users):
        offers.held[each] = hull[each, reached[each]]
    return offers.up[user]


@inline_kernel
def order_revisions(offers: Offers, price: float) -> None:
    """List the users, nearest the margin first, and the extremes of `up` and `down` after each."""
    users, user = len(offers.order), 0
    for each in range(users):
        distance = min(price - offers.up[each], offers.down[each] - price)
        user = _enter(offers.keys, offers.tree, users, each, distance)
    for stage in range(users):
        offers.order[stage] = user
        user = _enter(offers.keys, offers.tree, users, user, np.inf)
    up, down = 0.0, np.inf
    for stage in range(users - 1, -1, -1):
        offers.margins[0, stage], offers.margins[1, stage], user = up, down, offers.order[stage]
        up, down = max(up, offers.up[user]), min(down, offers.down[user])


@inline_kernel
def _revise(
    offers: Offers, price: float, fronts: np.ndarray, merged: np.ndarray, best: np.record, counts: np.ndarray
) -> float:
    """Turn the relaxation's `counts` into the best award. Returns the bound on its error."""
    order_revisions(offers, price)
    used = 0.0
    for user, share in enumerate(offers.shares):
        used += counts[user] * share
    fronts[0, 0].share, fronts[0, 0].gain = used, 0.0
    best.gain, best.stage = 0.0, -1
    size, dropped = 1, 0.0
    for stage, user in enumerate(offers.order):
        before, after, held = fronts[stage, :size], fronts[stage + 1], offers.held[user]
        size, margins = 0, (offers.margins[0, stage], offers.margins[1, stage])
        for count in range(offers.most[user] + 1):
            share = (count - held) * offers.shares[user]
            gain = offers.bid[user, count] - offers.bid[user, held]
            if gain + price * (CAPACITY - used - share) > best.gain:
                move = (stage, count, share, gain)
                size = _merge(after[:size], before, move, margins, best, merged)
                size, hope = _keep_best(offers, merged[:size], after)
                dropped = max(dropped, hope)
        if size == 0:
            break
    parent, count = best.parent, best.count
    for stage in range(best.stage, -1, -1):
        counts[offers.order[stage]] = count
        parent, count = fronts[stage, parent].parent, fronts[stage, parent].count
    return max(dropped - best.gain, 0.0)


@inline_kernel
def _merge(
    front: np.ndarray, before: np.ndarray, move: tuple, margins: tuple, best: np.record, merged: np.ndarray
) -> int:
    """Merge `front` with the points of `before` after one user's move. Both ascend in share."""
    (stage, count, extra_share, extra_gain), (up, down) = move, margins
    size, i, j, highest = 0, 0, 0, -np.inf
    while i < len(front) or j < len(before):
        point = merged[size]
        if j == len(before) or (i < len(front) and front[i].share <= before[j].share + extra_share):
            merged[size] = front[i]
            i += 1
        else:
            point.share, point.gain = before[j].share + extra_share, before[j].gain + extra_gain
            point.parent, point.count = j, count
            room = CAPACITY - point.share
            point.hope = point.gain + room * (up if room >= 0 else down)
            if room >= 0 and point.gain > best.gain:
                best.gain, best.stage, best.parent, best.count = point.gain, stage, j, count
            j += 1
        size += point.gain > highest and point.hope > best.gain
        highest = max(highest, point.gain)
    return size


@inline_kernel
def _keep_best(offers: Offers, points: np.ndarray, front: np.ndarray) -> tuple[int, float]:
    """Copy the most hopeful points that fit. Returns how many, and the highest hope left out."""
    cut, lowest = -np.inf, 0
    if len(points) > len(front):
        for i, point in enumerate(points):
            lowest = _enter(offers.keys, offers.tree, len(points), i, point.hope)
        for _ in range(len(points) - len(front)):
            cut, lowest = points[lowest].hope, _enter(offers.keys, offers.tree, len(points), lowest, np.inf)
    size = 0
    for point in points:
        if point.hope > cut:
            front[size] = point
            size += 1
    return size, cut
