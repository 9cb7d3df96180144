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
    chosen = np.zeros(len(graph.packets))
    airtime = _choose(
        bids, choices, model.rate_probability, model.limits, model.packet_airtime, solution.price, chosen
    )
    occupancy, _ = follow_choices(model, chosen)
    return float(occupancy @ airtime) + model.params.control_airtime / (1 - model.discount)


@allocating_kernel
def _choose(
    bids: np.ndarray,
    choices: np.ndarray,
    probability: np.ndarray,
    limits: np.ndarray,
    packet_airtime: np.ndarray,
    price: float,
    chosen: np.ndarray,
) -> np.ndarray:
    """Add each choice's probability to `chosen`. Returns each traffic state's mean data airtime."""
    airtime = np.zeros(len(bids))
    for state, own in enumerate(bids):
        count = 0
        for rate, unit in enumerate(packet_airtime):
            count, _ = best_count(own, count, min(len(own) - 1, limits[rate]), price * unit)
            chosen[choices[state, count]] += probability[rate]
            airtime[state] += probability[rate] * count * unit
    return airtime
