"""The Bellman backup that `pds` applies to its own learned values, and the policy that follows."""

from typing import NamedTuple

import numpy as np

from coop_gym._kernels.jit import allocating_kernel, kernel, row_kernel
from coop_gym._kernels.lanes import int64
from coop_gym.mdp.exact.backup import choice_value
from coop_gym.mdp.exact.graph import Graph
from coop_gym.mdp.exact.greedy import GreedyPolicy
from coop_gym.phy.channels.chain import nearest_state
from coop_gym.policies.base import Situations
from coop_gym.simulation.reward import airtime_cost
from coop_gym.traffic.airtime import packet_airtime
from coop_gym.traffic.index import ABSENT, find, find_all
from coop_gym.traffic.layout import LOST
from coop_gym.traffic.params import UserParams
from coop_gym.traffic.sending import quanta

from .contention import request_or_replan, request_worth


class Beliefs(NamedTuple):
    """What the user knows of its buffer, and what it has learned."""

    graph: Graph
    params: UserParams
    discount: float
    values: np.ndarray  # float64 (rate levels times charges, post-decision states)
    others: np.ndarray  # `Contention.quantiles`; with no columns where every request is granted
    path: np.ndarray  # float64 (packet counts,): scratch


class Slot(NamedTuple):
    """What a choice depends on, apart from the buffer."""

    level: int  # of the rate, in `values`
    rate: float
    limit: int
    price: float
    own_cost: float = 0.0  # of a packet, as learned


@kernel
def best_choice(beliefs: Beliefs, number: int, charge: int, slot: Slot) -> tuple[int, float]:
    """The best schedule to request in a traffic state, and its value less its cost.

    Choices are in lexicographic order, so the latest one of m packets is the present one cut to m.
    """
    graph, params, discount, values, others, path = beliefs
    row, heard = slot.level * (params.capacity + 1), others[graph.traffic.rows[number, 0]]
    unit = packet_airtime(params, slot.rate)
    cost, share = airtime_cost(params, slot.rate, slot.price) + slot.own_cost, unit / params.data_share
    best, surplus = 0, -np.inf
    for choice in range(graph.choice_start[number], graph.choice_start[number + 1]):
        count = graph.packets[np.uint64(choice)]
        left = charge - quanta(params, count, slot.rate) if params.capacity else 0
        if count <= slot.limit and left >= 0:
            path[np.uint64(count)] = choice_value(graph, choice, values[np.uint64(row + left)], discount)
            value = request_worth(path, count, share, heard) - cost * count
            best = choice if value > surplus else best
            surplus = max(value, surplus)
    return best, surplus


@allocating_kernel
def virtual_targets(beliefs: Beliefs, posts: np.ndarray, sizes: np.ndarray, slot: Slot) -> np.ndarray:
    """What each post-decision state would have been worth at each charge, with these sizes and this slot."""
    graph, params = beliefs.graph, beliefs.params
    targets, state = (
        np.empty((params.capacity + 1, len(posts))),
        np.empty(graph.posts.rows.shape[1], np.int16),
    )
    for i, post in enumerate(posts):
        for k in range(len(state)):
            state[k] = graph.posts.rows[post, k]
        for k in range(params.phases[state[0]].carried, params.phases[state[0]].frames):
            column = params.columns[state[0], k]
            if state[1 + k] != LOST and column.sizes_count:
                state[1 + k] = sizes[column.frame]
        number = int64(find(graph.traffic, state))
        for charge in range(len(targets)):
            _, targets[charge, i] = best_choice(beliefs, number, charge, slot)
    return targets


class LearnedPolicy(GreedyPolicy):
    """Greedy in `beliefs`. After real grants it allows for what the AP may cut from a request."""

    def __init__(self, beliefs: Beliefs, levels: np.ndarray, price: float) -> None:
        graph, params, discount, values, others, path = beliefs
        if len(levels) == 1:
            super().__init__(params, graph, values[0], discount, price)
        else:
            super().__init__(params, graph, values.T.copy(), discount, price, rates=levels)
        self._beliefs = Beliefs(graph, params, discount, values.copy(), others.copy(), path.copy())
        self._learned_levels = levels

    def schedules(self, now: Situations) -> np.ndarray:
        return (
            request_or_replan(self, self._requests, now)
            if self._beliefs.others.size
            else super().schedules(now)
        )

    def _requests(self, now: Situations) -> np.ndarray:
        graph, levels = self._beliefs.graph, nearest_state(self._learned_levels, now.rates)
        numbers = find_all(graph.traffic, now.states)
        schedules = graph.schedule[_best_choices(self._beliefs, numbers, levels, now, float(self.price))]
        if (unknown := numbers == ABSENT).any():
            schedules[unknown] = super().schedules(now.only(unknown))
        return schedules


@row_kernel
def _best_choices(
    beliefs: Beliefs,
    numbers: np.ndarray,
    levels: np.ndarray,
    now: Situations,
    price: float,
    choices: np.ndarray,
) -> None:
    for i in range(len(numbers)):
        choices[i] = 0
        if numbers[i] != ABSENT:
            slot = Slot(levels[i], now.rates[i], now.limits[i], price, 0.0)
            choices[i], _ = best_choice(beliefs, numbers[i], int64(0), slot)
