"""Counts a learner's steps, in whichever copies of a task it takes them.

The count is in the innermost environments and belongs to the process, so it also sees a learner that
unwraps, copies or remakes its environment.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..envs import network, user, vector
from ..errors import InputError

POINTS = 32  # of a curve
_COUNTING = "COOP_GYM_COUNTING_PROCESS"  # A variable, since child processes inherit it however they start.


class BudgetSpent(RuntimeError):
    """Raised by a step that would pass the task's budget. A learner may catch it, and return its policy.

    >>> from contextlib import suppress
    >>> def learn(env, steps, seed):
    ...     with suppress(BudgetSpent):
    ...         while True:
    ...             if env.step(env.action_space.sample())[3]:
    ...                 env.reset()
    ...     return lambda observation: 0
    """


class Budget:
    def __init__(self, steps: int) -> None:
        self.steps, self.used = steps, 0
        self.rewards = np.zeros(steps)  # in the order that they were earned

    def check(self, steps: int) -> None:
        if self.used + steps > self.steps:
            raise BudgetSpent(
                f"the budget of {self.steps:,} steps is spent; stop by then, or catch "
                "coop_gym.benchmark.BudgetSpent and return the policy"
            )

    def spend(self, rewards: np.ndarray) -> None:
        self.rewards[self.used : self.used + len(rewards)] = rewards
        self.used += len(rewards)

    def curve(self) -> list[tuple[int, float]]:
        """Steps, and the sum of their rewards."""
        sums = np.append(0, self.rewards[: self.used].cumsum())
        return [
            (steps, float(sums[steps]))
            for steps in sorted({self.used * i // POINTS for i in range(POINTS + 1)})
        ]


_running: list[Budget] = []


@contextmanager
def counting(steps: int) -> Iterator[Budget]:
    _running.append(Budget(steps))
    os.environ[_COUNTING] = str(os.getpid())
    try:
        yield _running[-1]
    finally:
        _running.pop()
        os.environ.pop(_COUNTING, None)


def _counted(play: Any, actions: Any, copies: int) -> Any:
    """`play` gives the rewards second."""
    if os.environ.get(_COUNTING, str(os.getpid())) != str(os.getpid()):
        raise InputError(
            "steps in another process cannot be counted; for copies, use gymnasium.make_vec(env.spec, n)"
        )
    if not _running:
        return play(actions)
    _running[-1].check(copies)
    result = play(actions)
    _running[-1].spend(np.atleast_1d(result[1]))
    return result


class UserEnv(user.UserPriorityEnv):
    def step(self, action: Any) -> Any:
        return _counted(super().step, action, 1)


class NetworkEnv(network.ControllerEnv):
    def step(self, action: Any) -> Any:
        return _counted(super().step, action, 1)


class UserVectorEnv(vector.UserPriorityVectorEnv):
    def _play(self, actions: Any) -> Any:
        """Not `step`, which plays nothing when it resets."""
        return _counted(super()._play, actions, self.num_envs)


class NetworkVectorEnv(network.ControllerVectorEnv):
    def _play(self, actions: Any) -> Any:
        return _counted(super()._play, actions, self.num_envs)
