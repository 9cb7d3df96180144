"""One user's problem when the price depends on the step and on the whole slot's rates.

    W(step, post) = E[arrivals, rates] max over counts n of { bid(n) - price(step, rates) x(n) }

The best count is a corner of the bids' concave hull, and each segment of the hull is bought when
its worth per unit of airtime exceeds the price. Prices lie on a grid, so the mean over any number
of rate vectors is one look-up per segment, in prefix sums kept for each of the user's own rates.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inline_kernel, kernel
from ...coordinator.knapsack import push_corner
from ..exact.backup import choice_value, state_bids
from ..exact.graph import Graph
from ..exact.model import UserModel
from .cycle import GopCycle, StepValues

LEVELS = 1024


class PriceGrid(NamedTuple):
    """What prices may depend on. A table of price levels is shaped (steps, rate vectors)."""

    cycle: GopCycle
    rates: np.ndarray  # (rate vectors, users)
    probability: np.ndarray  # (rate vectors,)
    scale: float  # the price at the middle level

    @property
    def prices(self) -> np.ndarray:
        """Each level's price: from 0 to a thousand times `scale`."""
        levels = np.arange(LEVELS)
        return self.scale * (levels / (LEVELS - levels))


class _PriceLaw(NamedTuple):
    """What one user faces at one step. The first axis is its own rate."""

    limits: np.ndarray
    airtime: np.ndarray  # of one packet
    chance: np.ndarray  # (rates, levels): the probability of that rate with a price up to that level
    paid: np.ndarray  # (rates, levels): the same sum, weighted by the price
    scale: float
    discount: float


class _Bids(NamedTuple):
    """Of one traffic state, by packet count."""

    bids: np.ndarray
    corners: np.ndarray  # of their hull
    slopes: np.ndarray
    sent: np.ndarray  # the weight with which each count is chosen


class _Flows(NamedTuple):
    occupancy: np.ndarray  # of this step's post-decision states; empty if only values are wanted
    backed: np.ndarray  # their values
    reached: np.ndarray  # the occupancy of the next
    wanted: np.ndarray  # (rates, levels): airtime, by the highest price at which it is wanted


