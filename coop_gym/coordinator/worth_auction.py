"""The auction for users that bid a worth for each packet of each frame, and what each then owes."""

import numpy as np

from .knapsack import CAPACITY, award_packets


def auction_by_worth(
    worth: np.ndarray, held: np.ndarray, shares: np.ndarray, charged: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The packets that each user wins, in priority order, and what that costs the others by their bids.

    `worth` and `held` are (networks, users, frames), and `shares`, of one packet, (networks, users).
    That charge is the Vickrey-Clarke-Groves payment, under which a true bid is a user's best.
    """
    networks, users = shares.shape
    fitting = np.divide(CAPACITY, shares, out=np.zeros(shares.shape), where=shares > 0)
    ends = held.cumsum(axis=2)
    counts = np.arange(int(np.minimum(ends[:, :, -1], fitting).max()) + 1)
    bids = np.where(counts <= ends[:, :, -1:], 0.0, -np.inf)
    for k in range(held.shape[2]):
        own = held[:, :, k, None]
        bids += worth[:, :, k, None] * (counts - ends[:, :, k, None] + own).clip(0, own)

    def award(open_shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        won = award_packets(list(bids.swapaxes(0, 1)), open_shares)
        return won, np.take_along_axis(bids, won[:, :, None], axis=2)[:, :, 0]

    won, values = award(shares)
    charge = np.zeros((networks, users))
    for user in np.flatnonzero(won.any(axis=0) & charged):
        without = award(shares * (np.arange(users) != user))[1]  # A share of 0 is an outage.
        charge[:, user] = np.maximum(without.sum(axis=1) - values.sum(axis=1) + values[:, user], 0)
    return won, charge * (won > 0)
