"""One user's problem when the price depends on the step and on the whole slot's rates.

    W(step, post) = E[arrivals, rates] max over counts n of { bid(n) - price(step, rates) x(n) }

The best count is a corner of the bids' concave hull, and each segment of the hull is bought when
its worth per unit of airtime exceeds the price. Prices lie on a grid, so the mean over any number
of rate vectors is one look-up per segment, in prefix sums kept for each of the user's own rates.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import allocating_kernel, kernel
from ..coordinator.knapsack_hull import push_corner
from .backup import choice_value, state_bids
from .graph import Graph
from .joint_phases import Iteration, JointPhases, posts_at
from .model import UserModel

LEVELS = 1024


class Market(NamedTuple):
    """What prices may depend on. A table of price levels is shaped (steps, rate vectors)."""

    joint: JointPhases
    rates: np.ndarray  # (rate vectors, users)
    probability: np.ndarray  # (rate vectors,)
    scale: float  # the price at the middle level

    @property
    def grid(self) -> np.ndarray:
        """Each level's price: from 0 to a thousand times `scale`."""
        levels = np.arange(LEVELS)
        return self.scale * (levels / (LEVELS - levels))


class _Quotes(NamedTuple):
    """What one user faces at one step. The first axis is its own rate."""

    limits: np.ndarray
    airtime: np.ndarray  # of one packet
    chance: np.ndarray  # (rates, levels): the probability of that rate with a price up to that level
    paid: np.ndarray  # (rates, levels): the same sum, weighted by the price
    scale: float


class Buyer:
    """A user that faces price tables. Its values and occupancy carry over as a warm start."""

    def __init__(self, model: UserModel, user: int, market: Market) -> None:
        self.own_rate = np.searchsorted(model.rates, market.rates[:, user])  # in each rate vector
        self._model, self._market, self._joint = model, market, market.joint
        self._posts = [posts_at(model, step) for step in self._joint.steps]
        self._values = [np.zeros(len(posts)) for posts in self._posts]
        self._looped: np.ndarray | None = None  # the occupancy that the loop's end fed back

    def solve(self, levels: np.ndarray, tolerance: float, max_sweeps: int = 100_000) -> Iteration:
        """Optimal values of utility less payments for data airtime."""
        result = self._joint.iterate(
            lambda step, values: self._play(step, levels[step], values, np.empty(0))[0],
            self._values[self._joint.opening],
            tolerance,
            max_sweeps,
        )
        self._values = result.values
        return result

    def demand(self, levels: np.ndarray) -> np.ndarray:
        """(steps, own rates, levels): the mean airtime wanted, were one slot's price at that level."""
        joint, beta = self._joint, self._joint.loop_discount
        occupancy = np.zeros(len(self._posts[0]))
        occupancy[0] = 1
        curves = []
        for step in joint.steps:
            if step == joint.opening and self._looped is not None:
                occupancy = (1 - beta) * occupancy + beta * self._looped
            _, occupancy, wanted = self._play(step, levels[step], self._values[joint.after(step)], occupancy)
            curves.append(wanted[:, ::-1].cumsum(axis=1)[:, ::-1])
        self._looped = occupancy
        return np.array(curves)

    def _play(
        self, step: int, levels: np.ndarray, values: np.ndarray, occupancy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        model, market, following = self._model, self._market, self._joint.after(step)
        mass = np.bincount(self.own_rate * LEVELS + levels, market.probability, len(model.rates) * LEVELS)
        mass = mass.reshape(-1, LEVELS)
        paid = (mass * market.grid).cumsum(axis=1)
        quotes = _Quotes(model.limits, model.packet_airtime, mass.cumsum(axis=1), paid, market.scale)
        backed, reached, wanted = _play_step(
            model.graph,
            self._posts[step],
            spread(model, following, values),
            model.discount,
            quotes,
            occupancy,
        )
        return backed, reached[self._posts[following]], wanted


def spread(model: UserModel, step: int, values: np.ndarray) -> np.ndarray:
    """One step's values, numbered as the graph numbers post-decision states. Other phases get 0."""
    full = np.zeros(len(model.graph.posts.used))
    full[posts_at(model, step)] = values
    return full


@allocating_kernel
def _play_step(
    graph: Graph,
    posts: np.ndarray,
    future: np.ndarray,
    discount: float,
    quotes: _Quotes,
    occupancy: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Back up `posts`. Given their `occupancy`, also find the next one, and the airtime by its worth."""
    backed, reached, wanted = np.zeros(len(posts)), np.zeros(len(future)), np.zeros(quotes.chance.shape)
    counts = graph.packets.max() + 1
    bids, sent, slopes = np.empty(counts), np.empty(counts), np.empty(counts)
    corners = np.zeros(counts, np.int64)
    for i, post in enumerate(posts):
        for entry in range(graph.arrival_start[post], graph.arrival_start[post + 1]):
            state, chance = graph.arrival_state[entry], graph.arrival_probability[entry]
            weight = occupancy[i] * chance if len(occupancy) else 0.0
            most = state_bids(graph, state, future, discount, bids)
            backed[i] += chance * _buy(bids[: most + 1], quotes, weight, corners, slopes, sent, wanted)
            if weight > 0:
                _follow(graph, state, future, discount, bids, sent, reached)
    return backed, reached, wanted


@kernel
def _buy(
    bids: np.ndarray,
    quotes: _Quotes,
    weight: float,
    corners: np.ndarray,
    slopes: np.ndarray,
    sent: np.ndarray,
    wanted: np.ndarray,
) -> float:
    """One traffic state's mean surplus. Splits its `weight` over the counts `sent`, and adds to `wanted`."""
    for count in range(len(bids)):
        sent[count] = 0.0
    sent[0] = weight
    surplus, top, seen = bids[0], 0, 0
    for rate, airtime in enumerate(quotes.airtime):
        while seen < min(quotes.limits[rate], len(bids) - 1):  # Rates ascend, so the hull only grows.
            seen += 1
            top = push_corner(bids, seen, corners, slopes, top)
        for corner in range(1, top + 1):
            worth = slopes[corner] / airtime
            level = np.uint64(min(LEVELS * (worth / (worth + quotes.scale)), LEVELS - 1))
            length, chance = (corners[corner] - corners[corner - 1]) * airtime, quotes.chance[rate, level]
            surplus += length * (worth * chance - quotes.paid[rate, level])
            if weight > 0:
                wanted[rate, level] += weight * length
                sent[corners[corner]] += weight * chance
                sent[corners[corner - 1]] -= weight * chance
    return surplus


@kernel
def _follow(
    graph: Graph,
    state: int,
    future: np.ndarray,
    discount: float,
    bids: np.ndarray,
    sent: np.ndarray,
    reached: np.ndarray,
) -> None:
    """Pass each count's weight on through the choice behind its bid."""
    for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
        count = graph.packets[choice]
        if sent[count] > 0 and choice_value(graph, choice, future, discount) >= bids[count]:
            for entry in range(graph.outcome_start[choice], graph.outcome_start[choice + 1]):
                reached[graph.outcome_post[entry]] += sent[count] * graph.outcome_probability[entry]
            sent[count] = 0.0
