"""One video user under a price."""

from typing import Any

import numpy as np

from ...scenario import DEFAULT_PRESET, ScenarioLike
from ..info import slot_info_v0
from ..rendering.scene import check_render_mode
from ..settings import OneUser, warn_of_options
from ..user_episode import EpisodeEnv, UserEpisode


class VideoUserEnv(EpisodeEnv, OneUser):
    """`CoopGym/VideoUser-v0`: choose how many packets of each frame to send.

    ## Observation
    float32 `[phase, column 0, ..., column n, rate]`. The phase is the slot's place in the GOP.
    The first columns are the frames in the window, in priority order (`frames` names them), and
    hold the packets left: 0 when fully sent, -1 when lost. Any further columns flag frames that
    are lost before they arrive. The rate is in bits per symbol.

    ## Action
    MultiDiscrete: packets for each window column. An infeasible schedule is repaired in priority
    order: each frame is cut to its buffer and to the slot's capacity, and to nothing if an
    ancestor stays incomplete. An action outside the space raises.

    ## Reward
    `utility - price * (airtime - 1 / users)`.

    ## Start and end
    Slot 0 with fresh frames and a fresh rate. The task never terminates, and `gymnasium.make`
    truncates it after `max_episode_steps`, 200 by default.

    ## Info
    `action_mask` (for the next action), `reward_parts` (`utility` and `payment`), `airtime`,
    `energy`, packets `sent`, `delivered`, `lost` and `arrived`, `repaired`, `cooperated`, `price`.

    ## Arguments
    `scenario`, `user`, `price`, `channel`, `replay` and `render_mode`, as in `CoopGym/VideoUser-v1`, but
    with one scenario and one user.

    ## Example
    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUser-v0")
    >>> observation, info = env.reset(seed=0)
    >>> int(env.step([2, 0, 0, 0])[4]["sent"])
    2
    """

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        user: int = 0,
        price: float | None = None,
        channel: str = "table",
        replay: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self._set_up(scenario, user, price, channel, replay)
        own, self.render_mode = self._spaces, check_render_mode(render_mode)
        self.observation_space, self.action_space = own.observation_space, own.action_space
        self.episode = UserEpisode.of(own, render_mode is not None)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        warn_of_options(options)
        episode = self.episode
        episode.reset(self.np_random, self._price)
        mask = self._spaces.split_mask(episode.mask)
        return episode.observation, {
            "action_mask": mask,
            "arrived": episode.facts.arrived,
            "price": self._price,
        }

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episode = self.episode
        episode.step(action, self._price)
        info = slot_info_v0(
            self._spaces.split_mask(episode.mask), episode.facts, episode.payment, self._price
        )
        for name in self._spaces.extras:
            info[name] = getattr(episode.facts, name)
        return episode.observation, episode.reward, False, False, info


class VideoUserPriorityEnv(VideoUserEnv):
    """`CoopGym/VideoUserPriority-v0`: `VideoUserEnv` with a Discrete action.

    Action n sends the first n packets in priority order: earliest deadline first, parents before
    children, then higher value per packet. It is cut to the buffer and the slot's capacity.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v0")
    >>> observation, info = env.reset(seed=0)
    >>> int(env.step(2)[4]["sent"])
    2
    """

    actions = "priority"
