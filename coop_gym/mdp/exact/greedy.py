"""The policy that values of post-decision states imply."""

import numpy as np

from ...phy.channels.chain import nearest_state
from ...policies.base import BiddingPolicy, Situations, bids_from_table
from ...traffic.batch import priority_schedules
from ...traffic.index import ABSENT, find_all
from ...traffic.params import UserParams
from .backup import bid_rows, bid_table
from .graph import Graph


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

    def _look_up(self, now: Situations) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Tables of bids and choices, each situation's row in them, and whether its buffer is unknown."""
        states = find_all(self._graph.traffic, now.states)
        if self._rates is None:
            return self.bid_table, self.choice_table, states, states == ABSENT
        rates = nearest_state(self._rates, now.rates)
        tables = bid_rows(self._graph, self._values, self._discount, self._most, states.clip(0), rates)
        return *tables, np.arange(len(states)), states == ABSENT
