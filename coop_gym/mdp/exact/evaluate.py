"""Exact evaluation of any stationary policy.

The policy induces a chain on post-decision states. One sparse solve gives their discounted
occupancy from the start, and every expected discounted sum is a dot product with it.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, spsolve

from ..._kernels.jit import allocating_kernel, inline_kernel
from ...policies.base import Policy
from ...simulation.reward import reward, reward_parts
from ...traffic.batch import repair_all
from .graph import START, Graph
from .model import UserModel
from .solve import Solution

_RESIDUAL = 3e-12  # bounds the error of all visits together, as a share of their sum


@dataclass(frozen=True)
class Evaluation:
    """Expected discounted sums from the start state."""

    model: UserModel
    utility: float
    airtime: float  # the paper's X, control frames included
    visits: np.ndarray  # (rate groups, traffic states), discounted
    packets: np.ndarray  # (rates, traffic states): the mean number that the policy sends

    @property
    def occupancy(self) -> np.ndarray:
        """(traffic states,): discounted visits at any rate."""
        return self.visits.sum(axis=0)

    def value(self, price: float) -> float:
        return reward(reward_parts(self, price, self.model.params.fair_share / (1 - self.model.discount)))


def evaluate_policy(model: UserModel, policy: Policy) -> Evaluation:
    graph = model.graph
    packets = np.zeros((len(model.rates), len(graph.traffic.used)))

    def chosen_in(group: np.ndarray) -> np.ndarray:
        chosen = np.zeros(len(graph.packets))
        for rate in np.flatnonzero(group).tolist():
            now = model.situations(rate)
            for weights, asked in policy.mixture(now):
                choices = _find_choices(graph, repair_all(model.params, now.states, asked, now.limits))
                chosen[choices] += group[rate] * weights
                packets[rate] += weights * graph.packets[choices]
        return chosen

    visits, utility = follow_choices(model, map(chosen_in, model.rate_groups))
    return Evaluation(model, utility, discounted_airtime(model, visits, packets), visits, packets)


def long_run_reward(model: UserModel, policy: Policy, price: float) -> float:
    """The mean reward per slot from the start state, the price's term included, to about 1e-6 of it."""
    patient = copy(model)
    patient.discount = 1 - 1e-8
    return evaluate_policy(patient, policy).value(price) * (1 - patient.discount)


def follow_choices(model: UserModel, chosen: Iterable[np.ndarray]) -> tuple[np.ndarray, float]:
    """Discounted visits, as (rate groups, traffic states), and discounted utility.

    For each of `model.rate_groups`, `chosen` holds every choice's probability in its traffic state.
    """
    graph, chains, utilities = model.graph, [], []
    for own in chosen:
        taken = np.flatnonzero(own)
        choices = sparse.csr_array(
            (own[taken], taken, np.searchsorted(taken, graph.choice_start)),
            shape=(len(graph.traffic.used), len(own)),
        )
        chains.append(model.arrivals @ (choices @ model.outcomes))
        utilities.append(choices @ graph.utility)
    start = np.zeros(len(graph.posts.used))
    start[START] = 1
    if model.rate_transition is None:
        posts = _solve_visits(model.discount * chains[0], start)[None]
    else:
        posts = _markov_visits(model, chains, np.kron(model.rate_start, start))
    visits = np.array([model.arrivals.T @ own for own in posts])
    return visits, float(sum(map(np.dot, visits, utilities)))


def discounted_airtime(model: UserModel, visits: np.ndarray, packets: np.ndarray) -> float:
    """The paper's X, from `follow_choices`' visits and the packets sent, as (rates, traffic states)."""
    data = 0.0
    for group, own in zip(model.rate_groups, visits, strict=True):
        data += own @ sum(
            group[rate] * packets[rate] * model.packet_airtime[rate] for rate in group.nonzero()[0]
        )
    return float(data) + model.params.control_airtime / (1 - model.discount)


def _solve_visits(discounted_chain: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    return spsolve((sparse.eye_array(len(start)) - discounted_chain).T.tocsc(), start)


def _markov_visits(model: UserModel, chains: list[sparse.csr_array], start: np.ndarray) -> np.ndarray:
    """Visits as (rates, post-decision states), where the rate is that of the slot that follows.

    The chain over both is nearly dense, so GMRES on its two factors comes first. Its answer stands
    only if the residual proves it.
    """
    shape, law = (len(chains), len(start) // len(chains)), model.discount * model.next_rate_law
    sending = sparse.block_diag(chains, format="csr")
    forward = sending.T.tocsr()

    def balance(visits: np.ndarray) -> np.ndarray:
        return visits - (law.T @ (forward @ visits).reshape(shape)).ravel()

    system = LinearOperator((len(start), len(start)), balance, dtype=float)
    visits, _ = gmres(system, start, rtol=_RESIDUAL / 30, restart=50, maxiter=10)
    if abs(balance(visits) - start).sum() > _RESIDUAL:
        visits = _solve_visits(sending @ sparse.kron(law, sparse.eye_array(shape[1])), start)
    return visits.reshape(shape).clip(0)


def score_against(optimum: Solution, evaluation: Evaluation) -> tuple[float | None, float]:
    """The score, or None where the optimum is to stay idle, and the regret."""
    idle = optimum.model.idle_value(optimum.price)
    worth_sending = optimum.value - idle > 2 * optimum.error_bound
    regret = optimum.value - evaluation.value(optimum.price)
    if abs(regret) <= 2 * optimum.error_bound:  # The optimum itself is known no better.
        regret = 0.0
    return 1 - regret / (optimum.value - idle) if worth_sending else None, regret


@inline_kernel
def find_choice(graph: Graph, state: int, schedule: np.ndarray) -> np.int64:
    """The choice for a feasible schedule, by binary search."""
    low, high = np.int64(graph.choice_start[state]), np.int64(graph.choice_start[state + 1] - 1)
    while low < high:
        middle = (low + high) // 2
        k = 0
        while k < len(schedule) - 1 and graph.schedule[middle, k] == schedule[k]:
            k += 1
        if graph.schedule[middle, k] < schedule[k]:
            low = middle + 1
        else:
            high = middle
    return low


@allocating_kernel
def _find_choices(graph: Graph, schedules: np.ndarray) -> np.ndarray:
    """For each traffic state."""
    choices = np.empty(len(schedules), np.int64)
    for state in range(len(schedules)):
        choices[state] = find_choice(graph, state, schedules[state])
    return choices
