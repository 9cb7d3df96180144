"""The policy that values of post-decision states imply."""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ...phy.channels.chain import nearest_state
from ...policies.base import BiddingPolicy, Situations, bids_from_table
from ...traffic.batch import priority_schedules
from ...traffic.index import ABSENT, find_all
from ...traffic.params import UserParams
from ...traffic.schedule import best_count
from .backup import bid_rows, bid_table
from .graph import Graph


class ByRate(NamedTuple):
    rates: np.ndarray
    shares: np.ndarray  # each one's probability
    limits: np.ndarray
    packet_costs: np.ndarray


class GreedyPolicy(BiddingPolicy):
    """Greedy over the full action set.

    `values` is (post-decision states,), or with memory (post-decision states, `rates`). A rate that is
    not among the ascending `rates` takes the nearest one's values.

    On another scenario it can meet a buffer that its graph lacks. There it sends in priority
    order, and values only this slot's utility.
    """

    def __init__(
        self,
        params: UserParams,
        graph: Graph,
        values: np.ndarray,
        discount: float,
        price: float,
        rates: np.ndarray | None = None,
    ) -> None:
        super().__init__(params, price)
        self._graph, self._discount, self._most = graph, discount, graph.most_packets
        self._values, self._rates = values.T.copy(), rates if values.ndim == 2 else None
        if self._rates is None:  # With memory a table for every rate would be too large.
            self.bid_table, self.choice_table = bid_table(graph, values, discount, self._most)

    def bids(self, now: Situations) -> np.ndarray:
        table, _, rows, unknown = self._look_up(now)
        return self._or_utilities(bids_from_table(table, rows, now.limits), now, unknown)

    def unmet(self, now: Situations) -> np.ndarray:
        return find_all(self._graph.traffic, now.states) == ABSENT

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        _, choices, rows, unknown = self._look_up(now)
        schedules = self._graph.schedule.take(choices[rows, counts * ~unknown], axis=0)
        if unknown.any():
            schedules[unknown] = priority_schedules(self.params, now.states[unknown], counts[unknown])
        return schedules

    def chooses_on(self, graph: Graph) -> bool:
        """Whether `chosen` describes it there. A subclass may choose otherwise."""
        return type(self) is GreedyPolicy and graph is self._graph

    def chosen(self, by_rate: ByRate, packets: np.ndarray) -> np.ndarray:
        """Each choice's probability in its traffic state, read straight from the bids.

        Its count at each rate that has a share is written to `packets` (rates, traffic states).
        """
        chosen, (rates, shares, *_) = np.zeros(len(self._graph.packets)), by_rate
        own = np.zeros(len(rates), int) if self._rates is None else nearest_state(self._rates, rates)
        for future in np.unique(own[shares > 0]):
            if self._rates is None:
                tables = self.bid_table, self.choice_table
            else:
                tables = bid_table(self._graph, self._values[future], self._discount, self._most)
            _choose(*tables, by_rate._replace(shares=shares * (own == future)), chosen, packets)
        return chosen

    def _look_up(self, now: Situations) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Tables of bids and choices, each situation's row in them, and whether its buffer is unknown."""
        states = find_all(self._graph.traffic, now.states)
        if self._rates is None:
            return self.bid_table, self.choice_table, states, states == ABSENT
        rates = nearest_state(self._rates, now.rates)
        tables = bid_rows(self._graph, self._values, self._discount, self._most, states.clip(0), rates)
        return *tables, np.arange(len(states)), states == ABSENT


@kernel
def _choose(
    bids: np.ndarray, choices: np.ndarray, by_rate: ByRate, chosen: np.ndarray, packets: np.ndarray
) -> None:
    _, shares, limits, costs = by_rate
    for state in range(len(bids)):
        count, most, cost = 0, bids.shape[1] - 1, np.inf
        while most and bids[state, most] == -np.inf:
            most -= 1
        for rate in range(len(shares)):
            if shares[rate]:
                count *= costs[rate] <= cost  # While packets get cheaper, the best count never falls.
                cost = costs[rate]
                count, _ = best_count(bids[state], count, min(most, limits[rate]), cost)
                chosen[choices[state, count]] += shares[rate]
                packets[rate, state] = count
