"""One user's problem when the AP scales requests down, and a short grant cuts the schedule.

    U(T, r) = max over y of { sum over g of P(g packets granted | y, r) worth(y cut to g) - charge(y, r) }

The grants' law and the charges come from `contention.py`, and differ by phase.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inline_kernel, kernel
from ..._kernels.lanes import int64
from ..exact.backup import choice_value, choice_values
from ..exact.evaluate import follow_choices
from ..exact.graph import Graph
from ..exact.model import UserModel
from .cycle import GopCycle


class GrantTerms(NamedTuple):
    """What a request meets in one phase."""

    granted: np.ndarray  # (counts requested, counts granted, rates): probabilities
    charge: np.ndarray  # (counts requested, rates); inf where they do not fit in a slot


class GrantDemand(NamedTuple):
    """What a user's plan does in each phase."""

    requests: np.ndarray  # (phases, counts, rates): probabilities
    worth: np.ndarray  # (phases, counts, counts granted, rates): the same, times that grant's mean worth
    utility: float  # expected and discounted, were the terms true


class Requester:
    """A user that replans as its terms change. Its values carry over as a warm start."""

    def __init__(self, model: UserModel) -> None:
        self.model, self._cycle = model, GopCycle.of([model])
        self.values = np.zeros((len(model.graph.posts.used), len(model.rates)))  # W(post, last rate)
        self.choices = np.zeros((len(model.graph.traffic.used), len(model.rates)), np.int32)  # requested
        self._guess = self.values[model.posts_at(self._cycle.opening)]

    def replan(self, terms: list[GrantTerms]) -> GrantDemand:
        """One more sweep of value iteration, since the terms will change again anyway."""
        model, law = self.model, self.model.next_rate_law

        def backup(phase: int, later: np.ndarray) -> np.ndarray:
            self.values[model.posts_at(phase + 1)] = later @ law.T
            posts = model.posts_at(phase)
            means, room = np.zeros((len(posts), len(law))), np.empty((2 + len(terms[phase].charge), len(law)))
            _best_requests(
                model.graph, posts, self.values, model.discount, terms[phase], (self.choices, means, room)
            )
            return means

        self._guess = self._cycle.iterate(backup, self._guess, 0.0, 1, law).values[self._cycle.opening]
        return self._demand(np.array([own.granted for own in terms]))

    def _demand(self, granted: np.ndarray) -> GrantDemand:
        model, graph = self.model, self.model.graph
        chosen = (_sent(graph, self.choices, granted, group) for group in model.rate_groups)
        visits, utility = follow_choices(model, chosen)
        weight, phase = visits.T @ model.rate_groups, graph.traffic.used[:, 0]  # (states, rates)
        weight /= np.maximum(np.bincount(phase, weight.sum(axis=1)), 1e-300)[phase, None]
        demand = GrantDemand(np.zeros(granted[:, 0].shape), np.zeros(granted.shape), utility)
        _add_demand(graph, self.choices, weight, self.values.T.copy(), model.discount, demand)
        return demand


@inline_kernel
def _shorter(graph: Graph, choice: int) -> int:
    """A choice less its last packet. In lexicographic order that is the latest one of that size."""
    cut = choice - 1
    while graph.packets[choice] and graph.packets[cut] >= graph.packets[choice]:
        cut -= 1
    return cut


def _sent(graph: Graph, choices: np.ndarray, granted: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The probability that each choice is what is left of its state's request, given each rate's."""
    _add_sent(graph, choices, granted, chances, sent := np.zeros(len(graph.packets)))
    return sent


@kernel
def _add_sent(
    graph: Graph, choices: np.ndarray, granted: np.ndarray, chances: np.ndarray, sent: np.ndarray
) -> None:
    for state in range(len(choices)):
        for rate in range(len(chances)):
            if chances[rate]:
                cut = int64(choices[state, rate])
                law = granted[graph.traffic.rows[state, 0], graph.packets[cut]]
                for count in range(graph.packets[cut], -1, -1):
                    sent[cut] += chances[rate] * law[count, rate]
                    cut = _shorter(graph, cut)


@kernel
def _add_demand(
    graph: Graph,
    choices: np.ndarray,
    weight: np.ndarray,
    values: np.ndarray,
    discount: float,
    demand: GrantDemand,
) -> None:
    """`values` is (rates, post-decision states)."""
    for state in range(len(choices)):
        for rate in range(len(values)):
            phase, cut = graph.traffic.rows[state, 0], int64(choices[state, rate])
            asked = graph.packets[cut]
            demand.requests[phase, asked, rate] += weight[state, rate]
            for count in range(asked, -1, -1):
                worth = choice_value(graph, cut, values[rate], discount)
                demand.worth[phase, asked, count, rate] += weight[state, rate] * worth
                cut = _shorter(graph, cut)


@kernel
def _best_requests(
    graph: Graph, posts: np.ndarray, values: np.ndarray, discount: float, terms: GrantTerms, out: tuple
) -> None:
    """Writes each traffic state's best request, and adds the mean of U over arrivals, as (posts, rates)."""
    choices, means, room = out
    # `worth` is of the latest choice of each size, which are this choice's cuts.
    rates, best, total, worth = means.shape[1], room[0], room[1], room[2:]
    for i in range(len(posts)):
        for entry in range(graph.arrival_start[posts[i]], graph.arrival_start[posts[i] + 1]):
            state = graph.arrival_state[entry]
            for rate in range(rates):
                best[rate] = -np.inf
            for choice in range(graph.choice_start[state], graph.choice_start[state + 1]):
                count = np.uint64(graph.packets[choice])
                choice_values(graph, choice, values, discount, worth[count])
                for rate in range(rates):
                    total[rate] = -terms.charge[count, rate]
                for granted in range(count + np.uint64(1)):
                    for rate in range(rates):
                        total[rate] += terms.granted[count, granted, rate] * worth[granted, rate]
                for rate in range(rates):
                    if total[rate] > best[rate]:
                        best[rate], choices[state, rate] = total[rate], choice
            for rate in range(rates):
                means[i, rate] += graph.arrival_probability[entry] * best[rate]
