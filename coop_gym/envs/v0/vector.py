"""Many copies of one user's -v0 environment, stepped by one kernel."""

from typing import Any

import numpy as np

from ...scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ...simulation.links import open_channel
from .. import check_started
from ..observations.raw import UserSpaces
from ..settings import FixedUser, Priced, warn_of_options
from ..vector_base import NativeVectorEnv
from ..vector_episode import Player, VectorEpisode


class VideoUserVectorEnv(NativeVectorEnv, Priced, FixedUser):
    """`gymnasium.make_vec("CoopGym/VideoUser-v0", n)`: see `VideoUserEnv` for spaces and arguments.

    On the table channel, copy i under `reset(seed=s)` repeats the scalar environment under seed
    `s + i` exactly. With the schedule action, `info["action_mask"]` is a record per copy, and
    `tuple(masks[i])` is the scalar environment's mask.
    """

    actions = "schedule"

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        scenario: ScenarioLike = DEFAULT_PRESET,
        user: int = 0,
        price: float | None = None,
        channel: str = "table",
        replay: bool = False,
        render_mode: None = None,
    ) -> None:
        super().__init__(num_envs, max_episode_steps, render_mode)
        self.scenario, self._user = load_scenario(scenario), user
        self._start_price(self.scenario, price)
        self._spaces = own = UserSpaces(self.scenario, user, self.actions, replay)
        self._set_spaces(own.observation_space, own.action_space, 4 * own.observation_size + own.mask_size)
        self._player = Player.of(own, open_channel(self.scenario, channel, replay), user)
        self._episode = VectorEpisode(own, self.num_envs)

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._slot)
        return self._spaces.flat_mask(self._masks)

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        warn_of_options(options)
        self._seed_streams(self._episode.streams(), seeds)
        places = [(self._player, np.arange(self.num_envs))]
        observations, self._masks, _, facts = self._episode.reset(places, self.np_random, [self._price])
        mask = self._spaces.batch_mask(self._masks)
        return observations, {"arrived": facts.arrived, "price": facts.price, "action_mask": mask}

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        rows = self._spaces.rows(actions, self.num_envs)
        observations, self._masks, rewards, facts = self._episode.step(rows, self.np_random, [self._price])
        info = facts._asdict()
        info["reward_parts"] = self._for_all({name: info.pop(name) for name in ("utility", "payment")})
        return observations, rewards, info | {"action_mask": self._spaces.batch_mask(self._masks)}


class VideoUserPriorityVectorEnv(VideoUserVectorEnv):
    """`gymnasium.make_vec("CoopGym/VideoUserPriority-v0", n)`."""

    actions = "priority"
