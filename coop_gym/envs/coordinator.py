"""The AP as a wrapper around the multi-user environment."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from ..coordinator.price import Demand, PriceRule, horizon
from ..errors import InputError
from ..scenario.network import MAX_PRICE, check_price


class PriceCoordinator(BaseParallelWrapper):
    """Adapts the price of `coop_gym.parallel_env` after every slot, from the airtime requested.

    Slot t of an episode has weight `discount ** t`, so one episode makes one step of the paper's
    subgradient rule. In a very long episode the weights start again once they have faded. The
    price carries over a reset. A reset with a seed starts it afresh too, so that equal seeds
    repeat.

    - `price`: where it starts. By default, the `price` given to the environment, or else 0: not the
      scenario's own, which for a preset is already the optimum.
    - `observe_price`: append the price of the coming slot to every observation.
    """

    def __init__(self, env: ParallelEnv, price: float | None = None, observe_price: bool = True) -> None:
        if not isinstance(env, ParallelEnv) or not hasattr(env.unwrapped, "price"):
            raise InputError(f"PriceCoordinator wraps coop_gym.parallel_env(...), not {env}")
        super().__init__(env)
        self._base: Any = env.unwrapped
        self._first_price = check_price(self._base.given_price or 0.0 if price is None else price)
        self._observe_price = observe_price
        self._rule = PriceRule(self._first_price)
        self._base.price = self._first_price
        self._discount = self._base.scenario.discount
        self._round_slots, self._slot = horizon(self._discount, 1e-5), 0
        self.observation_spaces = {
            agent: self._extend(env.observation_space(agent)) for agent in env.possible_agents
        }

    def __getattr__(self, name: str) -> Any:
        if "env" not in vars(self):  # While being unpickled or copied.
            raise AttributeError(name)
        return super().__getattr__(name)

    @property
    def price(self) -> float:
        """Of the coming slot."""
        return self._rule.price

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._rule = PriceRule(self._first_price)
        self._base.price, self._slot = self.price, 0
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._with_price(observations), infos

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        requested = utility = 0.0
        for info in infos.values():
            requested += info["requested_airtime"]
            utility += info["reward_parts"]["utility"]
        self._rule.update(Demand(requested, utility), (1 - self._discount) * self._discount**self._slot)
        self._base.price, self._slot = self._rule.price, (self._slot + 1) % self._round_slots
        return self._with_price(observations), rewards, terminations, truncations, infos

    def _extend(self, space: Any) -> spaces.Space:
        if not self._observe_price:
            return space
        return spaces.Box(np.append(space.low, np.float32(0)), np.append(space.high, np.float32(MAX_PRICE)))

    def _with_price(self, observations: dict) -> dict:
        if not self._observe_price:
            return observations
        extended = {}
        for agent, own in observations.items():
            extended[agent] = longer = np.empty(len(own) + 1, own.dtype)
            longer[:-1], longer[-1] = own, self._rule.price
        return extended
