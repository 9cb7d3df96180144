"""The best policy where only some actions are on offer, as behind an action wrapper."""

from typing import NamedTuple

import numpy as np

from ...policies.base import Policy, Situations
from ...policies.function import Spaces
from .model import UserModel
from .policy_values import PolicyValues
from .solve import solve_user

_TOLERANCE = 1e-9  # a share of the values
_PAIRS = 8192  # of a situation and an action


class Listed(NamedTuple):
    """A finite set of actions, by number."""

    spaces: Spaces
    actions: np.ndarray  # each one, as the innermost environment takes it

    def schedules(self, now: Situations, numbers: np.ndarray) -> np.ndarray:
        """What an action in each situation asks for."""
        return self.spaces.schedules(now.states, self.actions[numbers])

    def q(self, values: PolicyValues, now: Situations) -> np.ndarray:
        """(situations, actions)"""
        count, parts = len(now.states), []
        together = max(_PAIRS // count, 1)  # A small batch is asked about many actions in one call.
        for first in range(0, len(self.actions), together):
            numbers = np.arange(len(self.actions))[first : first + together]
            each = now.only(np.tile(np.arange(count), len(numbers)))
            parts.append(values.q(each, self.schedules(each, numbers.repeat(count))))
        return np.concatenate(parts).reshape(-1, count).T


class Valued(NamedTuple):
    policy: Policy
    values: PolicyValues


def best_policy(model: UserModel, price: float, only: Listed | None) -> Valued:
    """The optimum with all the model's choices, or `only` with those that some actions come to."""
    policy: Policy = solve_user(model, price).policy()
    values = PolicyValues(model, policy, price)
    while only:  # Policy iteration, which starts from the values of all choices.
        policy = _Greedy(only, values)
        earlier, values = values.plan.values, PolicyValues(model, policy, price)
        if abs(values.plan.values - earlier).max() <= _TOLERANCE * abs(earlier).max():
            break
    return Valued(policy, values)


class _Greedy(Policy):
    def __init__(self, listed: Listed, values: PolicyValues) -> None:
        self._listed, self._values = listed, values

    def schedules(self, now: Situations) -> np.ndarray:
        return self._listed.schedules(now, self._listed.q(self._values, now).argmax(axis=1))
