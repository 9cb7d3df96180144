"""One video user under a price."""

from typing import Any

import gymnasium
import numpy as np

from ...scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ...simulation.links import open_channel
from ..observations.raw import UserSpaces
from ..rendering.scene import RENDER_METADATA, check_render_mode
from ..settings import FixedUser, Priced, warn_of_options
from ..user_episode import UserEpisode, slot_info


class VideoUserEnv(gymnasium.Env, Priced, FixedUser):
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
    - `scenario`: a preset's name, a path or a `Scenario`.
    - `user`: which of its users, from 0.
    - `price`: of a whole slot. The scenario's own by default.
    - `channel`: "table" samples the outcomes that the solver uses; "live" runs the protocol on
      fresh fading.
    - `replay`: play the video's real frame sizes in place of sampled ones.
    - `render_mode`: "rgb_array" or "ansi".
    """

    metadata = RENDER_METADATA
    actions = "schedule"

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        user: int = 0,
        price: float | None = None,
        channel: str = "table",
        replay: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.scenario, self._user = load_scenario(scenario), user
        self.render_mode = check_render_mode(render_mode)
        self._start_price(self.scenario, price)
        self._spaces = spaces = UserSpaces(self.scenario, user, self.actions, replay)
        self.observation_space, self.action_space = spaces.observation_space, spaces.action_space
        self.episode = UserEpisode(
            spaces, open_channel(self.scenario, channel, replay), user, render_mode is not None
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        episode = self.episode
        warn_of_options(options)
        arrived = episode.reset(self.np_random, self._price)[6]
        mask = self._spaces.split_mask(episode.mask)
        return episode.observation, {"action_mask": mask, "arrived": arrived, "price": self._price}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episode, link = self.episode, self.episode.link
        facts = episode.step(action, self._price)
        info = slot_info(
            self._spaces.split_mask(episode.mask), facts, link.energy, link.cooperated, self._price
        )
        return episode.observation, facts[0] + facts[1], False, False, info

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat and bool."""
        return self._spaces.flat_mask(self.episode.mask)

    @property
    def frames(self) -> list[str]:
        """The frames in the window now, in column order."""
        return self.episode.frames

    def render(self) -> Any:
        return self.episode.render(self.render_mode, self._price)


class VideoUserPriorityEnv(VideoUserEnv):
    """`CoopGym/VideoUserPriority-v0`: `VideoUserEnv` with a Discrete action.

    Action n sends the first n packets in priority order: earliest deadline first, parents before
    children, then higher value per packet. It is cut to the buffer and the slot's capacity.
    """

    actions = "priority"
