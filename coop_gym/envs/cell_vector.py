"""Many copies of a cell, with a reward for each agent."""

from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space

from ..coordinator.allocation import AllocationRule
from ..errors import InputError
from ..scenario import DEFAULT_PRESET
from .groups import Arrays
from .network import NetworkVector
from .network_view import NetworkSetup
from .shared_spaces import Scenarios


class CellVectorEnv(NetworkVector):
    """`coop_gym.cell_v1.vector_env(n)`: n cells in step, in Gymnasium's vector API.

    It is `coop_gym.cell_v1.parallel_env` with arrays in place of dicts. Observations, actions, rewards and
    the arrays of `info` are shaped (copies, users, ...). `terminated`, `truncated`, `info["price"]` and
    `info["scenario"]` have one entry for each copy. The arguments are the same, with `max_episode_steps`
    for `max_cycles`. All copies draw from one generator, and are truncated together.

    >>> import coop_gym
    >>> cells = coop_gym.cell_v1.vector_env(64, reward="team")
    >>> observations, info = cells.reset(seed=0)
    >>> observations, rewards, *_ = cells.step(info["action_mask"].sum(axis=2) - 1)
    >>> observations.shape, rewards.shape
    ((64, 3, 33), (64, 3))
    """

    option_names = ("scenario", "price", "time")

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenarios = DEFAULT_PRESET,
        price: float | None = None,
        actions: str = "priority",
        allocation: str | AllocationRule | None = "proportional",
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        max_episode_steps: int | None = None,
        reward: str = "own",
        *,
        time: Any = None,
        render_mode: None = None,
        **vectorizing: Any,
    ) -> None:
        if "max_cycles" in vectorizing:
            raise InputError("the vector form takes max_episode_steps in place of max_cycles")
        super().__init__(num_envs, max_episode_steps, render_mode, **vectorizing)
        setup = NetworkSetup(scenario, actions, allocation, channel, replay, masked, reward)
        shown = batch_space(setup.shared.observation_space(), setup.users)
        self._set_up_copies(setup, shown, batch_space(setup.action_space(), setup.users), price)
        self.time, self._reward_type = time, np.dtype((float, (setup.users,)))

    def _arranged(self, arrays: Arrays) -> Arrays:
        prices = np.array([self.price_of(index) for index in range(len(self.shared.scenarios))])
        return arrays | {"cost": arrays["airtime"].copy(), "price": prices[arrays["scenario"]]}
