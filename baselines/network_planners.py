"""Planners for a slot that is not sold at one price."""

import numpy as np

from coop_gym.mdp.exact.greedy import GreedyPolicy
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.tight import tight_bound
from coop_gym.policies.base import Policy, Situations
from coop_gym.traffic.batch import packet_limits
from coop_gym.traffic.params import UserParams
from coop_gym.training.agent import PolicyAgent, Task


class TightValueIteration(PolicyAgent):
    """Bids with the values behind the tight bound. Outside the auction it requests at the AP's price."""

    actions = "schedule"
    _supports = ()

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._bound = tight_bound(task.scenario)

    def policy(self) -> Policy:
        return self._bound.policy(self.task.user, self.price)


class _WithinEqualShare(GreedyPolicy):
    def bids(self, now: Situations) -> np.ndarray:
        return super().bids(
            now._replace(limits=np.minimum(now.limits, _equal_limits(self.params, now.rates)))
        )


class EqualShare(PolicyAgent):
    """The optimal use of a fixed 1/M of every slot. The share is free, so it ignores the price."""

    actions = "schedule"
    _supports = ()

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        model = UserModel(task.scenario, task.user)
        model.limits = _equal_limits(model.params, model.rates)
        values = solve_user(model, 0.0).values
        self._policy = _WithinEqualShare(model.params, model.graph, values, model.discount, 0.0, model.rates)

    def policy(self) -> Policy:
        return self._policy


def _equal_limits(params: UserParams, rates: np.ndarray) -> np.ndarray:
    return packet_limits(params, rates, np.full(len(rates), params.fair_share))
