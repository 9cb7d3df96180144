"""The multi-user environment, in PettingZoo's parallel API."""

import operator
from typing import Any

import gymnasium
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from ..coordinator.allocation import AllocationRule
from ..errors import InputError
from ..scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ..simulation.links import open_channel
from . import EPISODE_SLOTS, check_count
from .network_episode import NetworkEpisode
from .priced import Priced
from .rendering.scene import RENDER_METADATA


class MultiUserEnv(ParallelEnv, Priced):
    """`coop_gym.parallel_env`: one agent per user, named `user_0`, `user_1`, ...

    Each agent has the observation, reward and info of `VideoUserEnv`, and the action of
    `VideoUserPriorityEnv`, or of `VideoUserEnv` with `actions="schedule"`. An action is a request:
    `allocation` divides the slot, and a schedule over its grant is cut from the end of the priority
    order. Agents pay for the airtime that they use. `info` adds `requested_airtime`, and holds the
    `action_mask`.

    ## Arguments
    - `scenario`, `price`, `channel`, `replay`, `render_mode`: as in `VideoUserEnv`. The price stays
      fixed unless `PriceCoordinator` wraps the environment.
    - `actions`, `allocation`: as in `NetworkEnv`. `allocation=None` grants every request, which
      suits training on each user's own priced problem but never a reported network figure.
    - `max_cycles`: slots before truncation.
    """

    metadata = {**RENDER_METADATA, "name": "coop_gym_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        price: float | None = None,
        actions: str = "priority",
        allocation: str | AllocationRule | None = "proportional",
        channel: str = "table",
        replay: bool = False,
        max_cycles: int = EPISODE_SLOTS,
        render_mode: str | None = None,
    ) -> None:
        self.scenario, self.render_mode = load_scenario(scenario), render_mode
        self.max_cycles = check_count("max_cycles", max_cycles)
        self._start_price(self.scenario, price)
        self._episode = NetworkEpisode(
            open_channel(self.scenario, channel), actions, allocation, replay, render_mode
        )
        all_spaces = {f"user_{user}": own for user, own in enumerate(self._episode.spaces)}
        self.possible_agents = list(all_spaces)
        self.agents: list[str] = []
        self.observation_spaces = {
            agent: user_spaces.observation_space for agent, user_spaces in all_spaces.items()
        }
        self.action_spaces = {agent: user_spaces.action_space for agent, user_spaces in all_spaces.items()}
        self.np_random, _ = seeding.np_random()
        self._slot = 0

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self.np_random, _ = seeding.np_random(operator.index(seed))
        self.agents, self._slot = list(self.possible_agents), 0
        observations, infos = zip(*self._episode.reset(self.np_random, self._price), strict=True)
        return self._by_agent(observations), self._by_agent(infos)

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("no agent is live: call reset")
        if actions.keys() != self.action_spaces.keys():
            raise InputError(f"step needs one action for each of {self.agents}, not for {list(actions)}")
        results = self._episode.step([actions[agent] for agent in self.agents], self._price)
        observations, rewards, infos = {}, {}, {}
        for user, agent in enumerate(self.agents):
            observations[agent], rewards[agent], infos[agent] = results[user]
        self._slot += 1
        truncated = self._slot >= self.max_cycles
        terminations, truncations = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, truncated)
        if truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def render(self) -> Any:
        return self._episode.render(self._price)

    def _by_agent(self, values: tuple) -> dict:
        return dict(zip(self.possible_agents, values, strict=True))
