"""A sampled bound below the tight one, from an AP that knows the future.

Any policy's value is the tight bound less its expected discounted *losses*. A slot's loss is each
user's regret against its best priced schedule, plus the price of the airtime left idle, so it is
never negative. No policy loses less on a path of rates, arrivals and errors than the best plan
for that whole path (an information relaxation). That plan's loss is bounded from below by moving
each slot's price, which leaves one shortest-path problem per user.

Cutting a path short, or the search for its prices, only weakens the bound. It stays valid.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.jit import allocating_kernel, inline_kernel
from ...coordinator.price import horizon
from ...errors import InputError
from ..exact.backup import choice_value
from ..exact.graph import Graph
from .price_table import spread
from .tight import TightBound

ROUNDS = 100
MAX_EDGES = 10_000_000  # of one path, beyond which it is cut short
_TAIL = 0.02  # of the discounted weight is left off each path


class HindsightBound(NamedTuple):
    value: float  # a sample mean, whose expectation no policy's expected discounted utility exceeds
    standard_error: float
    paths: int


class _Edges(NamedTuple):
    """Schedules, in order of the nodes that they leave. A node is (slot, user, post-decision state)."""

    degree: np.ndarray  # (nodes,)
    regret: np.ndarray  # (edges,)
    airtime: np.ndarray  # (edges,)
    target: np.ndarray  # int32 (edges,)


def hindsight_bound(tight: TightBound, paths: int, seed: int = 0) -> HindsightBound:
    """A bound below `tight`, as its `value` and `standard_error` over so many sampled futures.

    >>> import coop_gym
    >>> from coop_gym.mdp.tight import tight_bound
    >>> small = coop_gym.load_scenario({"base": "single-source", "phy": {"packet_bits": 40_000}})
    >>> tight = tight_bound(small)
    >>> hindsight_bound(tight, paths=2).value < tight.value + 0.01
    True
    """
    if paths < 2:
        raise InputError(f"the hindsight bound needs 2 or more paths for its standard error, not {paths}")
    losses = np.array([_least_loss(tight, rng) for rng in np.random.default_rng(seed).spawn(paths)])
    # The values miss their fixed point slightly, in every slot.
    slack = 2 * tight.error_bound / (1 - tight.grid.cycle.discount)
    error = float(losses.std(ddof=1)) / math.sqrt(paths)
    return HindsightBound(tight.value + slack - float(losses.mean()), error, paths)


def _least_loss(tight: TightBound, rng: np.random.Generator) -> float:
    """A lower bound on every plan's loss along one random path."""
    cycle, supply = tight.grid.cycle, tight.models[0].params.data_share
    edges, blocks, prices = _sample_path(tight, rng)
    weights = cycle.discount ** np.arange(len(prices), dtype=float)
    shifts, best = np.zeros(len(prices)), 0.0
    for turn in range(ROUNDS):
        cost, airtime = _cheapest_plans(edges, blocks, len(tight.models), shifts, cycle.discount)
        best = max(best, cost - supply * float(weights @ shifts))
        shifts = np.maximum(shifts + tight.grid.scale * (airtime / supply - 1) * 2 / (5 + turn), -prices)
    return best


