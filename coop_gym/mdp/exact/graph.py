"""A user's buffer: every reachable state, every feasible schedule, every outcome.

    post-decision state --arrivals--> traffic state --schedule--> choice --errors--> post-decision state

Rates and prices are not part of the graph, and nothing here is quadratic in the states. Each
arrow is a sparse matrix in CSR form. Post-decision state 0 is the start: nothing leads to it,
and its arrivals fill the whole first window.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ...traffic.index import RowIndex

START = 0


class Graph(NamedTuple):
    posts: RowIndex
    traffic: RowIndex
    arrival_start: np.ndarray  # int32 (posts + 1,)
    arrival_state: np.ndarray  # int32
    arrival_probability: np.ndarray  # float64
    choice_start: np.ndarray  # int32 (traffic states + 1,); a state's choices are in lexicographic order
    schedule: np.ndarray  # int16 (choices, window columns)
    packets: np.ndarray  # int32 (choices,)
    utility: np.ndarray  # float64 (choices,), expected
    outcome_start: np.ndarray  # int32 (choices + 1,)
    outcome_post: np.ndarray  # int32
    outcome_probability: np.ndarray  # float64

    @property
    def most_packets(self) -> int:
        return int(self.packets.max())


def priority_graph(graph: Graph) -> Graph:
    """The same graph with no choices but the first 0, 1, 2, ... packets in priority order."""
    _mark_priority(graph, marked := np.empty(len(graph.packets), bool))
    kept = np.flatnonzero(marked)
    entries = marked.repeat(outcomes := np.diff(graph.outcome_start))
    return graph._replace(
        choice_start=np.searchsorted(kept, graph.choice_start).astype(np.int32),
        schedule=graph.schedule[kept],
        packets=graph.packets[kept],
        utility=graph.utility[kept],
        outcome_start=np.append(0, outcomes[kept].cumsum()).astype(np.int32),
        outcome_post=graph.outcome_post[entries],
        outcome_probability=graph.outcome_probability[entries],
    )


@kernel
def _mark_priority(graph: Graph, marked: np.ndarray) -> None:
    """Mark the choices that send nothing after a frame that they leave incomplete."""
    for state in range(len(graph.choice_start) - 1):
        for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
            incomplete, in_order = False, True
            for k in range(graph.schedule.shape[1]):
                in_order &= not (incomplete and graph.schedule[choice, k] > 0)
                incomplete |= graph.schedule[choice, k] < graph.traffic.rows[state, 1 + k]
            marked[choice] = in_order
