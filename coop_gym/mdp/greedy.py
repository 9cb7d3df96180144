"""The policy that values of post-decision states imply."""

import numpy as np

from .._kernels.jit import allocating_kernel
from ..policies.base import BiddingPolicy, Situations, bids_from_table
from ..traffic.batch import priority_schedules
from ..traffic.dynamics import expected_utility
from ..traffic.index import ABSENT, find_all
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, first_packets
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
            table = np.concatenate(
                [table, _priority_utilities(self.params, now.states[unknown], table.shape[1])]
            )
        return bids_from_table(table, numbers, now.limits)

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        numbers = find_all(self._graph.traffic, now.states)
        schedules = self._graph.schedule.take(self.choice_table[numbers, counts], axis=0)
        if (unknown := numbers == ABSENT).any():
            schedules[unknown] = priority_schedules(self.params, now.states[unknown], counts[unknown])
        return schedules


@allocating_kernel
def _priority_utilities(params: UserParams, states: np.ndarray, counts: int) -> np.ndarray:
    """Of each state's first 0, 1, 2, ... packets in priority order."""
    utilities, sent = np.full((len(states), counts), -np.inf), np.empty(params.window, np.int16)
    for i, state in enumerate(states):
        for count in range(min(counts, buffered(params, state) + 1)):
            first_packets(params, state, count, sent)
            utilities[i, count] = 0.0
            for k in range(params.window):
                value = params.columns[state[0], k].value
                utilities[i, count] += expected_utility(params, value, state[1 + k], sent[k])
    return utilities
