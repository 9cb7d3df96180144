"""Action values as a slot's reward plus the worth of the buffer that the action leaves."""

from typing import Any

import numpy as np
import torch
from torch import nn

from coop_gym.envs.observations.reading import Reader, Sight

WIDTH = 64


class AfterstateValues(nn.Module):
    """Two networks, which see an action only by what it does to the buffer. So alike actions share what is
    learned, and the noise of the future stays out of the estimate of the reward.

    With several users, values are sums over them. `observations` and `masks` are a sample, to set the scales.
    """

    def __init__(self, reader: Reader, observations: np.ndarray, masks: np.ndarray) -> None:
        super().__init__()
        sight = reader(observations, masks)
        self.reader, self._phases = reader, np.unique(sight.slot["phase"])
        sample = self._features(sight, sight.allowed.nonzero())
        self._kept = sample.std(axis=0) > 1e-4
        self._mean, self._scale = (
            sample.mean(axis=0)[self._kept],
            1 / sample.std(axis=0)[self._kept].clip(0.05),
        )
        self.reward, self.future = (_network(int(self._kept.sum())) for _ in range(2))

    def inputs(self, sight: Sight, at: tuple[np.ndarray, ...]) -> torch.Tensor:
        """`at` lists observations, users and actions."""
        return torch.from_numpy((self._features(sight, at)[:, self._kept] - self._mean) * self._scale)

    @torch.no_grad()
    def of_all(self, sight: Sight) -> np.ndarray:
        """(observations, users, actions), and 0 where an action is not allowed."""
        values, at = np.zeros(sight.allowed.shape), sight.allowed.nonzero()
        inputs = self.inputs(sight, at)
        values[at] = (self.reward(inputs) + self.future(inputs))[:, 0].numpy()
        return values

    def _features(self, sight: Sight, at: tuple[np.ndarray, ...]) -> np.ndarray:
        users = np.broadcast_to(np.eye(sight.held.shape[1]), (*sight.held.shape[:2], sight.held.shape[1]))
        state = [
            *sight.slot.values(),
            sight.slot["phase"] == self._phases,
            users,
            sight.frames["packets"] < 0,
        ]
        sent, airtime = sight.sent[at], sight.packet_airtime[at][:, None]
        left = sight.held[at[:2]] - sent
        action = [
            airtime,
            airtime * sent.sum(axis=1, keepdims=True),
            sent,
            left,
            left > 0,
            (left == 0) & (sent > 0),
        ]
        return np.concatenate(
            [np.concatenate(state, axis=2, dtype=np.float32)[at[:2]], *action], axis=1, dtype=np.float32
        )


def _network(inputs: int) -> Any:
    return nn.Sequential(
        nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1)
    )
