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

from .._kernels.jit import allocating_kernel, kernel
from ..errors import InputError
from .knapsack_hull import push_corner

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
    """One network."""

    shares: np.ndarray  # (users,), of one packet
    most: np.ndarray  # (users,): the highest count on offer
    bid: np.ndarray  # (users, counts); -inf unless the count outbids every smaller one
    held: np.ndarray  # (users,): the count that the relaxation awards
    up: np.ndarray  # (users,): the best gain per share from taking more than that
    down: np.ndarray  # (users,): the least loss per share from taking less


def award_packets(bids: list[np.ndarray], packet_shares: np.ndarray) -> np.ndarray:
    """Packet counts (networks, users) with the highest total bid whose shares sum to at most 1.

    `bids[user]` is (networks, counts), -inf where infeasible. `packet_shares` is (networks, users).
    """
    return solve_knapsack(bids, packet_shares).counts


def solve_knapsack(bids: list[np.ndarray], packet_shares: np.ndarray, front: int | None = None) -> Award:
    """`award_packets`, with a bound on each network's error: 0 where the award is optimal."""
    table = np.concatenate(bids, axis=1, dtype=float)
    starts = np.cumsum([0, *(own.shape[1] for own in bids)])
    shares = np.ascontiguousarray(packet_shares, float)
    if shares.shape != (len(table), len(bids)) or not (shares >= 0).all():
        raise InputError("the auction needs one packet share, 0 or more, for each network and user")
    if not ((table < np.inf).all() and np.isfinite(table[:, starts[:-1]]).all()):
        raise InputError("a bid must be a number or -inf, and the bid for no packets must be a number")
    # Past 30 users the relaxation is already close, and a long front would cost far more than it gains.
    front = front or max(int(LONGEST_FRONT * min(30 / len(bids), 1) ** 2), SHORTEST_FRONT)
    return Award(*_award_all(np.ascontiguousarray(table), starts, shares, np.diff(starts).max(), front))


@allocating_kernel
def _award_all(
    table: np.ndarray, starts: np.ndarray, shares: np.ndarray, width: int, front: int
) -> tuple[np.ndarray, np.ndarray]:
    networks, users = shares.shape
    offers, hull, slopes = blank_offers(users, width)
    fronts, merged = np.empty((users + 1, front), _POINT), np.empty(2 * front, _POINT)
    counts, error = np.zeros((networks, users), np.int64), np.zeros(networks)
    best = np.zeros(networks, _BEST)
    for i in range(networks):
        for user in range(users):
            offers.shares[user] = shares[i, user]
        list_offers(offers, table[i], starts)
        price = relax(offers, hull, slopes)
        for user in range(users):
            counts[i, user] = offers.held[user]
        if price > 0:
            error[i] = _revise(offers, price, fronts, merged, best[i], counts[i])
    return counts, error


@allocating_kernel
def blank_offers(users: int, width: int) -> tuple[Offers, np.ndarray, np.ndarray]:
    """With room for the hulls and slopes that `relax` works in."""
    shape, most, held = (users, width), np.empty(users, np.int64), np.empty(users, np.int64)
    offers = Offers(np.empty(users), most, np.empty(shape), held, np.empty(users), np.empty(users))
    return offers, np.zeros(shape, np.int64), np.empty(shape)


@kernel
def list_offers(offers: Offers, bids: np.ndarray, starts: np.ndarray) -> None:
    charge = 0.0
    for bid in bids:
        charge = max(charge, _TIE * abs(bid) if bid > -np.inf else 0.0)
    for user, share in enumerate(offers.shares):
        offers.most[user], offers.bid[user, 0] = 0, 0.0
        for count in range(1, starts[user + 1] - starts[user]):
            if share == 0 or count * share > CAPACITY:
                break
            bid = bids[starts[user] + count] - bids[starts[user]] - charge * count
            offers.bid[user, count] = -np.inf
            if bid > offers.bid[user, offers.most[user]]:
                offers.most[user], offers.bid[user, count] = count, bid


