"""Many copies of one user's -v1 environment."""

from typing import Any

import numpy as np

from ...scenario import DEFAULT_PRESET
from ...simulation.links import open_channel
from .. import check_started
from ..vector_base import NativeVectorEnv
from ..vector_episode import VectorEpisode
from ..vector_step import Results
from .episodes import ANY, UserChoice
from .groups import Arrays, grouped, merged
from .spaces import Scenarios, SharedSpaces


class VideoUserVectorEnv(NativeVectorEnv, UserChoice):
    """`gymnasium.make_vec("CoopGym/VideoUser-v1", n)`: see `VideoUserEnv` for spaces and arguments.

    With one scenario and one user, on the table channel, copy i under `reset(seed=s)` repeats the scalar
    environment under seed `s + i` exactly. Otherwise each copy draws its own at each reset.
    """

    actions = "schedule"

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        scenario: Scenarios = DEFAULT_PRESET,
        user: int | str = 0,
        price: float | None = None,
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        render_mode: None = None,
    ) -> None:
        super().__init__(num_envs, max_episode_steps, render_mode)
        self._offer(shared := SharedSpaces(scenario, self.actions, replay, masked), price)
        self.user, self.channel = user, channel
        self._spaces = own = shared.of(0, 0 if user == ANY else int(user))
        self._set_spaces(
            shared.observation_space(), shared.action_space(), 4 * own.observation_size + own.mask_size
        )
        self._channels = [open_channel(each, channel, replay) for each in shared.scenarios]
        self._streams = np.zeros(self.num_envs, np.uint64)
        self._groups: dict[tuple[int, ...], np.ndarray] = {}  # (scenario, user): its copies
        self._episodes: list[VectorEpisode] = []

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._slot)
        return self._masks.astype(bool)

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        self._pin(options)
        for copies, episode in zip(self._groups.values(), self._episodes, strict=True):
            self._streams[copies] = episode.streams
        self._seed_streams(self._streams, seeds)
        self._drawn = self._draw(self.np_random, self.num_envs, self.user)
        groups = grouped(*self._drawn)
        if len(groups) > 1 or groups.keys() != self._groups.keys():
            self._episodes = [
                VectorEpisode(self.shared.of(scenario, user), self._channels[scenario], user, len(copies))
                for (scenario, user), copies in groups.items()
            ]
        self._groups, self.scenario_index = groups, int(self._drawn[0][0])
        self._price, parts = self.price_of(self.scenario_index), []
        for ((scenario, _), copies), episode in zip(groups.items(), self._episodes, strict=True):
            episode.streams[:] = self._streams[copies]
            parts.append(self._arrays(episode.reset(self.np_random, self.price_of(scenario))))
        observations, _, info = self._show(parts)
        return observations, info

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        rows, parts = self._spaces.rows(actions, self.num_envs), []
        for ((scenario, _), copies), episode in zip(self._groups.items(), self._episodes, strict=True):
            own = rows if len(self._groups) == 1 else rows[copies]
            if own.shape[1] > episode.spaces.params.window:  # Frames that only other users have.
                own = own[:, : episode.spaces.params.window].copy()
            parts.append(self._arrays(episode.step(own, self.np_random, self.price_of(scenario))))
        return self._show(parts)

    def _arrays(self, results: Results) -> Arrays:
        observations, masks, rewards, facts = results
        mask = masks[:, : self._spaces.mask_size]
        return {"observation": observations, "reward": rewards, "action_mask": mask, **facts._asdict()}

    def _show(self, parts: list[Arrays]) -> tuple[Any, np.ndarray, dict[str, Any]]:
        info = merged(parts, self._groups)
        self._masks, (scenarios, users) = info["action_mask"], self._drawn
        info |= {"cost": info["airtime"].copy(), "user": users.copy(), "scenario": scenarios.copy()}
        info |= {flag: info[flag].view(np.int8) for flag in ("repaired", "cooperated")}
        return self.shared.shown(info.pop("observation"), self._masks), info.pop("reward"), info


class VideoUserPriorityVectorEnv(VideoUserVectorEnv):
    """`gymnasium.make_vec("CoopGym/VideoUserPriority-v1", n)`."""

    actions = "priority"
