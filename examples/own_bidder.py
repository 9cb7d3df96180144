"""Join the auction: `python train.py --agent examples.own_bidder:Bidder --allocation auction`."""

from typing import Any

import numpy as np

import coop_gym


class Bidder(coop_gym.Agent):
    """Learns what each packet count is worth before paying, which is what the auction asks for."""

    default_steps = 200_000

    def __init__(self, task: coop_gym.Task, epsilon: float = 0.5, step: float = 0.05) -> None:
        super().__init__(task)
        self.epsilon, self.step = epsilon, step
        shape = np.add(self.cell(self.env.observation_space.high), 1)
        self.worth = np.zeros((*shape, self.env.action_space.n))
        phy = task.scenario.phy
        self.packets_per_bit = phy.slot_seconds * phy.symbol_rate / phy.packet_bits

    def cell(self, observation: np.ndarray) -> tuple[int, int]:
        """A coarse state: the phase, and the packets buffered."""
        return int(observation[0]), int(observation[1:-1].clip(0).sum())

    def bid(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """One number for each count that the mask allows: 0 packets, 1 packet, and so on."""
        return self.worth[self.cell(observation)][: mask.sum()]

    def surplus(self, observation: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Each count's worth, less the price of its airtime."""
        capacity = max(self.packets_per_bit * observation[-1], 1)
        return self.bid(observation, mask) - self.price * np.arange(mask.sum()) / capacity

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return int(self.surplus(observation, mask).argmax())

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> int:
        exploring = self.rng.random() < self.epsilon
        return int(self.rng.integers(mask.sum())) if exploring else self.act(observation, mask)

    def update(
        self,
        observation: np.ndarray,
        action: int,
        reward: float,
        next_observation: np.ndarray,
        info: dict[str, Any],
    ) -> None:
        ahead = self.surplus(next_observation, info["action_mask"] == 1).max()
        target = info["reward_parts"]["utility"] + self.task.scenario.discount * ahead
        row = self.worth[self.cell(observation)]
        row[info["sent"]] += self.step * (target - row[info["sent"]])

    def save(self) -> dict[str, np.ndarray]:
        return {"worth": self.worth}

    def load(self, arrays: dict[str, np.ndarray]) -> None:
        self.worth = arrays["worth"]
