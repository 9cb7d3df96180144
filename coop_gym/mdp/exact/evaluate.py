"""Exact evaluation of any stationary policy.

The policy induces a chain on post-decision states. One sparse solve gives their discounted
occupancy from the start, and every expected discounted sum is a dot product with it.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, spsolve

from ..._kernels.jit import inline_kernel, row_kernel
from ...policies.base import Policy
from ...simulation.reward import energy_payment, packet_cost, reward, reward_parts
from ...traffic.airtime import packet_airtime
from ...traffic.batch import repair_all
from .graph import START, Graph
from .greedy import ByRate, GreedyPolicy
from .model import UserModel
from .solve import Solution

_RESIDUAL = 3e-12  # bounds the error of all visits together, as a share of their sum


@dataclass(frozen=True)
class Evaluation:
    """Expected discounted sums from the start state."""

    model: UserModel
    utility: float
    airtime: float  # the paper's X, control frames included
    energy: float
    visits: np.ndarray  # (rate groups, traffic states), discounted
    packets: np.ndarray  # (rates, traffic states): the mean number that the policy sends, at any charge

    @property
    def energy_payment(self) -> float:
        return energy_payment(self.model.params, self.energy)

    @property
    def occupancy(self) -> np.ndarray:
        """(traffic states,): discounted visits at any rate."""
        return self.visits.sum(axis=0)

    def value(self, price: float) -> float:
        return reward(reward_parts(self, price, self.model.params.fair_share / (1 - self.model.discount)))


def evaluate_policy(model: UserModel, policy: Policy) -> Evaluation:
    if model.is_modal:
        return _evaluate_modes(model, policy)
    graph = model.graph
    packets = np.zeros((len(model.rates), len(graph.traffic.used)))

    def chosen_in(group: np.ndarray) -> np.ndarray:
        if isinstance(policy, GreedyPolicy) and policy.chooses_on(graph):
            costs = packet_cost(policy.params, model.rates, policy.price)
            return policy.chosen(ByRate(model.rates, group, model.limits, costs), packets)
        chosen = np.zeros(len(graph.packets))
        for rate in np.flatnonzero(group).tolist():
            now = model.situations(rate)
            for weights, asked in policy.mixture(now):
                choices = _find_choices(graph, repair_all(model.params, now.states, asked, now.limits))
                chosen[choices] += group[rate] * weights
                packets[rate] += weights * graph.packets[choices]
        return chosen

    visits, utility = follow_choices(model, map(chosen_in, model.rate_groups))
    energy = _discounted(model, visits, packets, model.packet_energy)
    return Evaluation(model, utility, discounted_airtime(model, visits, packets), energy, visits, packets)


def _evaluate_modes(model: UserModel, policy: Policy) -> Evaluation:
    """The same over every condition, in each of which the policy also decides which can follow."""
    graph, params, futures = model.graph, model.params, model.future_matrix
    unit_airtime, unit_energy = packet_airtime(params, model.by_pick("rate")), model.by_pick("energy")
    means, chains = np.zeros((4, futures.shape[1], len(graph.traffic.used))), []
    for condition in range(futures.shape[1]):
        now, rate = model.situations(condition), condition // model.charges
        law: Any = 0
        for weights, asked in policy.mixture(now):
            schedules = repair_all(params, now.states, asked, now.limits)
            choices, picks = _find_choices(graph, schedules), schedules[:, params.window :].sum(axis=1)
            (moves, utility), sent = model.moves(choices, condition, picks), graph.packets[choices]
            moves.data *= weights.repeat(np.diff(moves.indptr))
            law = moves + law
            slot = utility, sent * unit_airtime[rate, picks], sent * unit_energy[rate, picks], sent
            means[:, condition] += weights * np.array(slot)
        chains.append(model.arrivals @ law)
    forward, posts = sparse.vstack(chains, format="csr").T, len(graph.posts.used)

    def ahead(visits: np.ndarray) -> np.ndarray:
        return model.discount * (futures.T @ (forward @ visits).reshape(posts, -1).T).ravel()

    start = np.kron(model.futures.start, np.arange(posts) == START)
    system = LinearOperator((len(start), len(start)), lambda visits: visits - ahead(visits), dtype=float)
    found, change = np.nan_to_num(bicgstab(system, start, start, rtol=_RESIDUAL / 30, maxiter=300)[0]), np.inf
    # That can break down. Plain iteration cannot, and its last step bounds the error.
    while change > max(_RESIDUAL, 1e-14 / (1 - model.discount)):
        earlier, found = found, start + ahead(found)
        change = abs(found - earlier).sum()
    visits = (found.reshape(-1, posts) @ model.arrivals).clip(0)
    utility, airtime, energy, _ = np.tensordot(means, visits, 2).tolist()
    by_charge = visits.reshape(len(model.rates), model.charges, -1) + 1e-300
    packets = np.average(means[3].reshape(by_charge.shape), axis=1, weights=by_charge)
    return Evaluation(
        model, utility, airtime + params.control_airtime / (1 - model.discount), energy, visits, packets
    )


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
    data = _discounted(model, visits, packets, model.packet_airtime)
    return data + model.params.control_airtime / (1 - model.discount)


def _discounted(model: UserModel, visits: np.ndarray, packets: np.ndarray, each: np.ndarray) -> float:
    total = 0.0
    for group, own in zip(model.rate_groups, visits, strict=True):
        total += own @ sum(group[rate] * packets[rate] * each[rate] for rate in group.nonzero()[0])
    return float(total)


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
        while k < graph.schedule.shape[1] - 1 and graph.schedule[middle, k] == schedule[k]:
            k += 1
        if graph.schedule[middle, k] < schedule[k]:
            low = middle + 1
        else:
            high = middle
    return low


@row_kernel
def _find_choices(graph: Graph, schedules: np.ndarray, choices: np.ndarray) -> None:
    """For each traffic state."""
    for state in range(len(schedules)):
        choices[state] = find_choice(graph, state, schedules[state])
