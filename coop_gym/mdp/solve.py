"""Value iteration over post-decision states and the full action set.

    W(post) = E[arrivals, rate] max over schedules y of { u(y) - price x(y) + discount E[errors] W(post') }

A sweep takes the phases last to first, so it applies a whole period's operator, whose modulus
is beta = discount ** period. The change in the values of the loop's first phase bounds the error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.jit import allocating_kernel, fixed_types, inline_kernel
from ..traffic.schedule import best_count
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
    values, gop = np.zeros(len(order)), order[starts[opening] :]
    slot = _Slot(
        model.rate_probability, model.limits, price * model.packet_airtime, model.most_packets, model.discount
    )
    fixed = iterate(
        lambda first: _sweep(model.graph, slot, gop, gop, first, values),
        np.zeros(starts[opening + 1] - starts[opening]),
        model.discount**model.layout.stream.period,
        stop,
    )
    # Carry the result back through the other phases, the opening ones and the start.
    _sweep(model.graph, slot, order, gop, fixed.values, values)
    return Solution(model, price, values, *fixed[1:])


class _Slot(NamedTuple):
    """What a slot offers at each rate."""

    probability: np.ndarray
    limits: np.ndarray
    packet_cost: np.ndarray
    most_packets: int
    discount: float


@fixed_types
@allocating_kernel
def _sweep(
    graph: Graph, slot: _Slot, posts: np.ndarray, gop: np.ndarray, first: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Back up `posts`, last phase first, from the values `first` of those that lead `gop`.

    Both lists are sorted by phase. Returns the new values of the first phase of `posts`.
    """
    for i in range(len(first)):
        values[gop[i]] = first[i]
    bids, backed = np.empty(slot.most_packets + 1), np.empty(len(posts))
    end = size = len(posts)
    while end:
        begin, phase = end, graph.posts.rows[posts[end - 1], 0]
        while begin and graph.posts.rows[posts[begin - 1], 0] == phase:
            begin -= 1
            backed[begin] = _backup(graph, slot, posts[begin], values, bids)
        # A phase changes all at once. With a period of 1 it reads itself, and the bounds need that.
        for i in range(begin, end):
            values[posts[i]] = backed[i]
        end, size = begin, end
    return backed[:size]


@inline_kernel
def _backup(graph: Graph, slot: _Slot, post: int, values: np.ndarray, bids: np.ndarray) -> float:
    total = 0.0
    for entry in range(graph.arrival_start[post], graph.arrival_start[post + 1]):
        most = state_bids(graph, graph.arrival_state[entry], values, slot.discount, bids)
        count, mean = 0, 0.0
        for rate in range(len(slot.probability)):
            # Rates ascend, so packets get cheaper and the best count never falls.
            count, surplus = best_count(bids, count, min(most, slot.limits[rate]), slot.packet_cost[rate])
            mean += slot.probability[rate] * surplus
        total += graph.arrival_probability[entry] * mean
    return total