@allocating_kernel
def relax(offers: Offers, hull: np.ndarray, slopes: np.ndarray) -> float:
    """Award hull segments, steepest first. Returns the worth of the first that does not fit, or 0."""
    users = len(offers.shares)
    owner, keys = np.empty(hull.size, np.int64), np.empty(hull.size)
    tops, reached = np.zeros(users, np.int64), np.zeros(users, np.int64)
    segments = 0
    for user, share in enumerate(offers.shares):
        for count in range(1, offers.most[user] + 1):
            tops[user] = push_corner(offers.bid[user], count, hull[user], slopes[user], tops[user])
        for corner in range(1, tops[user] + 1):
            owner[segments], keys[segments] = user, -slopes[user, corner] / share
            segments += 1
    price, used = 0.0, 0.0
    for segment in np.argsort(keys[:segments], kind="mergesort"):
        user = owner[segment]
        used += (hull[user, reached[user] + 1] - hull[user, reached[user]]) * offers.shares[user]
        if used > CAPACITY:
            price = -keys[segment]
            break
        reached[user] += 1
    for user in range(users):
        corner = reached[user]
        offers.held[user] = hull[user, corner]
        offers.down[user] = slopes[user, corner] / offers.shares[user] if corner else np.inf
        offers.up[user] = slopes[user, corner + 1] / offers.shares[user] if corner < tops[user] else 0.0
    return price


@allocating_kernel
def revision_order(offers: Offers, price: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The users, nearest the margin first, and the extremes of `up` and `down` over those after each."""
    order = np.argsort(np.minimum(price - offers.up, offers.down - price), kind="mergesort")
    up, down = np.zeros(len(order)), np.full(len(order), np.inf)
    for stage in range(len(order) - 1, 0, -1):
        up[stage - 1] = max(up[stage], offers.up[order[stage]])
        down[stage - 1] = min(down[stage], offers.down[order[stage]])
    return order, up, down


@allocating_kernel
def _revise(
    offers: Offers, price: float, fronts: np.ndarray, merged: np.ndarray, best: np.record, counts: np.ndarray
) -> float:
    """Turn the relaxation's `counts` into the best award. Returns the bound on its error."""
    order, up, down = revision_order(offers, price)
    used = 0.0
    for user, share in enumerate(offers.shares):
        used += counts[user] * share
    fronts[0, 0].share, fronts[0, 0].gain = used, 0.0
    best.gain, best.stage = 0.0, -1
    size, dropped = 1, 0.0
    for stage, user in enumerate(order):
        before, after, held = fronts[stage, :size], fronts[stage + 1], offers.held[user]
        size = 0
        for count in range(offers.most[user] + 1):
            share = (count - held) * offers.shares[user]
            gain = offers.bid[user, count] - offers.bid[user, held]
            if gain + price * (CAPACITY - used - share) > best.gain:
                move = (stage, count, share, gain)
                size = _merge(after[:size], before, move, (up[stage], down[stage]), best, merged)
                size, hope = _keep_best(merged[:size], after)
                dropped = max(dropped, hope)
        if size == 0:
            break
    parent, count = best.parent, best.count
    for stage in range(best.stage, -1, -1):
        counts[order[stage]] = count
        parent, count = fronts[stage, parent].parent, fronts[stage, parent].count
    return max(dropped - best.gain, 0.0)


@kernel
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


@allocating_kernel
def _keep_best(points: np.ndarray, front: np.ndarray) -> tuple[int, float]:
    """Copy the most hopeful points that fit. Returns how many, and the highest hope left out."""
    cut = -np.inf
    if len(points) > len(front):
        hopes = np.empty(len(points))
        for i, point in enumerate(points):
            hopes[i] = point.hope
        # np.partition would double the time that this module takes to compile.
        cut = hopes[np.argsort(hopes, kind="mergesort")[len(points) - len(front) - 1]]
    size = 0
    for point in points:
        if point.hope > cut:
            front[size] = point
            size += 1
    return size, cut
