"""Exact evaluation of any stationary policy.

The policy induces a chain on post-decision states. One sparse solve gives their discounted
occupancy from the start, and every expected discounted sum is a dot product with it.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.jit import inline_kernel, row_kernel
from ...policies.base import Policy, Situations
from ...simulation.reward import airtime_cost, own_cost, reward, reward_parts
from ...traffic.airtime import packet_airtime
from ...traffic.batch import repair_all
from .graph import Graph
from .greedy import ByRate, GreedyPolicy
from .model import UserModel
from .policy_chain import PolicyChain
from .solve import Solution


class Taken(NamedTuple):
    """The actions that a policy takes in one condition, with an entry for each state and action."""

    states: np.ndarray  # traffic states
    choices: np.ndarray
    picks: np.ndarray
    probability: np.ndarray


class Followed(NamedTuple):
    """What a policy does, wherever it starts."""

    chain: PolicyChain
    # (4, rate groups, post-decision states): the next slot's utility, packets, data airtime and energy
    means: np.ndarray
    packets: np.ndarray  # (conditions, traffic states): the mean number that it sends


@dataclass(frozen=True)
class Evaluation:
    """Expected discounted sums from the start state."""

    model: UserModel
    utility: float
    airtime: float  # the paper's X, control frames included
    energy: float
    energy_payment: float  # for all of the user's own costs
    post_visits: np.ndarray  # (rate groups, post-decision states), discounted
    sent: np.ndarray  # `Followed.packets`

    @classmethod
    def of(cls, model: UserModel, followed: Followed) -> "Evaluation":
        visits = followed.chain.visits()
        utility, packets, airtime, energy = np.tensordot(followed.means, visits, 2).tolist()
        payment = 0.0 - own_cost(model.params, packets, airtime, energy)
        airtime += model.params.control_airtime / (1 - model.discount)
        return cls(model, utility, airtime, energy, payment, visits, followed.packets)

    @cached_property
    def visits(self) -> np.ndarray:
        """(rate groups, traffic states), discounted."""
        return self.post_visits @ self.model.arrivals

    @property
    def occupancy(self) -> np.ndarray:
        """(traffic states,): discounted visits at any rate."""
        return self.visits.sum(axis=0)

    @cached_property
    def packets(self) -> np.ndarray:
        """(rates, traffic states): the mean number that the policy sends, at any charge."""
        if self.model.charges == 1:
            return self.sent
        by_charge = self.visits.reshape(len(self.model.rates), self.model.charges, -1) + 1e-300
        return np.average(self.sent.reshape(by_charge.shape), axis=1, weights=by_charge)

    def value(self, price: float) -> float:
        return reward(reward_parts(self, price, self.model.params.fair_share / (1 - self.model.discount)))


def evaluate_policy(model: UserModel, policy: Policy) -> Evaluation:
    return Evaluation.of(model, follow_policy(model, policy))


def follow_policy(model: UserModel, policy: Policy) -> Followed:
    """Asks the policy about every state, one group of conditions at a time. No table of it is kept."""
    graph = model.graph
    means = np.zeros((4, model.groups, len(graph.posts.used)))
    packets = np.zeros((model.conditions, len(graph.traffic.used)))

    def moves() -> Iterator[sparse.csr_array]:
        for group in range(model.groups):
            follow_group = _follow_modes if model.is_modal else _follow_rates
            law, slot = follow_group(model, policy, group, packets)
            means[:, group] = (model.arrivals @ slot.T).T
            yield law

    return Followed(PolicyChain(model, moves()), means, packets)


def _follow_rates(
    model: UserModel, policy: Policy, group: int, packets: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """A group's moves, and each traffic state's row of `Followed.means`. It fills in `packets`."""
    graph, shares = model.graph, model.rate_groups[group]
    if isinstance(policy, GreedyPolicy) and policy.chooses_on(graph):
        costs = airtime_cost(policy.params, model.rates, policy.price)
        chosen = policy.chosen(ByRate(model.rates, shares, model.limits, costs), packets)
    else:
        chosen = np.zeros(len(graph.packets))
        for rate in np.flatnonzero(shares).tolist():
            for taken in taken_actions(model, policy, rate):
                np.add.at(chosen, taken.choices, shares[rate] * taken.probability)
                np.add.at(packets[rate], taken.states, graph.packets[taken.choices] * taken.probability)
    law, utility = _moves_of_choices(model, group, chosen)
    spent = np.array([shares, shares * model.packet_airtime, shares * model.packet_energy]) @ packets
    return law, np.vstack([utility, spent])


def _follow_modes(
    model: UserModel, policy: Policy, condition: int, packets: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """The same for a battery or a late rate, where the action also decides which conditions can follow."""
    graph, rate = model.graph, condition // model.charges
    unit_airtime = packet_airtime(model.params, model.by_pick("rate")[rate])
    unit_energy, states = model.by_pick("energy")[rate], len(graph.traffic.used)
    slot = np.zeros((4, states))
    law: Any = 0
    for taken in taken_actions(model, policy, condition):
        moves, utility = model.moves(states, *taken, condition)
        law = model.arrivals @ moves + law
        sent = graph.packets[taken.choices]
        parts = utility, sent, sent * unit_airtime[taken.picks], sent * unit_energy[taken.picks]
        for total, part in zip(slot, parts, strict=True):
            np.add.at(total, taken.states, taken.probability * part)
    packets[condition] = slot[1]
    return law, slot


def taken_actions(model: UserModel, policy: Policy, condition: int) -> Iterator[Taken]:
    """In batches of states. An infeasible action counts as its repair."""
    for states in model.batches():
        now, parts = model.situations(condition, states), []
        for probability, asked in policy.mixture(now):
            rows = slice(None) if probability.all() else np.flatnonzero(probability)
            own = states[rows]
            parts.append((own, *choices_of(model, own, now.only(rows), asked[rows]), probability[rows]))
        yield Taken(*map(np.concatenate, zip(*parts, strict=True)))


def choices_of(
    model: UserModel, states: np.ndarray, now: Situations, asked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The choices and picks that schedules come to once they are repaired, in these traffic states."""
    schedules = repair_all(model.params, now.states, asked, now.limits)
    picks = schedules[:, -1] if len(model.params.choices) else np.zeros(len(states), np.int16)
    return _find_choices(model.graph, states, schedules), picks