class PricedUser:
    """A user that faces price tables. Its values and occupancy carry over as a warm start."""

    def __init__(self, model: UserModel, user: int, grid: PriceGrid) -> None:
        self.own_rate = np.searchsorted(model.rates, grid.rates[:, user])  # in each rate vector
        self._model, self._grid, self._cycle = model, grid, grid.cycle
        self._posts = [model.posts_at(step) for step in self._cycle.steps]
        self._values = [np.zeros(len(posts)) for posts in self._posts]
        counts = model.most_packets + 1
        self._bids = _Bids(np.empty(counts), np.zeros(counts, np.int64), np.empty(counts), np.empty(counts))
        self._looped: np.ndarray | None = None  # the occupancy that the loop's end fed back

    def solve(self, levels: np.ndarray, tolerance: float, max_sweeps: int = 100_000) -> StepValues:
        """Optimal values of utility less payments for data airtime."""
        result = self._cycle.iterate(
            lambda step, values: self._play(step, levels[step], values, np.empty(0))[0],
            self._values[self._cycle.opening],
            tolerance,
            max_sweeps,
        )
        self._values = result.values
        return result

    def demand(self, levels: np.ndarray) -> np.ndarray:
        """(steps, own rates, levels): the mean airtime wanted, were one slot's price at that level."""
        cycle, beta = self._cycle, self._cycle.loop_discount
        occupancy = np.zeros(len(self._posts[0]))
        occupancy[0] = 1
        curves = []
        for step in cycle.steps:
            if step == cycle.opening and self._looped is not None:
                occupancy = (1 - beta) * occupancy + beta * self._looped
            _, occupancy, wanted = self._play(step, levels[step], self._values[cycle.after(step)], occupancy)
            curves.append(wanted[:, ::-1].cumsum(axis=1)[:, ::-1])
        self._looped = occupancy
        return np.array(curves)

    def _play(
        self, step: int, levels: np.ndarray, values: np.ndarray, occupancy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        model, grid, following = self._model, self._grid, self._cycle.after(step)
        mass = np.bincount(self.own_rate * LEVELS + levels, grid.probability, len(model.rates) * LEVELS)
        mass = mass.reshape(-1, LEVELS)
        paid = (mass * grid.prices).cumsum(axis=1)
        law = _PriceLaw(
            model.limits, model.packet_airtime, mass.cumsum(axis=1), paid, grid.scale, model.discount
        )
        posts, future = self._posts[step], spread(model, following, values)
        flows = _Flows(occupancy, np.zeros(len(posts)), np.zeros(len(future)), np.zeros(mass.shape))
        _play_step(model.graph, posts, future, law, self._bids, flows)
        return flows.backed, flows.reached[self._posts[following]], flows.wanted


def spread(model: UserModel, step: int, values: np.ndarray) -> np.ndarray:
    """One step's values, numbered as the graph numbers post-decision states. Other phases get 0."""
    full = np.zeros(len(model.graph.posts.used))
    full[model.posts_at(step)] = values
    return full


@kernel
def _play_step(
    graph: Graph, posts: np.ndarray, future: np.ndarray, law: _PriceLaw, own: _Bids, flows: _Flows
) -> None:
    """Back up `posts`. Given their occupancy, also find the next one, and the airtime by its worth."""
    for i in range(len(posts)):
        for entry in range(graph.arrival_start[posts[i]], graph.arrival_start[posts[i] + 1]):
            state, chance = graph.arrival_state[entry], graph.arrival_probability[entry]
            weight = flows.occupancy[i] * chance if len(flows.occupancy) else 0.0
            most = state_bids(graph, state, future, law.discount, own.bids)
            flows.backed[i] += chance * _buy(own, most, law, weight, flows.wanted)
            if weight > 0:
                _follow(graph, state, future, law.discount, own, flows.reached)


@inline_kernel
def _buy(own: _Bids, most: int, law: _PriceLaw, weight: float, wanted: np.ndarray) -> float:
    """One traffic state's mean surplus. Splits its `weight` over the counts `sent`, and adds to `wanted`."""
    bids, corners, slopes, sent = own
    for count in range(most + 1):
        sent[count] = 0.0
    sent[0] = weight
    surplus, top, seen = bids[0], 0, 0
    for rate in range(len(law.airtime)):
        airtime = law.airtime[rate]
        while seen < min(law.limits[rate], most):  # Rates ascend, so the hull only grows.
            seen += 1
            top = push_corner(bids, seen, corners, slopes, top)
        for corner in range(1, top + 1):
            worth = slopes[corner] / airtime
            level = np.uint64(min(LEVELS * (worth / (worth + law.scale)), LEVELS - 1))
            length, chance = (corners[corner] - corners[corner - 1]) * airtime, law.chance[rate, level]
            surplus += length * (worth * chance - law.paid[rate, level])
            if weight > 0:
                wanted[rate, level] += weight * length
                sent[corners[corner]] += weight * chance
                sent[corners[corner - 1]] -= weight * chance
    return surplus


@inline_kernel
def _follow(
    graph: Graph, state: int, future: np.ndarray, discount: float, own: _Bids, reached: np.ndarray
) -> None:
    """Pass each count's weight on through the choice behind its bid."""
    bids, sent = own.bids, own.sent
    for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
        count = graph.packets[choice]
        if sent[count] > 0 and choice_value(graph, choice, future, discount) >= bids[count]:
            for entry in range(graph.outcome_start[choice], graph.outcome_start[choice + 1]):
                reached[graph.outcome_post[entry]] += sent[count] * graph.outcome_probability[entry]
            sent[count] = 0.0
