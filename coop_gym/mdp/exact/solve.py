"""Value iteration over post-decision states and the full action set.

    V(post, r) = E[arrivals] max over schedules y of { u(y) - price x(y, r) + discount E[errors] W(post', r) }
    W(post, r) = sum over r' of P(r, r') V(post, r')

Where rates are independent, W is the same for every r. A sweep takes the phases last to first, so it
applies a whole period's operator. The change in the values of the loop's first phase bounds the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, inline_kernel, kernel
from ...traffic.schedule import best_count
from .backup import choice_values, state_bids
from .graph import START, Graph
from .greedy import GreedyPolicy
from .iteration import TOLERANCE, Stopping, iterate
from .model import UserModel


@dataclass(frozen=True)
class Solution:
    model: UserModel
    price: float
    values: np.ndarray  # W less the idle value: (posts,), or with memory (posts, rates)
    error_bound: float  # on every value
    converged: bool
    sweeps: int

    @property
    def value(self) -> float:
        """The optimal value of the start state, the idle value included."""
        return float(self.values[START].flat[0]) + self.model.idle_value(self.price)

    def policy(self) -> GreedyPolicy:
        model = self.model
        return GreedyPolicy(model.params, model.graph, self.values, model.discount, self.price, model.rates)


class _Slot(NamedTuple):
    """What a slot offers at each rate. Rates that share one future form a group: all, or each alone."""

    probability: np.ndarray  # (rates,), without memory
    laws: np.ndarray  # (1 + groups, groups): the first slot's, and then the next one's after each group
    limits: np.ndarray
    packet_costs: np.ndarray
    discount: float
    best: np.ndarray  # scratch: (groups,)
    worth: np.ndarray  # scratch: (packet counts + rates,)


def solve_user(
    model: UserModel, price: float, tolerance: float = TOLERANCE, max_sweeps: int = 100_000
) -> Solution:
    """`converged` is False if `max_sweeps` passed first; the error bound holds either way."""
    (order, starts), opening, period = model.posts_by_phase, model.layout.opening, model.layout.stream.period
    gop, first = order[starts[opening] :], order[starts[opening] : starts[opening + 1]]
    memory, costs = model.rate_transition is not None, model.packet_costs(price)
    laws = np.vstack([model.rate_start, model.next_rate_law]) if memory else np.ones((2, 1))
    scratch = np.empty(len(laws) - 1), np.empty(model.most_packets + len(costs))
    slot = _Slot(model.rate_probability, laws, model.limits, costs, model.discount, *scratch)
    table, backed = (np.zeros((len(order), len(laws) - 1)) for _ in range(2))
    values, run = (table, _sweep_markov) if memory else (table.ravel(), _sweep_independent)

    def sweep(later: np.ndarray, posts: np.ndarray = gop) -> np.ndarray:
        values[first] = later
        run(model.graph, slot, posts, values, table, backed)
        return values[first]

    discount = np.linalg.matrix_power(model.discount * laws[1:], period) if memory else model.discount**period
    fixed = iterate(sweep, values[first], discount, Stopping(tolerance, max_sweeps))
    sweep(fixed.values, order)  # back through the other phases, the opening ones and the start
    return Solution(model, price, values, *fixed[1:])


@inline_kernel
def _independent(graph: Graph, slot: _Slot, state: int, values: np.ndarray) -> None:
    """One bid for each packet count serves all rates."""
    most, count, mean = state_bids(graph, state, values, slot.discount, slot.worth), 0, 0.0
    for rate in range(len(slot.probability)):
        # Rates ascend, so packets get cheaper and the best count never falls.
        count, surplus = best_count(slot.worth, count, min(most, slot.limits[rate]), slot.packet_costs[rate])
        mean += slot.probability[rate] * surplus
    slot.best[0] = mean


@inline_kernel
def _markov(graph: Graph, slot: _Slot, state: int, values: np.ndarray) -> None:
    best, worth = slot.best, slot.worth[: len(slot.best)]
    for rate in range(len(best)):
        best[rate] = -np.inf
    for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
        choice_values(graph, choice, values, slot.discount, worth)
        count = graph.packets[np.uint64(choice)]
        for rate in range(len(best)):
            surplus = worth[rate] - count * slot.packet_costs[rate]
            best[rate] = max(best[rate], surplus if count <= slot.limits[rate] else -np.inf)


def _sweeper(back_up: Callable[..., None]) -> Callable[..., None]:
    def sweep(
        graph: Graph, slot: _Slot, posts: np.ndarray, values: np.ndarray, table: np.ndarray, means: np.ndarray
    ) -> None:
        """Back up `posts`, which are sorted by phase, last phase first. `table` is `values` by group."""
        end, groups = len(posts), len(slot.best)
        for i in range(end - 1, -1, -1):
            for group in range(groups):
                means[i, group] = 0.0
            for entry in range(graph.arrival_start[posts[i]], graph.arrival_start[posts[i] + 1]):
                back_up(graph, slot, graph.arrival_state[entry], values)
                for group in range(groups):
                    means[i, group] += graph.arrival_probability[entry] * slot.best[group]
            if i == 0 or graph.posts.rows[posts[i - 1], 0] != graph.posts.rows[posts[i], 0]:
                # A phase changes all at once. With a period of 1 it reads itself, and the bounds need that.
                for j in range(i, end):
                    for last in range(groups):
                        law, mean = slot.laws[0 if posts[j] == START else 1 + last], 0.0
                        for group in range(groups):
                            mean += law[group] * means[j, group]
                        table[posts[j], last] = mean
                end = i

    return fixed_types(kernel(sweep))


_sweep_independent, _sweep_markov = _sweeper(_independent), _sweeper(_markov)