def long_run_reward(model: UserModel, policy: Policy, price: float) -> float:
    """The mean reward per slot from the start state, the price's term included, to about 1e-6 of it."""
    patient = copy(model)
    patient.discount = 1 - 1e-8
    return evaluate_policy(patient, policy).value(price) * (1 - patient.discount)


def follow_choices(model: UserModel, chosen: Iterable[np.ndarray]) -> tuple[np.ndarray, float]:
    """Discounted visits, as (rate groups, traffic states), and discounted utility.

    For each of `model.rate_groups`, `chosen` holds every choice's probability in its traffic state.
    """
    moves, utilities = zip(*(_moves_of_choices(model, *each) for each in enumerate(chosen)), strict=True)
    visits = PolicyChain(model, moves).visits() @ model.arrivals
    return visits, float(sum(map(np.dot, visits, utilities)))


def _moves_of_choices(
    model: UserModel, group: int, chosen: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """A group's moves and each traffic state's mean utility, where the column of W is the group itself."""
    graph, taken = model.graph, np.flatnonzero(chosen).astype(np.int32)
    starts = np.searchsorted(taken, graph.choice_start).astype(np.int32)
    choices = sparse.csr_array((chosen[taken], taken, starts), shape=(len(graph.traffic.used), len(chosen)))
    law = model.arrivals @ (choices @ model.outcomes)
    shape = law.shape[0], law.shape[1] * model.groups
    moves = sparse.csr_array((law.data, law.indices * model.groups + group, law.indptr), shape)
    return moves, choices @ graph.utility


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
def _find_choices(graph: Graph, states: np.ndarray, schedules: np.ndarray, choices: np.ndarray) -> None:
    for i in range(len(states)):
        choices[i] = find_choice(graph, states[i], schedules[i])
