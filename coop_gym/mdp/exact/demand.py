"""The airtime that a user's optimal policy asks for, read straight from its bids."""

import numpy as np

from ..._kernels.jit import kernel
from ...traffic.schedule import best_count
from .backup import bid_table
from .evaluate import discounted_airtime, evaluate_policy, follow_choices
from .solve import Solution


def optimal_airtime(solution: Solution) -> float:
    """`evaluate_policy(model, solution.policy()).airtime`, without asking the policy at every rate."""
    model, graph = solution.model, solution.model.graph
    if model.is_modal:
        return evaluate_policy(model, solution.policy()).airtime
    costs, states = model.packet_costs(solution.price), np.arange(len(graph.traffic.used))
    values = solution.values.reshape(len(solution.values), -1).T  # one row for each group of rates
    packets = np.zeros((len(model.rates), len(states)))

    def chosen_in(group: np.ndarray, own_values: np.ndarray) -> np.ndarray:
        rates = np.flatnonzero(group)
        bids, choices = bid_table(graph, own_values, model.discount, model.most_packets)
        counts = np.empty((len(states), len(rates)), np.int64)
        _best_counts(bids, model.limits[rates], costs[rates], counts)
        packets[rates] = counts.T
        taken = np.take_along_axis(choices, counts, axis=1)
        return np.bincount(taken.ravel(), np.tile(group[rates], len(states)), len(graph.packets))

    visits, _ = follow_choices(model, map(chosen_in, model.rate_groups, values))
    return discounted_airtime(model, visits, packets)


@kernel
def _best_counts(bids: np.ndarray, limits: np.ndarray, packet_cost: np.ndarray, counts: np.ndarray) -> None:
    for state in range(len(bids)):
        count = 0
        for rate in range(len(limits)):
            count *= packet_cost[rate] <= packet_cost[rate - 1]  # as in solve.py
            count, _ = best_count(bids[state], count, min(bids.shape[1] - 1, limits[rate]), packet_cost[rate])
            counts[state, rate] = count
