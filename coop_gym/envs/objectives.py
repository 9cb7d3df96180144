"""`reward="vector"`, by MO-Gymnasium's conventions."""

import warnings
from pkgutil import resolve_name
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..errors import InputError
from ..scenario.support import MOVEMENT, refuse_others
from .episodes import ANY, UserChoice

_NO_PRICE = 'reward="vector" has no price; weigh its airtime yourself'


class Objectives(UserChoice):
    """With a vector, the weights are the learner's. So the environment has no price."""

    vector_reward = False

    def _choose_reward(self, reward: str) -> None:
        if reward not in ("scalar", "vector"):
            raise InputError(f'reward must be "scalar" or "vector", not {reward!r}')
        if reward == "vector":
            for scenario in self.shared.scenarios:
                refuse_others(scenario, 'reward="vector"', "battery", "rate_delay", MOVEMENT)
            self.vector_reward, self.reward_dim = True, 3
            self.reward_space = Box(
                np.array([0, -1, -np.inf], np.float32), np.array([np.inf, 0, 0], np.float32)
            )
            self._price = self.price_of(0)

    def _set_price(self, price: float) -> None:
        if self.vector_reward and price:
            warnings.warn(f"{_NO_PRICE}. The price stays 0", stacklevel=3)
        else:
            super()._set_price(price)

    def price_of(self, scenario: int) -> float:
        if self.vector_reward and (self.given_price or self.pinned.get("price")):
            raise InputError(_NO_PRICE)
        return 0.0 if self.vector_reward else super().price_of(scenario)

    def _objectives(self, facts: Any) -> np.ndarray:
        return np.stack([facts.utility, 0 - facts.airtime, 0 - facts.energy], axis=-1, dtype=np.float32)

    def pareto_front(self, gamma: float) -> list[np.ndarray]:
        """Expected discounted sums of (utility, -airtime, -energy), each exactly optimal for some weights.

        The weights lie on a grid, so the front has more points than these, and a mix of two policies
        reaches any between. It holds for the table channel and sampled frame sizes.

        The front is that of the user and the scenario chosen at the last `reset`, if its options chose any.
        """
        user, several = self.pinned.get("user", self.user), len(self.shared.scenarios) > 1
        if user == ANY or (several and "scenario" not in self.pinned):
            raise InputError(
                "pareto_front needs one scenario and one user; choose them with reset(options=...)"
            )
        front = resolve_name("coop_gym.scoring.pareto:pareto_front")
        return front(self.scenario, user, self.shared.actions == "priority", gamma)
