"""Fitted Q-iteration on afterstates. It sees observations, masks and rewards, and no distribution."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from coop_gym.envs.observations.reading import Reader, Sight
from coop_gym.errors import require_extra

require_extra("ppo", "torch")

import torch  # noqa: E402

from ..ppo.isolation import isolated  # noqa: E402
from .values import AfterstateValues  # noqa: E402

DISCOUNT = 0.95
COPIES, EPISODE = 32, 64  # Short episodes meet more of a task's scenarios.
ROUNDS, UPDATES, BATCH = 40, 32, 256
LEARNING_RATE, DECAY = 0.005, 0.1
RANDOM = 0.15  # the share of actions
EAGERNESS = 0.3  # the most that a copy adds to a packet's worth, in the reward's unit


class Steps(NamedTuple):
    observations: np.ndarray
    masks: np.ndarray
    actions: np.ndarray  # (steps, users)
    rewards: np.ndarray
    next_observations: np.ndarray
    next_masks: np.ndarray


class Greedy:
    batched = masks = True

    def __init__(self, values: AfterstateValues) -> None:
        self._values = values

    def __call__(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        reader = self._values.reader
        sight = reader(observations, masks)
        return reader.actions(sight, reader.best(sight, self._values.of_all(sight)))


def learn(env: Any, steps: int, seed: int) -> Greedy:
    """Rounds of play take turns with rounds of regression on all the steps so far."""
    reader, rng, slots = Reader(env), np.random.default_rng(seed), steps // COPIES
    # Each copy has its own lasting taste for sending. Chance alone would seldom get through a whole GOP.
    eagerness = EAGERNESS * np.linspace(-0.3, 1, COPIES)[:, None, None] * reader.counts
    values: AfterstateValues | None = None

    def explore(sight: Sight) -> np.ndarray:
        random = rng.random((*sight.allowed.shape[:2], 1)) < (RANDOM if values else 2 * RANDOM)
        worth = values.of_all(sight) + eagerness if values else reader.counts / 10
        return reader.best(sight, worth + rng.gumbel(size=sight.allowed.shape) * np.where(random, 10, 0.02))

    playing = _play(gymnasium.make_vec(env.spec, COPIES), reader, explore, seed)
    played = [next(playing) for _ in range(slots // 8)]
    with isolated(seed):
        values = AfterstateValues(reader, *_joined(played)[:2])
        optimiser = torch.optim.AdamW(values.parameters(), weight_decay=DECAY, fused=True)
        for done in np.arange(1, ROUNDS + 1) / ROUNDS:
            # The last rounds only fit.
            played += [
                next(playing) for _ in range(len(played), min(int(slots * (1 / 8 + done * 1.2)), slots))
            ]
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(1.5 * (1.02 - done), 1)
            _fit(values, optimiser, _joined(played), rng)
    return Greedy(values)


def _play(envs: Any, reader: Reader, choose: Callable[[Sight], np.ndarray], seed: int) -> Iterator[Steps]:
    envs.reset(seed=seed * COPIES)
    while True:
        seen = envs.reset()[0], envs.unwrapped.action_masks()
        for _ in range(EPISODE):
            sight = reader(*seen)
            chosen = choose(sight)
            observations, rewards, _, _, info = envs.step(reader.actions(sight, chosen))
            before, seen = seen, (observations, envs.unwrapped.action_masks())
            # In a network, the AP has the last word.
            yield Steps(*before, info["sent"] if info["sent"].ndim == 2 else chosen, rewards, *seen)


def _joined(played: list[Steps]) -> Steps:
    return Steps(*map(np.concatenate, zip(*played, strict=True)))


def _fit(
    values: AfterstateValues, optimiser: torch.optim.Optimizer, steps: Steps, rng: np.random.Generator
) -> None:
    rows = rng.permutation(len(steps.rewards))[: UPDATES * BATCH // steps.actions.shape[1]]
    steps, reader = Steps(*(field[rows] for field in steps)), values.reader
    following = reader(steps.next_observations, steps.next_masks)
    worth = values.of_all(following)
    future = np.take_along_axis(worth, reader.best(following, worth)[..., None], axis=2).sum(axis=(1, 2))
    # A constant changes no choice, and this one would take many rounds to settle.
    targets = torch.tensor(
        np.stack([steps.rewards, DISCOUNT * (future - future.mean())], axis=1), dtype=torch.float32
    )
    at = (*np.indices(steps.actions.shape).reshape(2, -1), steps.actions.ravel())
    inputs = values.inputs(reader(steps.observations, steps.masks), at).view(*steps.actions.shape, -1)
    for batch in torch.from_numpy(rng.permutation(UPDATES * BATCH) % len(rows)).split(BATCH):
        own = inputs[batch]
        estimates = torch.cat([values.reward(own), values.future(own)], dim=2).sum(dim=1)
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(estimates, targets[batch]).backward()
        optimiser.step()
