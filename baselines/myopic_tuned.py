"""Myopic users at the price that suits them best when short grants are cut: the baseline to beat."""

from collections.abc import Callable
from functools import cache

import numpy as np

from coop_gym.coordinator.price import horizon
from coop_gym.policies.base import Policy
from coop_gym.scenario.network import MAX_PRICE
from coop_gym.simulation.network import CUT
from coop_gym.simulation.rollout import simulate

from .myopic import Myopic, myopic_policy

EFFORT = 900  # episodes times users, for each price tried
_TUNING = 7  # keeps these episodes apart from those that a run reports


class TunedMyopic(Myopic):
    def policy(self) -> Policy:
        policy = super().policy()
        policy.short_grant = CUT
        return policy

    def planned_price(self, fixed: float | None) -> float:
        if fixed is not None:
            return fixed
        scenario, seed = self.task.scenario, self.task.derived_seed(_TUNING)
        allocation = self.task.request_rule
        users, slots = range(len(scenario.users)), horizon(scenario.discount, 1e-2)

        @cache
        def mean_return(price: float) -> float:
            policies = [myopic_policy(scenario, user, price) for user in users]
            episodes = max(EFFORT // len(users), 8)
            rollouts = simulate(scenario, policies, allocation, episodes, slots, seed, short_grant=CUT)
            return float(rollouts.returns.sum(axis=1).mean())

        return best_price(mean_return, scale=mean_return(0.0) * (1 - scenario.discount))


def best_price(value: Callable[[float], float], scale: float) -> float:
    """`value` is a step function with several peaks, so search a grid and refine it about the best three.

    `scale` is the utility of a slot. Of equally good prices, the lowest is returned.
    """
    tried = {0.0, *np.minimum(scale * np.geomspace(1 / 16, 4, 19), MAX_PRICE).tolist()}
    for _ in range(3):
        prices = sorted(tried)
        for i in sorted(range(len(prices)), key=lambda i: -value(prices[i]))[:3]:
            tried |= {(prices[i] + other) / 2 for other in prices[max(i - 1, 0) : i + 2]}
    return max(sorted(tried), key=value)
