"""A user's backup when its rate is a Markov chain, so that the future depends on this slot's rate.

V(post, r) = E[arrivals] max over schedules y of { u(y) - price x(y, r) + discount E[errors] W(post', r) }
W(post, r) = sum over r' of P(r, r') V(post, r')
"""

import numpy as np

from ..._kernels.jit import allocating_kernel
from .backup import choice_values
from .graph import START, Graph
from .iteration import FixedPoint, Stopping, iterate
from .model import UserModel


def solve_markov(model: UserModel, price: float, stop: Stopping) -> FixedPoint:
    """W as (post-decision states, rates). No rate precedes the start, so its row is all one value."""
    law, phases, opening = model.next_rate_law, range(len(model.layout.phases)), model.layout.opening
    counts = np.arange(model.most_packets + 1)[:, None]
    costs = np.where(counts <= model.limits, price * counts * model.packet_airtime, np.inf)
    values = np.zeros((len(model.graph.posts.used), len(model.rates)))
    posts = [model.posts_at(phase) for phase in range(len(phases) + 1)]

    def sweep(later: np.ndarray, through: range = phases[opening:]) -> np.ndarray:
        for phase in reversed(through):
            values[posts[phase + 1]] = later @ law.T
            later = _backup(model.graph, posts[phase], values, model.discount, costs)
        return later

    discount = np.linalg.matrix_power(model.discount * law, len(phases) - opening)
    fixed = iterate(sweep, values[posts[opening]], discount, stop)
    first = sweep(fixed.values, phases)
    values[posts[0]] = first @ law.T
    values[START] = first[0] @ model.rate_start
    return fixed._replace(values=values)


@allocating_kernel
def _backup(
    graph: Graph, posts: np.ndarray, values: np.ndarray, discount: float, costs: np.ndarray
) -> np.ndarray:
    """V of `posts`. `costs` is (packet counts, rates), and inf where they do not fit."""
    rates = values.shape[1]
    means, best, worth = np.zeros((len(posts), rates)), np.empty(rates), np.empty(rates)
    for i in range(len(posts)):
        for entry in range(graph.arrival_start[posts[i]], graph.arrival_start[posts[i] + 1]):
            state = graph.arrival_state[entry]
            for rate in range(rates):
                best[rate] = -np.inf
            for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
                choice_values(graph, choice, values, discount, worth)
                count = np.uint64(graph.packets[choice])
                for rate in range(rates):
                    best[rate] = max(best[rate], worth[rate] - costs[count, rate])
            for rate in range(rates):
                means[i, rate] += graph.arrival_probability[entry] * best[rate]
    return means
