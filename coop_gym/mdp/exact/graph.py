"""A user's buffer: every reachable state, every feasible schedule, every outcome.

    post-decision state --arrivals--> traffic state --schedule--> choice --errors--> post-decision state

Rates and prices are not part of the graph, and nothing here is quadratic in the states. Each
arrow is a sparse matrix in CSR form. Post-decision state 0 is the start: nothing leads to it,
and its arrivals fill the whole first window.
"""

from typing import NamedTuple

import numpy as np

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
