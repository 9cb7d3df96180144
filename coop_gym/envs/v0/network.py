"""All users under one controller."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ...coordinator.allocation import AllocationRule
from ...errors import InputError
from ...scenario import DEFAULT_PRESET, ScenarioLike
from ..info import FACT_KEYS
from ..rendering.scene import RENDER_METADATA
from ..spaces import UserSpaces
from .parallel import MultiUserEnv

_PER_USER = ("requested_airtime", *(name for name in FACT_KEYS if name != "utility"))


class NetworkEnv(gymnasium.Env):
    """`CoopGym/Network-v0`: the paper's multi-user MDP, seen whole.

    ## Observation
    The users' `VideoUserEnv` observations, end to end.

    ## Action
    MultiDiscrete: the users' actions, end to end. With `actions="priority"` that is one packet
    count per user, and with "schedule" one per window column. Each is repaired as for one user.
    Then `allocation` divides the slot, and a schedule over its grant is cut from the end of the
    priority order.

    ## Reward
    The users' total utility. There is no price.

    ## Start and end
    As `VideoUserEnv`.

    ## Info
    `action_mask`, `reward_parts` (each user's utility, as `user_0`, ...), and an array over users
    for each of `airtime`, `requested_airtime`, `energy`, `sent`, `delivered`, `lost`, `arrived`,
    `repaired` and `cooperated`.

    ## Arguments
    `scenario`, `channel`, `replay` and `render_mode` as in `VideoUserEnv`; `actions`; and
    `allocation`: a rule's name other than "auction", a `coop_gym.Allocation`, or a function from the
    users' requested shares and rates to their granted shares.

    ## Example
    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/Network-v0")
    >>> observation, info = env.reset(seed=0)
    >>> env.step([2, 0, 0])[4]["sent"].tolist()
    [2, 0, 0]
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        actions: str = "priority",
        allocation: str | AllocationRule = "proportional",
        channel: str = "table",
        replay: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if allocation is None:
            raise InputError("allocation cannot be None here: with no price, nothing else limits airtime")
        self._cell = cell = MultiUserEnv(
            scenario, 0.0, actions, allocation, channel, replay, render_mode=render_mode
        )
        self.scenario, self.render_mode, self._episode = cell.scenario, render_mode, cell.episode
        boxes = [own.observation_space for own in self._episode.spaces]
        self.observation_space = spaces.Box(*np.concatenate([[box.low, box.high] for box in boxes], axis=1))
        counts = [own.counts for own in self._episode.spaces]
        self.action_space = spaces.MultiDiscrete(np.concatenate(counts))
        self._priority, self._cuts = actions == "priority", np.cumsum(list(map(len, counts)))[:-1]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._cell.np_random = self.np_random
        observations, infos = zip(*self._cell._restart(options), strict=True)
        return np.concatenate(observations), self._gather(infos, ("arrived",))

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        values = np.asarray(action)
        if values.shape != self.action_space.shape:
            raise InputError(f"action {action!r} is outside the action space {self.action_space}")
        actions = list(values) if self._priority else np.split(values, self._cuts)
        observations, rewards, infos = zip(*self._cell._play(actions), strict=True)
        info = self._gather(infos, _PER_USER)
        info["reward_parts"] = {f"user_{user}": own for user, own in enumerate(rewards)}
        return np.concatenate(observations), sum(rewards), False, False, info

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat and bool."""
        return np.concatenate(list(map(UserSpaces.flat_mask, self._episode.spaces, self._episode.masks[0])))

    def render(self) -> Any:
        return self._episode.render(None)

    def _gather(self, infos: tuple[dict[str, Any], ...], keys: tuple[str, ...]) -> dict[str, Any]:
        masks = tuple(info["action_mask"] for info in infos)
        return {
            "action_mask": masks if self._priority else tuple(part for mask in masks for part in mask),
            **{key: np.array([info[key] for info in infos]) for key in keys},
        }
