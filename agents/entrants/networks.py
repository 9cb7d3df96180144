"""The small networks of `ppo-tuned` and `dqn-tuned`."""

import numpy as np

from coop_gym.errors import require_extra

require_extra("ppo", "torch")

import torch  # noqa: E402
from torch import nn  # noqa: E402

WIDTH = 64
FORBIDDEN = -1e9  # added to a masked action's output. With minus infinity, an entropy would be NaN.


class Scaler:
    """Gives each entry a mean of 0 and a spread of 1 in a sample of early observations."""

    def __init__(self, sample: np.ndarray) -> None:
        self._mean, self._factor = sample.mean(axis=0), 1 / sample.std(axis=0).clip(0.1)

    def __call__(self, observations: np.ndarray) -> torch.Tensor:
        return torch.from_numpy((observations - self._mean) * self._factor)


def network(inputs: int, outputs: int, last_gain: float) -> nn.Module:
    layers = nn.Linear(inputs, WIDTH), nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, outputs)
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.ReLU(inplace=True), layers[1], nn.ReLU(inplace=True), layers[2])


def barred(masks: np.ndarray) -> torch.Tensor:
    """What to add to a network's outputs, so that masked actions are never chosen."""
    return torch.from_numpy(~masks * np.float32(FORBIDDEN))
