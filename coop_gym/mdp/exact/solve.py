"""Value iteration over post-decision states and the full action set.

    W(post) = E[arrivals, rate] max over schedules y of { u(y) - price x(y) + discount E[errors] W(post') }

A sweep takes the phases last to first, so it applies a whole period's operator, whose modulus
is beta = discount ** period. The change in the values of the loop's first phase bounds the error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, kernel
from ...traffic.schedule import best_count
from .backup import state_bids
from .graph import START, Graph
from .greedy import GreedyPolicy
from .iteration import TOLERANCE, Stopping, iterate
from .markov import solve_markov
from .model import UserModel


@dataclass(frozen=True)
class Solution:
    model: UserModel
    price: float
    values: np.ndarray  # W less the price's constant term: (posts,), or with memory (posts, rates)
    error_bound: float  # on every value
    converged: bool
    sweeps: int

    @property
    def value(self) -> float:
        """The optimal value of the start state, the constant term included."""
        return float(self.values[START].flat[0]) + self.model.constant_value(self.price)

    def policy(self) -> GreedyPolicy:
        model = self.model
        return GreedyPolicy(model.params, model.graph, self.values, model.discount, self.price, model.rates)


def solve_user(
    model: UserModel, price: float, tolerance: float = TOLERANCE, max_sweeps: int = 100_000
) -> Solution:
    """`converged` is False if `max_sweeps` passed first; the error bound holds either way."""
    stop = Stopping(tolerance, max_sweeps)
    if model.rate_transition is not None:
        return Solution(model, price, *solve_markov(model, price, stop))
    (order, starts), opening = model.posts_by_phase, model.layout.opening
    values, gop, first = (
        np.zeros(len(order)),
        order[starts[opening] :],
        order[starts[opening] : starts[opening + 1]],
    )
    slot = _Slot(model.rate_probability, model.limits, price * model.packet_airtime, model.discount)
    bids, backed = np.empty(model.most_packets + 1), np.empty(len(order))

    def sweep(later: np.ndarray, posts: np.ndarray = gop) -> np.ndarray:
        values[first] = later
        _sweep(model.graph, slot, posts, values, bids, backed)
        return values[first]

    fixed = iterate(sweep, values[first], model.discount**model.layout.stream.period, stop)
    sweep(fixed.values, order)  # back through the other phases, the opening ones and the start
    return Solution(model, price, values, *fixed[1:])


class _Slot(NamedTuple):
    """What a slot offers at each rate."""

    probability: np.ndarray
    limits: np.ndarray
    packet_cost: np.ndarray
    discount: float


@fixed_types
@kernel
def _sweep(
    graph: Graph, slot: _Slot, posts: np.ndarray, values: np.ndarray, bids: np.ndarray, backed: np.ndarray
) -> None:
    """Back up `posts`, which are sorted by phase, from the last phase to the first."""
    end = len(posts)
    for i in range(end - 1, -1, -1):
        total = 0.0
        for entry in range(graph.arrival_start[posts[i]], graph.arrival_start[posts[i] + 1]):
            most = state_bids(graph, graph.arrival_state[entry], values, slot.discount, bids)
            count, mean = 0, 0.0
            for rate in range(len(slot.probability)):
                # Rates ascend, so packets get cheaper and the best count never falls.
                count, surplus = best_count(bids, count, min(most, slot.limits[rate]), slot.packet_cost[rate])
                mean += slot.probability[rate] * surplus
            total += graph.arrival_probability[entry] * mean
        backed[i] = total
        if i == 0 or graph.posts.rows[posts[i - 1], 0] != graph.posts.rows[posts[i], 0]:
            # A phase changes all at once. With a period of 1 it reads itself, and the bounds need that.
            for j in range(i, end):
                values[posts[j]] = backed[j]
            end = i
