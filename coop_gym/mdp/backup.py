"""The Bellman backup of one traffic state, given values of post-decision states."""

import numpy as np

from .._kernels.jit import allocating_kernel, inline_kernel
from .graph import Graph


@inline_kernel
def choice_value(graph: Graph, choice: int, values: np.ndarray, discount: float) -> float:
    """Expected utility plus discounted continuation value."""
    # Unsigned indices spare the check for negative ones, which matters in this loop.
    at = np.uint64(choice)
    if len(graph.outcome_post) == len(graph.packets):  # no packet errors: one sure outcome each
        return graph.utility[at] + discount * values[np.uint64(graph.outcome_post[at])]
    future = 0.0
    for entry in range(np.uint64(graph.outcome_start[at]), np.uint64(graph.outcome_start[at + np.uint64(1)])):
        future += graph.outcome_probability[entry] * values[np.uint64(graph.outcome_post[entry])]
    return graph.utility[at] + discount * future


@inline_kernel
def state_bids(graph: Graph, state: int, values: np.ndarray, discount: float, bids: np.ndarray) -> int:
    """Write the best choice's value for each packet count. Returns the largest count.

    Every count up to that is feasible, since a schedule's last packet can always be left out.
    """
    first, end = np.uint64(graph.choice_start[np.uint64(state)]), graph.choice_start[np.uint64(state + 1)]
    most = graph.packets[np.uint64(end - 1)]  # the last choice fills up by priority
    for count in range(np.uint64(most + 1)):
        bids[count] = -np.inf
    for choice in range(first, np.uint64(end)):
        at = np.uint64(graph.packets[choice])
        bids[at] = max(bids[at], choice_value(graph, choice, values, discount))
    return most


@allocating_kernel
def bid_table(graph: Graph, values: np.ndarray, discount: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Bids as (traffic states, counts), -inf where infeasible, and the choice behind each."""
    bids = np.full((graph.traffic.size[0], most + 1), -np.inf)
    choices = np.zeros(bids.shape, np.int32)
    for state in range(len(bids)):
        for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
            value, count = choice_value(graph, choice, values, discount), graph.packets[choice]
            if value >= bids[state, count]:  # Ties go to the earlier frames in priority order.
                bids[state, count], choices[state, count] = value, choice
    return bids, choices
