"""The Bellman backup of one traffic state, given values of post-decision states."""

import numpy as np

from ..._kernels.jit import inline_kernel, kernel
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
def choice_values(graph: Graph, choice: int, values: np.ndarray, discount: float, worth: np.ndarray) -> None:
    """Write `choice_value` at each rate to `worth`, from `values` shaped (posts, rates)."""
    for rate in range(len(worth)):
        worth[rate] = graph.utility[np.uint64(choice)]
    for entry in range(np.uint64(graph.outcome_start[choice]), np.uint64(graph.outcome_start[choice + 1])):
        weight, post = discount * graph.outcome_probability[entry], np.uint64(graph.outcome_post[entry])
        for rate in range(len(worth)):
            worth[rate] += weight * values[post, rate]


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


def bid_table(graph: Graph, values: np.ndarray, discount: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Bids as (traffic states, counts), -inf where infeasible, and the choice behind each."""
    states = np.arange(len(graph.traffic.used))
    return bid_rows(graph, values[None], discount, most, states, np.zeros_like(states))


def bid_rows(
    graph: Graph, values: np.ndarray, discount: float, most: int, states: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `bid_table` for pairs of a traffic state and a rate, from `values` shaped (rates, posts)."""
    table = np.full((len(states), most + 1), -np.inf), np.zeros((len(states), most + 1), np.int32)
    _fill_bids(graph, np.ascontiguousarray(values), discount, states, rates, table)
    return table


@kernel
def _fill_bids(
    graph: Graph, values: np.ndarray, discount: float, states: np.ndarray, rates: np.ndarray, table: tuple
) -> None:
    bids, choices = table
    for i in range(len(states)):
        own = values[rates[i]]
        for choice in range(graph.choice_start[states[i]], graph.choice_start[states[i] + 1]):
            value, count = choice_value(graph, choice, own, discount), graph.packets[choice]
            if value >= bids[i, count]:  # Ties go to the earlier frames in priority order.
                bids[i, count], choices[i, count] = value, choice
