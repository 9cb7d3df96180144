"""Train your own agent: `python train.py --agent examples.own_agent:Sarsa`."""

from typing import Any

import numpy as np

import coop_gym


class Sarsa(coop_gym.Agent):
    """Expected SARSA on a coarse state: the phase, the packets buffered and the whole part of the rate."""

    default_steps = 200_000

    def __init__(self, task: coop_gym.Task) -> None:
        super().__init__(task)
        self.q = np.zeros((*np.add(self.cell(self.env.observation_space.high), 1), self.env.action_space.n))

    def cell(self, observation: np.ndarray) -> tuple[int, int, int]:
        return int(observation[0]), int(observation[1:-1].clip(0).sum()), int(observation[-1])

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return int(np.where(mask, self.q[self.cell(observation)], -np.inf).argmax())

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return (
            self.rng.choice(np.flatnonzero(mask)) if self.rng.random() < 0.2 else self.act(observation, mask)
        )

    def update(
        self,
        observation: np.ndarray,
        action: int,
        reward: float,
        next_observation: np.ndarray,
        info: dict[str, Any],
    ) -> None:
        ahead = self.q[self.cell(next_observation)][info["action_mask"] == 1]
        target = reward + self.task.scenario.discount * (0.8 * ahead.max() + 0.2 * ahead.mean())
        row = self.q[self.cell(observation)]
        row[action] += 0.05 * (target - row[action])

    # These two are needed only for --resume and `coop-gym evaluate`.
    def save(self) -> dict[str, np.ndarray]:
        return {"q": self.q}

    def load(self, arrays: dict[str, np.ndarray]) -> None:
        self.q = arrays["q"]
