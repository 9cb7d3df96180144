"""The auction's multiple-choice knapsack."""

import numpy as np


def award_packets(bids: list[np.ndarray], packet_shares: np.ndarray) -> np.ndarray:
    """Packet counts (networks, users) with the highest total bid whose shares sum to at most 1.

    `bids[user]` is (networks, counts), -inf where infeasible. `packet_shares` is (networks, users).
    """
    raise NotImplementedError
