"""The airtime that a user's optimal policy asks for, read straight from its bids."""

import numpy as np

from .evaluate import evaluate_policy, follow_choices
from .greedy import ByRate, GreedyPolicy
from .solve import Solution


def optimal_airtime(solution: Solution) -> float:
    """`evaluate_policy(model, solution.policy()).airtime`, and as quick with a price on energy."""
    model, graph = solution.model, solution.model.graph
    if model.is_modal:
        return evaluate_policy(model, solution.policy()).airtime
    policy = GreedyPolicy(model.params, graph, solution.values, model.discount, solution.price, model.rates)
    costs, packets = model.packet_costs(solution.price), np.zeros((len(model.rates), len(graph.traffic.used)))
    chosen = (
        policy.chosen(ByRate(model.rates, own, model.limits, costs), packets) for own in model.rate_groups
    )
    visits, _ = follow_choices(model, chosen)
    data = np.vdot(visits, (model.rate_groups * model.packet_airtime) @ packets)
    return float(data) + model.params.control_airtime / (1 - model.discount)
