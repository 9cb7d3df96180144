"""The episodes that PPO learns from, and what it keeps count of in them."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from gymnasium.wrappers.utils import RunningMeanStd

from coop_gym.coordinator.price import DemandMeter, horizon
from coop_gym.envs.spaces import UserSpaces
from coop_gym.envs.v0.vector import VideoUserPriorityVectorEnv, VideoUserVectorEnv
from coop_gym.traffic.batch import packet_limits, repair_all
from coop_gym.training.agent import Arrays, Task

TAIL = 0.05  # of the discounted weight falls after an episode; short ones let the price move often
CROWDED_EVERY = 16  # copies
CROWDED_GRANTS = (0.2, 0.8)  # shares of a slot, drawn uniformly
VALUE_SPREAD = 3.0  # roughly the values' standard deviation over the rewards'


class Experience(VectorWrapper):
    """Copies of a user's environment, with rewards centred and scaled.

    A few copies are crowded: their schedules are cut to a random grant. A user that never meets a
    short grant leaves its I frames to the last good slot, and in a network loses whole GOPs.

    Each episode has a seed of its own, and `reset` replays the actions of an unfinished one. So a
    loaded run goes on from the very slot at which it was saved.
    """

    def __init__(self, task: Task, user_spaces: UserSpaces, copies: int) -> None:
        self._task, self._user_spaces = task, user_spaces
        self.length = max(horizon(task.scenario.discount, TAIL), 50)
        self._crowded = (
            copies // CROWDED_EVERY if len(task.scenario.users) > 1 and not user_spaces.picks else 0
        )
        kind = VideoUserPriorityVectorEnv if user_spaces.priority else VideoUserVectorEnv
        super().__init__(kind.for_agent(copies, self.length, task.scenario, task.user, price=0.0))
        self._episodes = 0  # finished by each copy
        self._actions: list[np.ndarray] = []  # of this episode
        self._demand = DemandMeter()  # of this episode
        self._unreported = DemandMeter()
        self._rewards = RunningMeanStd(epsilon=0.0)
        self._totals = np.zeros(2)  # utility, packets sent

    @property
    def packet_utility(self) -> float:
        """The mean so far of a packet sent; 0 before any has earned something."""
        utility, packets = self._totals.tolist()
        return utility / max(packets, 1)

    @property
    def reward_unit(self) -> float:
        """The utility that PPO sees as a reward of 1."""
        return VALUE_SPREAD * np.sqrt(self._rewards.var) or 1.0

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        rng = np.random.default_rng(self._task.derived_seed(4, self._episodes))
        self._grants = rng.uniform(*CROWDED_GRANTS, (self.length, self._crowded))
        self._observations, info = self.env.reset(seed=self._task.derived_seed(1, self._episodes))
        for actions in self._actions:
            self._observations, *_, info = self.env.step(actions)
        return self._observations, info

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        actions = self._granted(actions)
        self._observations, rewards, terminated, truncated, info = self.env.step(actions)
        utility = info["reward_parts"]["utility"]
        weight = self._task.scenario.discount ** len(self._actions)
        free = slice(self._crowded, None)  # where the airtime used is the airtime requested
        self._demand.add(weight, info["airtime"][free].mean(), utility[free].mean())
        self._actions.append(actions)
        if truncated[0]:
            self._unreported.sums += self._demand.sums
            self._episodes, self._actions, self._demand = self._episodes + 1, [], DemandMeter()
        return self._observations, self.scaled(rewards, utility, info["sent"]), terminated, truncated, info

    def scaled(self, rewards: np.ndarray, utility: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """Count a slot of every copy, and return its rewards as PPO takes them."""
        self._totals += utility.sum(), sent.sum()
        # The task never ends, so a shift of all rewards changes no policy's rank.
        self._rewards.update(rewards)
        return (rewards - self._rewards.mean) / self.reward_unit

    def report(self, meter: DemandMeter) -> None:
        """Whole episodes only. The AP normalises weights, so an episode's tail alone would count in full."""
        meter.sums += self._unreported.sums
        self._unreported = DemandMeter()

    def save(self) -> Arrays:
        return {
            "episodes": np.array(self._episodes),
            "actions": np.array(self._actions, np.int32),
            "demand": self._demand.sums.copy(),
            "rewards": np.array([self._rewards.count, self._rewards.mean, self._rewards.var]),
            "totals": self._totals.copy(),
        }

    def load(self, arrays: Arrays) -> None:
        self._episodes, self._actions = int(arrays["episodes"]), list(arrays["actions"])
        self._demand.sums[:], self._totals[:] = arrays["demand"], arrays["totals"]
        self._rewards.count, self._rewards.mean, self._rewards.var = arrays["rewards"]

    def _granted(self, actions: np.ndarray) -> np.ndarray:
        if not self._crowded:
            return actions.astype(np.int32)
        params, crowded = self._user_spaces.params, self._observations[: self._crowded]
        limits = packet_limits(params, crowded[:, -1].astype(float), self._grants[len(self._actions)])
        granted = actions.astype(np.int32)
        asked = granted[: self._crowded]
        if self._user_spaces.priority:
            asked[:] = np.minimum(asked, limits)
        else:
            asked[:] = repair_all(params, crowded[:, :-1].astype(np.int16), asked.astype(np.int16), limits)
        return granted
