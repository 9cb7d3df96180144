"""The AP as a wrapper around the multi-user environment."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper

from ..coordinator.online import TRACKING_GAIN, OnlinePrice, TrackingPrice
from ..errors import InputError
from ..scenario.network import MAX_PRICE, check_price
from .cell import MultiUserEnv
from .cell_base import CellEnv


class _Coordinating:
    """What the parallel and the AEC form share."""

    env: Any

    def _coordinate(self, env: Any, price: float | None, gain: float | None) -> None:
        self._base: Any = env.unwrapped
        price = check_price(self._base.given_price or 0.0 if price is None else price)
        self._shows_price = isinstance(self._base, MultiUserEnv)
        if gain is None and self._shows_price and any(each.movement for each in self._base.shared.scenarios):
            gain = TRACKING_GAIN
        if gain is not None and not (isinstance(gain, float | int) and 0 < gain <= 1):
            raise InputError(f"gain must be a number above 0 and at most 1, not {gain!r}")
        self._online = OnlinePrice(price) if gain is None else TrackingPrice(price, gain)
        if self._shows_price:  # It must then move between a slot and the observations that follow.
            if self._base.setup.auction:
                raise InputError("the auction has no price for PriceCoordinator to adapt")
            self._base.coordinator = self._online
        self._base.price = self.price

    def __getattr__(self, name: str) -> Any:
        if "env" not in vars(self):  # While being unpickled or copied.
            raise AttributeError(name)
        return super().__getattr__(name)  # type: ignore[misc]

    @property
    def price(self) -> float:
        """Of the coming slot."""
        return self._online.price


class _AECPriceCoordinator(_Coordinating, BaseWrapper):
    def __init__(self, env: AECEnv, price: float | None, gain: float | None) -> None:
        super().__init__(env)
        self._coordinate(env, price, gain)

    def reset(self, seed: int | None = None, options: dict | None = None) -> None:
        if seed is not None:
            self._online.forget()
        self.env.reset(seed=seed, options=options)


class PriceCoordinator(_Coordinating, BaseParallelWrapper):
    """Adapts the price of a multi-user environment after every slot, from the airtime requested.

    It wraps `coop_gym.cell_v1` in either form, or `coop_gym.parallel_env`. One episode makes one step of
    the paper's subgradient rule. The price carries over a reset. A reset with a seed starts it afresh
    too, so that equal seeds repeat.

    - `price`: where it starts. By default, the `price` given to the environment, or else 0: not the
      scenario's own, which for a preset is already the optimum.
    - `observe_price`: for `coop_gym.parallel_env`, append the price of the coming slot to every
      observation. Those of `cell_v1` always hold it.
    - `gain`: follow the load for ever, with steps that do not shrink. A whole slot of excess demand raises
      the price by this share of a slot's mean utility. Where nodes move it is 0.03 by default.

    >>> import coop_gym
    >>> cell = coop_gym.PriceCoordinator(coop_gym.cell_v1.parallel_env())
    >>> observations, infos = cell.reset(seed=0)
    >>> while cell.agents:  # Everyone asks for too much.
    ...     _ = cell.step(dict.fromkeys(cell.agents, 40))
    >>> bool(cell.price > 0)
    True
    """

    def __new__(
        cls, env: Any = None, price: float | None = None, *_: Any, gain: float | None = None, **__: Any
    ) -> Any:
        if isinstance(env, AECEnv) and isinstance(env.unwrapped, MultiUserEnv):
            return _AECPriceCoordinator(env, price, gain)
        return super().__new__(cls)

    def __init__(
        self,
        env: ParallelEnv,
        price: float | None = None,
        observe_price: bool = True,
        *,
        gain: float | None = None,
    ) -> None:
        if not isinstance(env, ParallelEnv) or not isinstance(env.unwrapped, CellEnv):
            raise InputError(
                f"PriceCoordinator wraps coop_gym.cell_v1 or coop_gym.parallel_env(...), not {env}"
            )
        super().__init__(env)
        self._coordinate(env, price, gain)
        self._observe_price = observe_price and not self._shows_price
        self.observation_spaces = {
            agent: self._extend(env.observation_space(agent)) for agent in env.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._online.forget()
        if not self._shows_price:
            self._base.price = self._online.start_episode(self._base.scenario.discount)
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._with_price(observations), infos

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        if not self._shows_price:
            requested = utility = 0.0
            for info in infos.values():
                requested += info["requested_airtime"]
                utility += info["reward_parts"]["utility"]
            self._base.price = self._online.after_slot(requested, utility)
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
            longer[:-1], longer[-1] = own, self.price
        return extended
