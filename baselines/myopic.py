"""The best reward now, over the full action set, with no thought for later slots.

Where the buffer's graph fits, that is the greedy policy on values of zero. Elsewhere a dynamic
programme walks the window in priority order. Its nodes are the sets of later frames blocked by an
incomplete ancestor, of which a GOP has few, and each node holds the best utility per packet count.
"""

from typing import NamedTuple

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel
from coop_gym.envs.spaces import UserSpaces
from coop_gym.errors import TooLargeError
from coop_gym.mdp.exact.greedy import GreedyPolicy
from coop_gym.mdp.exact.model import shared_graph
from coop_gym.policies.base import BiddingPolicy, Policy, Situations
from coop_gym.policies.sending import Ways, WeighingPolicy
from coop_gym.scenario import Scenario
from coop_gym.scenario.support import MOVEMENT, SENDING, extensions
from coop_gym.traffic.batch import buffered_packets
from coop_gym.traffic.dynamics import expected_utility
from coop_gym.traffic.params import UserParams
from coop_gym.training.agent import PolicyAgent

MAX_NODES = 4096


class _Nodes(NamedTuple):
    blocked: np.ndarray  # uint64 (nodes,): mask of window columns
    top: np.ndarray  # int64 (nodes,): the highest count reached
    utility: np.ndarray  # float64 (nodes, counts)
    parent: np.ndarray  # int16 (nodes, counts): the node of the column before
    sent: np.ndarray  # int16 (nodes, counts): this column's packets


class MyopicPolicy(BiddingPolicy):
    def bids(self, now: Situations) -> np.ndarray:
        return self._plan(now, np.empty(0, np.int64))[0]

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        counts = np.ascontiguousarray(counts, np.int64)
        return self._plan(now._replace(limits=counts), counts)[1]

    def _plan(self, now: Situations, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        limits = np.minimum(now.limits, buffered_packets(self.params, now.states))
        shape = (MAX_NODES, limits.max() + 1)
        nodes = _Nodes(
            np.empty(MAX_NODES, np.uint64),
            np.empty(MAX_NODES, np.int64),
            np.empty(shape),
            *np.empty((2, *shape), np.int16),
        )
        bids = np.full((len(limits), shape[1]), -np.inf)
        schedules = np.zeros((len(counts), self.params.window), np.int16)
        if not _plan_all(self.params, now.states, limits, nodes, bids, schedules):
            raise TooLargeError(
                f"the frames' dependencies are too tangled for myopic: over {MAX_NODES} cases"
            )
        return bids, schedules


class Myopic(PolicyAgent):
    actions = "schedule"
    _supports: tuple[str, ...] = (*SENDING, MOVEMENT)
    default_steps = 10_000  # for the AP to find a price, where it cannot solve for one

    def policy(self) -> Policy:
        return myopic_policy(self.task.scenario, self.task.user, self.price)


def myopic_policy(scenario: Scenario, user: int, price: float) -> BiddingPolicy:
    """It knows the mean energy at each rate, and how likely a late pick is to succeed."""
    spaces = UserSpaces(scenario, user, "schedule")
    if set(SENDING) & set(extensions(scenario, user)):
        return WeighingPolicy(spaces.params, Ways.of(spaces), price, buffer_myopic(spaces, price))
    return buffer_myopic(spaces, price)


def buffer_myopic(spaces: UserSpaces, price: float) -> BiddingPolicy:
    """Weighs only utility and airtime."""
    try:
        graph = shared_graph(spaces.params, spaces.layout, spaces.most_packets)
    except TooLargeError:
        return MyopicPolicy(spaces.params, price)
    return GreedyPolicy(spaces.params, graph, np.zeros(len(graph.posts.used)), 0.0, price)


@kernel
def _plan_all(
    params: UserParams,
    states: np.ndarray,
    limits: np.ndarray,
    nodes: _Nodes,
    bids: np.ndarray,
    schedules: np.ndarray,
) -> bool:
    """Fill `bids` and, unless it is empty, `schedules` with the best one of exactly `limits` packets."""
    for i in range(len(states)):
        node = _fill_nodes(params, states[i], limits[i], nodes)
        if node < 0:
            return False
        for count in range(nodes.top[node] + 1):
            bids[i, count] = nodes.utility[node, count]
        if len(schedules):
            count = limits[i]
            for k in range(params.phases[states[i, 0]].frames - 1, -1, -1):
                schedules[i, k], node = nodes.sent[node, count], nodes.parent[node, count]
                count -= schedules[i, k]
    return True


@kernel
def _fill_nodes(params: UserParams, state: np.ndarray, limit: int, nodes: _Nodes) -> int:
    """Returns the last node, which holds the whole window's answers, or -1 if nodes ran out."""
    columns, frames = params.columns[state[0]], params.phases[state[0]].frames
    nodes.blocked[0], nodes.top[0], nodes.utility[0, 0] = 0, 0, 0.0
    first, end = 0, 1  # the nodes reached before column k
    for k in range(frames):
        bit, held = np.uint64(1) << np.uint64(k), max(state[1 + k], 0)
        descendants = np.uint64(0)
        for j in range(k + 1, frames):
            descendants |= np.uint64((columns[j].ancestors & bit) != 0) << np.uint64(j)
        used = end
        for node in range(first, end):
            most = 0 if nodes.blocked[node] & bit else min(held, limit)
            for sent in range(most + 1):
                blocked = (nodes.blocked[node] & ~bit) | (descendants if sent < held else np.uint64(0))
                child = end
                while child < used and nodes.blocked[child] != blocked:
                    child += 1
                if child == len(nodes.blocked):
                    return -1
                if child == used:
                    nodes.blocked[child], nodes.top[child] = blocked, -1
                    used += 1
                _extend(
                    nodes, node, child, sent, expected_utility(params, columns[k].value, held, sent), limit
                )
        first, end = end, used
    return first


@inline_kernel
def _extend(nodes: _Nodes, node: int, child: int, sent: int, gain: float, limit: int) -> None:
    top = min(nodes.top[node] + sent, limit)
    for count in range(nodes.top[child] + 1, top + 1):
        nodes.utility[child, count] = -np.inf
    nodes.top[child] = max(nodes.top[child], top)
    for count in range(sent, top + 1):
        utility = nodes.utility[node, count - sent] + gain
        if utility > nodes.utility[child, count]:
            nodes.utility[child, count], nodes.parent[child, count], nodes.sent[child, count] = (
                utility,
                node,
                sent,
            )
