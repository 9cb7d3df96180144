"""The values of any stationary policy: Q and V in every state, and its visits.

One solve gives the policy's W, the value of each post-decision state. Q is one sum away from W, as in
modes.py, so no table of Q is kept.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._kernels.jit import kernel
from ...policies.base import Policy, Situations
from ...simulation.reward import own_cost
from .evaluate import Evaluation, choices_of, follow_policy, taken_actions
from .model import UserModel
from .modes import ValueTables, action_value


class PolicyValues:
    """At one price. Values are in units of utility, less the value of staying idle."""

    def __init__(self, model: UserModel, policy: Policy, price: float) -> None:
        followed = follow_policy(model, policy)
        evaluation, (utility, packets, airtime, energy) = Evaluation.of(model, followed), followed.means
        self.model, self._costs, self._post_visits = model, model.pick_costs(price), evaluation.post_visits
        self.utility, self.airtime, self.energy = evaluation.utility, evaluation.airtime, evaluation.energy
        rewards = utility - price * airtime - own_cost(model.params, packets, airtime, energy)
        self.gain = float(np.vdot(self._post_visits, rewards))  # the value at the start
        self._nodes = followed.chain.values(rewards)
        later = np.ascontiguousarray(followed.chain.by_column(self._nodes))
        self.plan = ValueTables(model.graph, model.modes, later, model.discount)

    def q(self, now: Situations, asked: np.ndarray) -> np.ndarray:
        return q_values(self.model, self.plan, self._costs, now, asked)

    def v(self, policy: Policy) -> np.ndarray:
        """(conditions, traffic states): the mean of Q under the actions of `policy`."""
        table = np.zeros((self.model.conditions, len(self.model.graph.traffic.used)))
        for condition, row in enumerate(table):
            for states, choices, picks, probability in taken_actions(self.model, policy, condition):
                conditions, q = np.full(len(states), condition), np.empty(len(states))
                _write_q(self.plan, self._costs, conditions, states, choices, picks, q)
                np.add.at(row, states, probability * q)
        return table

    def agrees_with(self, v: np.ndarray) -> bool:
        """Whether a table from `v` meets this policy's Bellman equation. Another policy's does not."""
        model = self.model
        by_group = v if model.groups > 1 else model.rate_groups @ v
        nodes = np.array([model.arrivals @ row for row in by_group])
        return bool(abs(nodes - self._nodes).max() <= 1e-6 * abs(self._nodes).max() + 1e-12)

    def visits(self, conditions: Any, states: np.ndarray) -> np.ndarray:
        """The share of the discounted visits of each traffic state, in one condition or in one each."""
        model, parents = self.model, self._parents[states]
        groups = np.full(len(states), conditions if model.groups > 1 else 0)
        flows = parents.data * self._post_visits[groups.repeat(np.diff(parents.indptr)), parents.indices]
        share = 1 if model.groups > 1 else model.rate_probability[conditions]
        return (1 - model.discount) * share * np.add.reduceat(flows, parents.indptr[:-1])

    def visited(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """In batches: a condition, the traffic states that the policy meets in it, and their `visits`."""
        for condition in range(self.model.conditions):
            for states in self.model.batches():
                if (met := (visits := self.visits(condition, states)) > 0).any():
                    yield condition, states[met], visits[met]

    @cached_property
    def _parents(self) -> csr_array:
        """(traffic states, post-decision states): the chance of arriving from each. No row is empty."""
        return self.model.arrivals.T.tocsr()


def q_values(
    model: UserModel, plan: ValueTables, costs: np.ndarray, now: Situations, asked: np.ndarray
) -> np.ndarray:
    """Q of a schedule in each of the model's own states, from any W. `costs` are the model's `pick_costs`.

    An infeasible schedule has the value of its repair.
    """
    conditions, states = model.locate(now)
    _write_q(
        plan, costs, conditions, states, *choices_of(model, states, now, asked), q := np.empty(len(states))
    )
    return q


@kernel
def _write_q(
    plan: ValueTables,
    costs: np.ndarray,
    conditions: np.ndarray,
    states: np.ndarray,
    choices: np.ndarray,
    picks: np.ndarray,
    q: np.ndarray,
) -> None:
    for i in range(len(q)):
        rate, charge = divmod(conditions[i], plan.modes.charges)
        cost = plan.graph.packets[choices[i]] * costs[rate, picks[i]]
        q[i] = action_value(plan, states[i], charge, choices[i], rate, picks[i]) - cost
