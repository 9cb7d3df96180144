"""Value iteration over post-decision states and the full action set.

    V(post, r) = E[arrivals] max over schedules y of { u(y) - price x(y, r) + discount E[errors] W(post', r) }
    W(post, r) = sum over r' of P(r, r') V(post, r')

Where rates are independent, W is the same for every r. modes.py adds a battery and a late rate.
A sweep takes the phases last to first, so it applies a whole period's operator. The change in the
values of the loop's first phase bounds the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, inline_kernel, kernel
from ...policies.base import BiddingPolicy
from ...policies.sending import Ways
from ...simulation.reward import has_own_costs
from ...traffic.schedule import best_count
from .backup import choice_values, state_bids
from .graph import START, Graph
from .greedy import GreedyPolicy
from .iteration import TOLERANCE, Stopping, iterate
from .modal_policy import ModalPolicy
from .model import UserModel
from .modes import Backup, Futures, ValueTables, back_up_modes


@dataclass(frozen=True)
class Solution:
    model: UserModel
    price: float
    values: np.ndarray  # W less the idle value: (posts, columns), or (posts,) for a plain user with no memory
    error_bound: float  # on every value
    converged: bool
    sweeps: int

    @property
    def value(self) -> float:
        """The optimal value of the start state, the idle value included."""
        return float(self.values[START].flat[0]) + self.model.idle_value(self.price)

    @property
    def plan(self) -> ValueTables:
        model = self.model
        return ValueTables(model.graph, model.modes, np.atleast_2d(self.values.T).copy(), model.discount)

    def policy(self) -> BiddingPolicy:
        model = self.model
        if model.is_modal or has_own_costs(model.params):
            return ModalPolicy(model.params, Ways.of(model), self.plan, self.price)
        return GreedyPolicy(model.params, model.graph, self.values, model.discount, self.price, model.rates)


class _Slot(NamedTuple):
    """What a slot offers at each rate, without a battery or a late rate."""

    probability: np.ndarray  # (rates,), without memory
    limits: np.ndarray
    packet_costs: np.ndarray
    discount: float
    best: np.ndarray  # the result: (rates,), or without memory their mean
    worth: np.ndarray  # scratch: (packet counts + rates,)


_SURE = Futures(np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1), np.ones(1))


def solve_user(
    model: UserModel, price: float, tolerance: float = TOLERANCE, max_sweeps: int = 100_000
) -> Solution:
    """`converged` is False if `max_sweeps` passed first; the error bound holds either way."""
    (order, starts), opening, period = model.posts_by_phase, model.layout.opening, model.layout.stream.period
    gop, first = order[starts[opening] :], order[starts[opening] : starts[opening + 1]]
    alike = model.rate_transition is None and not model.is_modal
    futures, discount = _SURE if alike else model.futures, model.discount**period
    best, table = np.empty(len(futures.start)), np.zeros((len(order), futures.columns[-1] + 1))
    values, backed = table.ravel() if alike else table, np.empty((len(order), len(best)))
    slot: Any
    if model.is_modal:
        bids, run = np.empty((model.most_packets + 2, len(model.modes.chance))), _sweep_modes
        slot = Backup(model.modes, model.pick_costs(price), model.discount, best, bids)
    else:
        worth, run = (
            np.empty(model.most_packets + len(model.rates)),
            _sweep_independent if alike else _sweep_markov,
        )
        slot = _Slot(
            model.rate_probability, model.limits, model.packet_costs(price), model.discount, best, worth
        )

    def sweep(later: np.ndarray, posts: np.ndarray = gop) -> np.ndarray:
        values[first] = later
        run(model.graph, slot, futures, posts, (values, table, backed))
        return values[first]

    by_rate = 1 if alike or model.is_modal else np.linalg.matrix_power(model.next_rate_law, period)
    fixed = iterate(sweep, values[first], discount * by_rate, Stopping(tolerance, max_sweeps))
    sweep(fixed.values, order)  # back through the other phases, the opening ones and the start
    return Solution(model, price, values, *fixed[1:])


@inline_kernel
def _independent(graph: Graph, slot: _Slot, state: int, values: np.ndarray) -> None:
    """One bid for each packet count serves all rates."""
    most, count, mean = state_bids(graph, state, values, slot.discount, slot.worth), 0, 0.0
    for rate in range(len(slot.probability)):
        # Rates ascend. Where packets get cheaper too, the best count never falls.
        count *= slot.packet_costs[rate] <= slot.packet_costs[rate - 1]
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


@inline_kernel
def _expect(futures: Futures, is_start: bool, means: np.ndarray, row: np.ndarray) -> None:
    """A row of W, from V in each condition. Nothing precedes the start, so its row is all one value."""
    first = 0.0
    for condition in range(len(means) * is_start):
        first += futures.start[condition] * means[condition]
    for column in range(len(row)):
        row[column] = first
    for entry in range(0 if is_start else len(futures.columns)):
        share = futures.probability[entry] * means[np.uint64(futures.conditions[entry])]
        row[np.uint64(futures.columns[entry])] += share


def _sweeper(back_up: Callable[..., None]) -> Callable[..., None]:
    def sweep(graph: Graph, slot: Any, futures: Futures, posts: np.ndarray, arrays: tuple) -> None:
        """Back up `posts`, which are sorted by phase, last phase first. `table` is `values` with columns."""
        (values, table, means), end, conditions = arrays, len(posts), len(slot.best)
        for i in range(end - 1, -1, -1):
            for condition in range(conditions):
                means[i, condition] = 0.0
            for entry in range(graph.arrival_start[posts[i]], graph.arrival_start[posts[i] + 1]):
                back_up(graph, slot, graph.arrival_state[entry], values)
                for condition in range(conditions):
                    means[i, condition] += graph.arrival_probability[entry] * slot.best[condition]
            if i == 0 or graph.posts.rows[posts[i - 1], 0] != graph.posts.rows[posts[i], 0]:
                # A phase changes all at once. With a period of 1 it reads itself, and the bounds need that.
                for j in range(i, end):
                    _expect(futures, posts[j] == START, means[j], table[posts[j]])
                end = i

    return fixed_types(kernel(sweep))


_sweep_independent, _sweep_markov = _sweeper(_independent), _sweeper(_markov)
_sweep_modes = _sweeper(back_up_modes)
