"""The auction for users that bid a worth for each packet of each frame, and what each then owes."""

import numpy as np

from .._kernels.jit import kernel
from .knapsack import CAPACITY, award_packets
from .knapsack_without import best_without

FEW_USERS = 8  # for whom a knapsack each is as quick as `best_without`


def auction_by_worth(
    worth: np.ndarray, held: np.ndarray, shares: np.ndarray, charged: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The packets that each user wins, in priority order, and what that costs the others by their bids.

    `worth` and `held` are (networks, users, frames), and `shares`, of one packet, (networks, users).
    That charge is the Vickrey-Clarke-Groves payment, under which a true bid is a user's best.
    """
    users = shares.shape[1]
    fitting = np.divide(CAPACITY, shares, out=np.zeros(shares.shape), where=shares > 0)
    most = int(np.minimum(held.sum(axis=2), fitting).max())
    bids = np.full((*shares.shape, most + 1), -np.inf)
    _fill_bids(worth.reshape(shares.size, -1), held.reshape(shares.size, -1), bids.reshape(shares.size, -1))
    won, values = _award(bids, shares)
    paying = (won > 0) & charged
    many = charged and users > FEW_USERS
    without = best_without(bids, shares) if many else np.full(shares.shape, np.nan)
    unknown = paying & np.isnan(without)
    for user in np.flatnonzero(unknown.any(axis=0)):
        rows = unknown[:, user]
        absent = shares[rows] * (np.arange(users) != user)  # A share of 0 is an outage.
        without[rows, user] = _award(bids[rows], absent)[1].sum(axis=1)
    charge = np.maximum(without - values.sum(axis=1, keepdims=True) + values, 0)
    return won, np.where(paying, charge, 0.0)


@kernel
def _fill_bids(worth: np.ndarray, held: np.ndarray, bids: np.ndarray) -> None:
    """The worth of each row's first 0, 1, 2, ... packets."""
    for row in range(len(bids)):
        bids[row, 0], before = 0.0, 0
        for k in range(held.shape[1]):
            for packets in range(1, min(held[row, k], bids.shape[1] - 1 - before) + 1):
                bids[row, before + packets] = bids[row, before] + worth[row, k] * packets
            before += held[row, k]


def _award(bids: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    won = award_packets(list(bids.swapaxes(0, 1)), shares)
    return won, np.take_along_axis(bids, won[:, :, None], axis=2)[:, :, 0]
