"""A contextual bandit for `CoopGym/Recruitment-v0`, which learns from its own rewards alone.

In each context it tries every allowed action once, then plays the highest upper confidence bound,

    mean(action) + exploration * spread * sqrt(ln(plays in the context) / plays(action)),

where `spread` is the standard deviation of the context's rewards, so their scale does not matter.
"""

import math

import numpy as np

EXPLORATION = 0.7


class Bandit:
    def __init__(self, contexts: int, actions: int, exploration: float = EXPLORATION) -> None:
        self.exploration = exploration
        self._plays = np.zeros((contexts, actions))
        self._mean = np.zeros((contexts, actions))
        # Of each context's rewards: their count, mean, and summed squared deviation (Welford).
        self._moments = [(0, 0.0, 0.0)] * contexts

    def act(self, context: int, mask: np.ndarray) -> int:
        allowed = np.flatnonzero(mask)
        plays, spread = self._plays[context, allowed], self._spread(context)
        # Until two rewards differ there is no scale to be optimistic on, so keep taking turns.
        if spread == 0 or not plays.all():
            return int(allowed[plays.argmin()])
        width = self.exploration * spread * math.sqrt(math.log(self._moments[context][0]))
        return int(allowed[(self._mean[context, allowed] + width / np.sqrt(plays)).argmax()])

    def learn(self, context: int, action: int, reward: float) -> None:
        self._plays[context, action] += 1
        self._mean[context, action] += (reward - self._mean[context, action]) / self._plays[context, action]
        count, mean, squares = self._moments[context]
        moved = mean + (reward - mean) / (count + 1)
        self._moments[context] = count + 1, moved, squares + (reward - mean) * (reward - moved)

    def table(self) -> np.ndarray:
        """The action to keep in each context, or 0 in one never seen.

        It is the one most played: the best mean is often that of a lucky action with few plays.
        """
        return np.array(
            [np.lexsort((-mean, -plays))[0] for mean, plays in zip(self._mean, self._plays, strict=True)]
        )

    def _spread(self, context: int) -> float:
        count, _, squares = self._moments[context]
        return math.sqrt(max(squares, 0.0) / max(count, 1))
