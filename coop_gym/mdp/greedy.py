"""The policy that values of post-decision states imply."""

import numpy as np

from ..policies.base import BiddingPolicy, Situations, bids_from_table
from ..traffic.batch import buffered_packets, priority_schedules
from ..traffic.index import ABSENT, find_all
from ..traffic.params import UserParams
from .backup import bid_table
from .graph import Graph


class GreedyPolicy(BiddingPolicy):
    """Greedy over the full action set.

    On another scenario it can meet a buffer that its graph lacks. There it sends in priority
    order, and values only this slot's utility.
    """

    def __init__(
        self, params: UserParams, graph: Graph, values: np.ndarray, discount: float, price: float
    ) -> None:
        super().__init__(params, price)
        self._graph = graph
        self.bid_table, self.choice_table = bid_table(graph, values, discount, graph.most_packets)

    def bids(self, now: Situations) -> np.ndarray:
        numbers = find_all(self._graph.traffic, now.states)
        table = self.bid_table
        if (unknown := numbers == ABSENT).any():
            numbers[unknown] = len(table) + np.arange(unknown.sum())
            table = np.concatenate([table, self._priority_utilities(now.states[unknown])])
        return bids_from_table(table, numbers, now.limits)

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        numbers = find_all(self._graph.traffic, now.states)
        schedules = self._graph.schedule.take(self.choice_table[numbers, counts], axis=0)
        if (unknown := numbers == ABSENT).any():
            schedules[unknown] = priority_schedules(self.params, now.states[unknown], counts[unknown])
        return schedules

    def _priority_utilities(self, states: np.ndarray) -> np.ndarray:
        width = self._graph.schedule.shape[1]
        values, held = self.params.columns["value"][states[:, 0], :width], states[:, 1 : 1 + width]
        utilities = np.empty((len(states), self.bid_table.shape[1]))
        for count in range(utilities.shape[1]):
            sent = priority_schedules(self.params, states, np.full(len(states), count))
            success = 1 - self.params.error_rate
            earning = (
                ((sent == held) & (sent > 0)) * success**sent if self.params.whole_frame else sent * success
            )
            utilities[:, count] = np.where(
                count <= buffered_packets(states), (values * earning).sum(axis=1), -np.inf
            )
        return utilities
