"""Many copies of one user's -v0 environment, stepped by one kernel."""

from typing import Any

import numpy as np

from ...scenario import DEFAULT_PRESET, ScenarioLike
from .. import check_started
from ..info import FACT_KEYS
from ..settings import OneUser, warn_of_options
from ..vector_base import NativeVectorEnv
from ..vector_episode import VectorEpisode


class VideoUserVectorEnv(NativeVectorEnv, OneUser):
    """`gymnasium.make_vec("CoopGym/VideoUser-v0", n)`: see `VideoUserEnv` for spaces and arguments.

    On the table channel, copy i under `reset(seed=s)` repeats the scalar environment under seed
    `s + i` exactly. With the schedule action, `info["action_mask"]` is a record per copy, and
    `tuple(masks[i])` is the scalar environment's mask.
    """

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
        **vectorizing: Any,
    ) -> None:
        super().__init__(num_envs, max_episode_steps, render_mode, **vectorizing)
        self._set_up(scenario, user, price, channel, replay)
        own = self._spaces
        self._set_spaces(own.observation_space, own.action_space, 4 * own.observation_size + own.mask_size)
        self._episode = VectorEpisode(own, self.num_envs, np.int32)

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._slot)
        return self._spaces.flat_mask(self._masks)

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        warn_of_options(options)
        self._seed_streams(self._episode.streams(), seeds)
        places = [(self._spaces, np.arange(self.num_envs))]
        observations, self._masks, *_, facts = self._episode.reset(places, self.np_random, [self._price])
        mask = self._spaces.batch_mask(self._masks)
        return observations, {
            "arrived": facts.arrived,
            "price": np.full(self.num_envs, self._price),
            "action_mask": mask,
        }

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        rows = self._spaces.rows(actions, self.num_envs)
        observations, self._masks, rewards, payments, facts = self._episode.step(
            rows, self.np_random, [self._price]
        )
        info = {name: getattr(facts, name) for name in (*FACT_KEYS, *self._spaces.extras)}
        info["price"] = np.full(self.num_envs, self._price)
        info["reward_parts"] = self._for_all({"utility": info.pop("utility"), "payment": payments})
        return observations, rewards, info | {"action_mask": self._spaces.batch_mask(self._masks)}


class VideoUserPriorityVectorEnv(VideoUserVectorEnv):
    """`gymnasium.make_vec("CoopGym/VideoUserPriority-v0", n)`."""

    actions = "priority"
