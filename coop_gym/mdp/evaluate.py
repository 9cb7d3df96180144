"""Exact evaluation of any stationary policy.

The policy induces a chain on post-decision states. One sparse solve gives their discounted
occupancy from the start, and every expected discounted sum is a dot product with it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._kernels.jit import allocating_kernel
from ..policies.base import Policy
from ..traffic.batch import repair_all
from .graph import START, Graph
from .model import UserModel
from .solve import Solution


@dataclass(frozen=True)
class Evaluation:
    """Expected discounted sums from the start state."""

    model: UserModel
    utility: float
    airtime: float  # the paper's X, control frames included
    occupancy: np.ndarray  # (traffic states,): discounted visits
    packets: np.ndarray  # (rates, traffic states): the mean number that the policy sends

    def value(self, price: float) -> float:
        return self.utility - price * (
            self.airtime - self.model.params.fair_share / (1 - self.model.discount)
        )


def evaluate_policy(model: UserModel, policy: Policy) -> Evaluation:
    graph = model.graph
    chosen = np.zeros(len(graph.packets))  # the probability of each choice, given its traffic state
    packets = np.zeros((len(model.rates), len(graph.traffic.used)))
    for rate, probability in enumerate(model.rate_probability):
        now = model.situations(rate)
        for weights, asked in policy.mixture(now):
            choices = _find_choices(graph, repair_all(model.params, now.states, asked, now.limits))
            chosen[choices] += probability * weights
            packets[rate] += weights * graph.packets[choices]
    occupancy, utility = follow_choices(model, chosen)
    data_airtime = (model.rate_probability * model.packet_airtime) @ packets @ occupancy
    airtime = data_airtime + model.params.control_airtime / (1 - model.discount)
    return Evaluation(model, utility, float(airtime), occupancy, packets)


def follow_choices(model: UserModel, chosen: np.ndarray) -> tuple[np.ndarray, float]:
    """Discounted visits to each traffic state, and discounted utility, given each choice's probability."""
    graph = model.graph
    taken = np.flatnonzero(chosen)
    choices = sparse.csr_array(
        (chosen[taken], taken, np.searchsorted(taken, graph.choice_start)),
        shape=(len(graph.traffic.used), len(chosen)),
    )
    chain = model.arrivals @ (choices @ model.outcomes)
    start = np.zeros(chain.shape[0])
    start[START] = 1
    visits = spsolve((sparse.eye_array(len(start)) - model.discount * chain).T.tocsc(), start)
    occupancy = model.arrivals.T @ visits
    return occupancy, float(occupancy @ (choices @ graph.utility))


def score_against(optimum: Solution, evaluation: Evaluation) -> tuple[float | None, float]:
    """The score, or None where the optimum is to stay idle, and the regret."""
    idle = optimum.model.constant_value(optimum.price)
    worth_sending = optimum.value - idle > 2 * optimum.error_bound
    regret = optimum.value - evaluation.value(optimum.price)
    if abs(regret) <= 2 * optimum.error_bound:  # The optimum itself is known no better.
        regret = 0.0
    return 1 - regret / (optimum.value - idle) if worth_sending else None, regret


@allocating_kernel
def _find_choices(graph: Graph, schedules: np.ndarray) -> np.ndarray:
    """The choice for each traffic state's feasible schedule, by binary search."""
    choices = np.empty(len(schedules), np.int64)
    for state in range(len(schedules)):
        low, high = graph.choice_start[state], graph.choice_start[state + 1] - 1
        while low < high:
            middle = (low + high) // 2
            k = 0
            while k < schedules.shape[1] - 1 and graph.schedule[middle, k] == schedules[state, k]:
                k += 1
            if graph.schedule[middle, k] < schedules[state, k]:
                low = middle + 1
            else:
                high = middle
        choices[state] = low
    return choices
