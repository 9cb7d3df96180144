"""The airtime that a user's optimal policy asks for, read straight from its bids."""

import numpy as np

from .._kernels.jit import allocating_kernel
from ..traffic.schedule import best_count
from .backup import bid_table
from .evaluate import follow_choices
from .solve import Solution


def optimal_airtime(solution: Solution) -> float:
    """`evaluate_policy(model, solution.policy()).airtime`, without asking the policy at every rate."""
    model, graph = solution.model, solution.model.graph
    bids, choices = bid_table(graph, solution.values, model.discount, graph.most_packets)
    counts = _best_counts(bids, model.limits, solution.price * model.packet_airtime)
    taken = np.take_along_axis(choices, counts, axis=1)
    chances = np.broadcast_to(model.rate_probability, taken.shape)
    occupancy, _ = follow_choices(model, np.bincount(taken.ravel(), chances.ravel(), len(graph.packets)))
    airtime = sum((chances * counts * model.packet_airtime).T)
    return float(occupancy @ airtime) + model.params.control_airtime / (1 - model.discount)


@allocating_kernel
def _best_counts(bids: np.ndarray, limits: np.ndarray, packet_cost: np.ndarray) -> np.ndarray:
    """(traffic states, rates)."""
    counts = np.empty((len(bids), len(limits)), np.int64)
    for state in range(len(bids)):
        count = 0
        for rate in range(len(limits)):
            count, _ = best_count(bids[state], count, min(bids.shape[1] - 1, limits[rate]), packet_cost[rate])
            counts[state, rate] = count
    return counts
