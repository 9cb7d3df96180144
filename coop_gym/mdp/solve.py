"""Value iteration over post-decision states and the full action set.

    W(post) = E[arrivals, rate] max over schedules y of { u(y) - price x(y) + discount E[errors] W(post') }

A sweep takes the phases last to first, so it applies a whole period's operator, whose modulus
is beta = discount ** period. The change in the values of the loop's first phase bounds the error.
"""

import sys
from dataclasses import dataclass

import numpy as np

from .._kernels.jit import allocating_kernel, kernel
from ..traffic.schedule import best_count
from .backup import state_bids
from .graph import START, Graph
from .greedy import GreedyPolicy
from .model import UserModel
from .stopping import macqueen

TOLERANCE = 1e-8
_ROUNDING = 64 * sys.float_info.epsilon  # relative error of one sweep


@dataclass(frozen=True)
class Solution:
    model: UserModel
    price: float
    values: np.ndarray  # W of each post-decision state, less the price's constant term
    error_bound: float  # on every value
    converged: bool
    sweeps: int

    @property
    def value(self) -> float:
        """The optimal value of the start state, the constant term included."""
        return float(self.values[START]) + self.model.constant_value(self.price)

    def policy(self) -> GreedyPolicy:
        model = self.model
        return GreedyPolicy(model.params, model.graph, self.values, model.discount, self.price)


def solve_user(
    model: UserModel, price: float, tolerance: float = TOLERANCE, max_sweeps: int = 100_000
) -> Solution:
    """`converged` is False if `max_sweeps` passed first; the error bound holds either way."""
    values, error_bound, converged, sweeps = _iterate(
        model.graph,
        *model.posts_by_phase,
        model.layout.opening,
        model.rate_probability,
        model.limits,
        price * model.packet_airtime,
        model.discount,
        tolerance,
        max_sweeps,
    )
    return Solution(model, price, values, error_bound, converged, sweeps)


@allocating_kernel
def _iterate(
    graph: Graph,
    order: np.ndarray,
    phase_start: np.ndarray,
    opening: int,
    probability: np.ndarray,
    limits: np.ndarray,
    packet_cost: np.ndarray,
    discount: float,
    tolerance: float,
    max_sweeps: int,
) -> tuple[np.ndarray, float, bool, int]:
    values, previous = np.zeros(len(order)), np.zeros(len(order))
    bids = np.empty(graph.packets.max() + 1)
    beta = discount ** (len(phase_start) - 1 - opening)
    loop, first = order[phase_start[opening] :], order[phase_start[opening] : phase_start[opening + 1]]
    error_bound, converged, sweeps = np.inf, False, 0
    while not converged and sweeps < max_sweeps:
        _sweep(graph, loop, values, previous, probability, limits, packet_cost, discount, bids)
        low, high, size = np.inf, -np.inf, 0.0
        for post in first:
            change = float(values[post] - previous[post])
            low, high, size = min(low, change), max(high, change), max(size, abs(float(values[post])))
        shift, error_bound, converged = macqueen(beta, low, high, _ROUNDING * size, tolerance)
        for post in first:
            values[post] += shift
        sweeps += 1
    # Carry the result back through the other phases, the opening ones and the start.
    _sweep(graph, order, values, previous, probability, limits, packet_cost, discount, bids)
    return values, error_bound, converged, sweeps


@kernel
def _sweep(
    graph: Graph,
    posts: np.ndarray,
    values: np.ndarray,
    previous: np.ndarray,
    probability: np.ndarray,
    limits: np.ndarray,
    packet_cost: np.ndarray,
    discount: float,
    bids: np.ndarray,
) -> None:
    """Back up `posts`, which are sorted by phase, from the last phase to the first."""
    end = len(posts)
    while end:
        begin, phase = end, graph.posts.rows[posts[end - 1], 0]
        while begin and graph.posts.rows[posts[begin - 1], 0] == phase:
            begin -= 1
            previous[posts[begin]] = _backup(
                graph, posts[begin], values, probability, limits, packet_cost, discount, bids
            )
        # A phase changes all at once. With a period of 1 it reads itself, and the bounds need that.
        for post in posts[begin:end]:
            values[post], previous[post] = previous[post], values[post]
        end = begin


@kernel
def _backup(
    graph: Graph,
    post: int,
    values: np.ndarray,
    probability: np.ndarray,
    limits: np.ndarray,
    packet_cost: np.ndarray,
    discount: float,
    bids: np.ndarray,
) -> float:
    total = 0.0
    for entry in range(graph.arrival_start[post], graph.arrival_start[post + 1]):
        most = state_bids(graph, graph.arrival_state[entry], values, discount, bids)
        count, mean = 0, 0.0
        for rate in range(len(probability)):
            # Rates ascend, so packets get cheaper and the best count never falls.
            count, surplus = best_count(bids, count, min(most, limits[rate]), packet_cost[rate])
            mean += probability[rate] * surplus
        total += graph.arrival_probability[entry] * mean
    return total
