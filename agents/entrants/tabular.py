"""`tabular-model`: counts what followed each observation and action, and solves that model.

It generalises nothing. For an observation that it never met, it sends nothing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .experience import Batched, any_allowed, is_graded, play, require_discrete, tuned

CORE = {"epsilon": 0.1, "bonus": 0.5}
VIDEO = {"epsilon": 0.5, "bonus": 0}
ROUNDS, SLOTS = 16, 512  # SLOTS is for each copy.
SWEEPS, EXPLORING_SWEEPS = 60, 15


class CountedModel:
    """The maximum-likelihood model of some steps, whose observations are given by their `_keys`."""

    def __init__(self, steps: list[np.ndarray], actions: int, discount: float) -> None:
        keys, taken, rewards, following = steps
        self._keys, states = np.unique(keys, return_inverse=True)
        pairs, of_step, self.counts = np.unique(
            states * actions + taken, return_inverse=True, return_counts=True
        )
        self._states, self._actions = np.divmod(pairs, actions)
        self._starts = np.searchsorted(self._states, np.arange(len(self._keys)))
        self._rewards, self._width = np.bincount(of_step, rewards) / self.counts, actions
        shape = len(pairs), len(self._keys) + 1
        self._ahead = sparse.csr_array(
            (discount / self.counts[of_step], (of_step, self.rows(following))), shape
        )

    def rows(self, keys: np.ndarray) -> np.ndarray:
        """The last row stands for every observation in which no action was tried."""
        rows = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[rows] == keys, rows, len(self._keys))

    def solve(self, bonus: float, sweeps: int) -> np.ndarray:
        """Q by value iteration, where an action tried n times earns `bonus / sqrt(n)` more.

        With a bonus, an action that was never tried comes first. Without one, it comes last.
        """
        rewards, worth = self._rewards + bonus / np.sqrt(self.counts), np.zeros(len(self.counts))
        for _ in range(sweeps):
            values = np.maximum.reduceat(worth, self._starts)
            worth = rewards + self._ahead @ np.append(values, values.mean())
        table = np.full((len(self._keys) + 1, self._width), 1e9 if bonus else -1e9, np.float32)
        table[self._states, self._actions] = worth
        return table


def learn(env: Any, steps: int, seed: int) -> Iterator[Batched]:
    return train(env, steps, seed, **tuned(steps, CORE, VIDEO))


def train(env: Any, steps: int, seed: int, epsilon: float, bonus: float) -> Iterator[Batched]:
    require_discrete(env, "tabular-model")
    copies, rng = max(steps // SLOTS, 1), np.random.default_rng(seed)
    rounds, model, hopes = min(ROUNDS, steps // copies), None, np.empty(0)

    def explore(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        if model is None:
            return any_allowed(masks, rng)
        worth = np.where(masks, hopes[model.rows(_keys(observations))], -np.inf)
        random = rng.random((len(masks), 1)) < epsilon
        return any_allowed(np.where(random, masks, worth == worth.max(axis=1, keepdims=True)), rng)

    playing, played = play(env, copies, seed, explore), []
    for done in range(1, rounds + 1):
        for step in (next(playing) for _ in range(steps // copies // rounds)):
            played.append(
                (_keys(step.observations), step.actions, step.rewards, _keys(step.next_observations))
            )
        fields = list(map(np.concatenate, zip(*played, strict=True)))
        model = CountedModel(fields, env.action_space.n, env.unwrapped.scenario.discount)
        if is_graded(done, rounds):
            yield _greedy(model)
        hopes = model.solve(bonus, EXPLORING_SWEEPS)


def _greedy(model: CountedModel) -> Batched:
    best = model.solve(0, SWEEPS).argmax(axis=1)
    return Batched(lambda observations, _: best[model.rows(_keys(observations))])


def _keys(observations: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each."""
    words = (observations + np.float32(0)).view(np.uint32).astype(np.uint64)  # The sum makes -0.0 into 0.0.
    return words @ _FACTORS[: words.shape[1]]


_FACTORS = np.random.default_rng(0).integers(2**64, size=4096, dtype=np.uint64)
