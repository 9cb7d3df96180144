"""What the PettingZoo environments share: agents, seeds and truncation."""

import operator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from ..errors import InputError
from . import check_count


class CellEnv(ParallelEnv):
    """One agent for each user, named `user_0`, `user_1`, ..."""

    def __init__(self, users: int, max_cycles: int) -> None:
        self.max_cycles = check_count("max_cycles", max_cycles)
        self.possible_agents = [f"user_{user}" for user in range(users)]
        self.agents: list[str] = []
        self._np_random: np.random.Generator | None = None
        self._slot = 0

    @property
    def np_random(self) -> np.random.Generator:
        """Made at first use, so that copies of an environment that was never seeded differ."""
        if self._np_random is None:
            self._np_random, _ = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random = rng

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._np_random, _ = seeding.np_random(operator.index(seed))
        observations, infos = map(self._by_agent, zip(*self._restart(options), strict=True))
        self.agents, self._slot = list(self.possible_agents), 0
        return observations, infos

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("no agent is live: call reset")
        if actions.keys() != self.action_spaces.keys():
            raise InputError(f"step needs one action for each of {self.agents}, not for {list(actions)}")
        results = self._play([actions[agent] for agent in self.agents])
        observations, rewards, infos = {}, {}, {}
        for user, agent in enumerate(self.agents):
            observations[agent], rewards[agent], infos[agent] = results[user]
        self._slot += 1
        truncated = self._slot >= self.max_cycles
        terminations, truncations = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, truncated)
        if truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def _restart(self, options: dict | None) -> list[tuple[Any, dict[str, Any]]]:
        raise NotImplementedError

    def _play(self, actions: list[Any]) -> list[tuple[Any, float, dict[str, Any]]]:
        raise NotImplementedError

    def _by_agent(self, values: Any) -> dict:
        return dict(zip(self.possible_agents, values, strict=True))
