"""Myopic users at the price that suits them best when short grants are cut: the baseline to beat."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from coop_gym.coordinator.allocation import AllocationRule
from coop_gym.coordinator.price import horizon
from coop_gym.policies.base import Policy
from coop_gym.scenario.network import MAX_PRICE
from coop_gym.scenario.support import SENDING
from coop_gym.simulation.network import CUT
from coop_gym.simulation.rollout import simulate
from coop_gym.training.agent import Task

from .myopic import Myopic, myopic_policy

EFFORT = 900  # episodes times users, for each price tried
_TUNING = 7  # keeps these episodes apart from those that a run reports


class TunedMyopic(Myopic):
    _supports = SENDING

    def policy(self) -> Policy:
        policy = super().policy()
        policy.short_grant = CUT
        return policy

    def planned_price(self, fixed: float | None) -> float:
        return tuned_price(self.task, self.task.request_rule) if fixed is None else fixed


def tuning_return(
    task: Task, policies: Sequence[Policy], allocation: str | AllocationRule, time: float | None = None
) -> float:
    """With short grants cut, on episodes that are never reported."""
    scenario, seed = task.scenario, task.derived_seed(_TUNING)
    episodes, slots = max(EFFORT // len(policies), 8), horizon(scenario.discount, 1e-2)
    rollouts = simulate(scenario, policies, allocation, episodes, slots, seed, short_grant=CUT, time=time)
    return float(rollouts.returns.sum(axis=1).mean())


def tuned_price(task: Task, allocation: str | AllocationRule, time: float | None = None) -> float:
    @cache
    def mean_return(price: float) -> float:
        policies = [myopic_policy(task.scenario, user, price) for user in range(len(task.scenario.users))]
        return tuning_return(task, policies, allocation, time)

    return best_price(mean_return, scale=mean_return(0.0) * (1 - task.scenario.discount))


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