def _sample_path(tight: TightBound, rng: np.random.Generator) -> tuple[_Edges, np.ndarray, np.ndarray]:
    """The edges, the first node of each (slot, user) up to one slot past the end, and each slot's price."""
    grid, cycle, users = tight.grid, tight.grid.cycle, len(tight.models)
    blocks = np.cumsum([0, *(len(model.posts_at(0)) for model in tight.models)]).tolist()
    parts: list[_Edges] = []
    prices, step, size = [], 0, 0
    for vector in rng.choice(len(grid.rates), horizon(cycle.discount, _TAIL), p=grid.probability):
        prices.append(tight.prices[step, vector])
        following = cycle.after(step)
        for user, model in enumerate(tight.models):
            rate, ahead = np.searchsorted(model.rates, grid.rates[vector, user]), model.posts_at(following)
            nodes = spread(model, following, blocks[-1] + np.arange(len(ahead))).astype(np.int32)
            blocks.append(blocks[-1] + len(ahead))
            future = spread(model, following, tight.values[user][following])
            terms = (model.discount, prices[-1], model.packet_airtime[rate], rng.random(), rng.random())
            parts.append(
                _slot_edges(model.graph, model.posts_at(step), future, nodes, model.limits[rate], terms)
            )
        step, size = following, size + sum(len(part.target) for part in parts[-users:])
        if size > MAX_EDGES:
            break
    return _Edges(*map(np.concatenate, zip(*parts, strict=True))), np.array(blocks), np.array(prices)


@inline_kernel
def _drawn(start: np.ndarray, probability: np.ndarray, row: int, draw: float) -> int:
    """The entry of a CSR row that a uniform `draw` picks."""
    entry = start[row]
    while entry < start[row + 1] - 1 and draw >= probability[entry]:
        draw -= probability[entry]
        entry += 1
    return entry


@allocating_kernel
def _slot_edges(
    graph: Graph,
    posts: np.ndarray,
    future: np.ndarray,
    nodes: np.ndarray,
    limit: int,
    terms: tuple[float, float, float, float, float],
) -> _Edges:
    """One user's schedules in one slot. All its states share one draw for arrivals and one for errors."""
    discount, price, packet_airtime, arrival_draw, error_draw = terms
    states, room = np.empty(len(posts), np.int64), 0
    for i, post in enumerate(posts):
        states[i] = graph.arrival_state[
            _drawn(graph.arrival_start, graph.arrival_probability, post, arrival_draw)
        ]
        room += graph.choice_start[states[i] + 1] - graph.choice_start[states[i]]
    degree, regret, airtime = np.empty(len(posts), np.int64), np.empty(room), np.empty(room)
    target, edge = np.empty(room, np.int32), 0
    for i, state in enumerate(states):
        first, best = edge, -np.inf
        for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
            if graph.packets[choice] <= limit:
                airtime[edge] = graph.packets[choice] * packet_airtime
                regret[edge] = price * airtime[edge] - choice_value(graph, choice, future, discount)
                outcome = _drawn(graph.outcome_start, graph.outcome_probability, choice, error_draw)
                target[edge], best = nodes[graph.outcome_post[outcome]], max(best, -regret[edge])
                edge += 1
        for own in range(first, edge):
            regret[own] += best
        degree[i] = edge - first
    return _Edges(degree, regret[:edge], airtime[:edge], target[:edge])


@allocating_kernel
def _cheapest_plans(
    edges: _Edges, blocks: np.ndarray, users: int, shifts: np.ndarray, discount: float
) -> tuple[float, np.ndarray]:
    """The users' least regret plus extra payments, and each slot's airtime under those plans."""
    cost, taken = np.zeros(blocks[-1]), np.zeros(len(edges.degree), np.int64)
    end = len(edges.target)
    for slot in range(len(shifts) - 1, -1, -1):
        for node in range(blocks[(slot + 1) * users] - 1, blocks[slot * users] - 1, -1):
            begin, least, choice = end - edges.degree[node], np.inf, np.uint64(0)
            for edge in range(np.uint64(begin), np.uint64(end)):
                here = edges.regret[edge] + shifts[slot] * edges.airtime[edge]
                total = here + discount * cost[np.uint64(edges.target[edge])]
                choice, least = np.uint64(edge) if total < least else choice, min(least, total)
            cost[node], taken[node], end = least, choice, begin
    total, airtime = 0.0, np.zeros(len(shifts))
    for user in range(users):
        node = blocks[user]  # its start
        total += cost[node]
        for slot in range(len(shifts)):
            airtime[slot] += edges.airtime[taken[node]]
            node = edges.target[taken[node]]
    return total, airtime
