"""`dqn-tuned`: double, duelling DQN with action masks, on native copies. Its replay keeps every step."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from ..ppo.isolation import isolated
from .experience import Batched, Step, any_allowed, is_graded, play, require_discrete, tuned
from .networks import Scaler, barred, network, nn, torch

CORE = {"copies": 16, "batch": 128, "updates": 16, "learning_rate": 0.006, "epsilon": 0.1}
# Not yet searched: this is where `python -m benchmarks.tune_learners video dqn-tuned` would put its best.
VIDEO = {"copies": 256, "batch": 256, "updates": 40, "learning_rate": 0.003, "epsilon": 0.1}
ROUNDS = 64  # Each plays, takes `updates` steps of the optimiser, and renews the target network.
EXPLORING = 0.25  # the share of the rounds in which the chance of a random action falls from 1 to `epsilon`


def learn(env: Any, steps: int, seed: int) -> Iterator[Batched]:
    return train(env, steps, seed, **tuned(steps, CORE, VIDEO))


def train(
    env: Any,
    steps: int,
    seed: int,
    copies: int,
    batch: int,
    updates: int,
    learning_rate: float,
    epsilon: float,
) -> Iterator[Batched]:
    """The learning rate falls linearly to 0."""
    require_discrete(env, "dqn-tuned")
    copies, rng = min(copies, steps), np.random.default_rng(seed)
    rounds = min(ROUNDS, steps // copies)
    slots, discount, chance = steps // copies // rounds, env.unwrapped.scenario.discount, 1.0
    scaler = Scaler(np.array([[-1], [1]], np.float32))

    @torch.no_grad()
    def greedy(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return (online(scaler(observations))[:, 1:] + barred(masks)).numpy().argmax(axis=1)

    def explore(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        random = rng.random(len(masks)) < chance
        return np.where(random, any_allowed(masks, rng), greedy(observations, masks))

    with isolated(seed):
        online = network(env.observation_space.shape[0], 1 + env.action_space.n, 0.1)
        optimiser, target = torch.optim.Adam(online.parameters(), fused=True), deepcopy(online)
        playing = play(env, copies, seed, explore)
        for done in range(rounds):
            played = Step(*map(np.concatenate, zip(*(next(playing) for _ in range(slots)), strict=True)))
            if not done:
                scaler = Scaler(played.observations)
                replay = [np.empty((rounds, *field.shape), field.dtype) for field in played]
            for store, field in zip(replay, played, strict=True):
                store[done] = field
            rows = np.divmod(rng.integers((done + 1) * slots * copies, size=updates * batch), slots * copies)
            sample = Step(*(store[rows] for store in replay))
            with torch.no_grad():
                best = greedy(sample.next_observations, sample.next_masks)
                future = _worth(target, scaler(sample.next_observations), _taken(sample.next_masks, best))
            # A constant changes no choice, and this one would take many rounds to settle.
            targets = torch.from_numpy(sample.rewards).float() + discount * (future - future.mean())
            target.load_state_dict(online.state_dict())
            optimiser.param_groups[0]["lr"] = learning_rate * (1 - done / rounds)
            fields = scaler(sample.observations), _taken(sample.masks, sample.actions), targets
            for seen, weights, wanted in zip(*(field.split(batch) for field in fields), strict=True):
                optimiser.zero_grad()
                nn.functional.smooth_l1_loss(_worth(online, seen, weights), wanted).backward()
                optimiser.step()
            chance = max(1 - (done + 1) / (EXPLORING * rounds), epsilon)
            if is_graded(done + 1, rounds):
                yield Batched(greedy)


def _taken(masks: np.ndarray, actions: np.ndarray) -> torch.Tensor:
    """Weights on the outputs: the state's value, plus the action's advantage over the allowed ones."""
    weights = np.ones((len(masks), 1 + masks.shape[1]), np.float32)
    weights[:, 1:] = masks / -masks.sum(axis=1, keepdims=True, dtype=np.float32)
    weights[np.arange(len(masks)), 1 + actions] += 1
    return torch.from_numpy(weights)


def _worth(outputs: nn.Module, seen: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    return (outputs(seen) * weights).sum(dim=1)
