"""Many copies of one user's -v1 environment."""

from typing import Any

import numpy as np

from ..scenario import DEFAULT_PRESET
from ..simulation.links import open_channel
from . import check_started
from .episodes import ANY, UserChoice
from .groups import grouped
from .observations.shared import Scenarios, SharedSpaces
from .vector_base import NativeVectorEnv
from .vector_episode import Player, VectorEpisode
from .vector_step import Results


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
        self._episode = VectorEpisode(own, self.num_envs)
        self._players: dict[tuple[int, ...], Player] = {}  # by scenario and user, as they are first drawn

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._slot)
        return self._masks.astype(bool)

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        self._pin(options)
        self._seed_streams(self._episode.streams(), seeds)
        self._drawn = self._draw(self.np_random, self.num_envs, self.user)
        playing = grouped(*self._drawn)
        places = [(self._player(*key), copies) for key, copies in playing.items()]
        self._playing, self.scenario_index = [scenario for scenario, _ in playing], int(self._drawn[0][0])
        self._price = self.price_of(self.scenario_index)
        observations, _, info = self._show(self._episode.reset(places, self.np_random, self._prices()))
        return observations, info

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        rows = self._spaces.rows(actions, self.num_envs)
        return self._show(self._episode.step(rows, self.np_random, self._prices()))

    def _player(self, scenario: int, user: int) -> Player:
        if (scenario, user) not in self._players:
            self._players[scenario, user] = Player.of(
                self.shared.of(scenario, user), self._channels[scenario], user
            )
        return self._players[scenario, user]

    def _prices(self) -> list[float]:
        return list(map(self.price_of, self._playing))

    def _show(self, results: Results) -> tuple[Any, np.ndarray, dict[str, Any]]:
        observations, masks, rewards, facts = results
        self._masks, (scenarios, users) = masks[:, : self._spaces.mask_size], self._drawn
        info = {
            "action_mask": self._masks,
            **facts._asdict(),
            "repaired": facts.repaired.view(np.int8),
            "cooperated": facts.cooperated.view(np.int8),
            "cost": facts.airtime.copy(),
            "user": users.copy(),
            "scenario": scenarios.copy(),
        }
        return self.shared.shown(observations, self._masks), rewards, info


class VideoUserPriorityVectorEnv(VideoUserVectorEnv):
    """`gymnasium.make_vec("CoopGym/VideoUserPriority-v1", n)`."""

    actions = "priority"
