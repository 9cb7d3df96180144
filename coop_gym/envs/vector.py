"""Many copies of one user's -v1 environment."""

from typing import Any

import numpy as np

from ..scenario import DEFAULT_PRESET
from . import check_started
from .episodes import ANY
from .groups import grouped
from .info import FACT_KEYS, as_shown
from .objectives import Objectives
from .shared_spaces import Scenarios, SharedSpaces
from .v0 import stored_entry_points
from .vector_base import NativeVectorEnv
from .vector_episode import VectorEpisode
from .vector_step import Results


class UserVectorEnv(NativeVectorEnv, Objectives):
    """`gymnasium.make_vec("CoopGym/VideoUser-v1", n)`: see `UserEnv` for spaces and arguments.

    With one scenario and one user, on the table channel, copy i under `reset(seed=s)` repeats the scalar
    environment under seed `s + i` exactly. Otherwise each reset draws a scenario, user and time for every
    copy, all from the generator that the first copy's seed starts.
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
        *,
        time: Any = None,
        observation: str = "features",
        max_frames: int | None = None,
        max_packets: int | None = None,
        reward: str = "scalar",
        **vectorizing: Any,
    ) -> None:
        super().__init__(num_envs, max_episode_steps, render_mode, **vectorizing)
        showing = observation, max_frames, max_packets
        self._offer(shared := SharedSpaces(scenario, self.actions, channel, replay, masked, *showing), price)
        self.user, self.time = user, time
        self._choose_reward(reward)
        if self.vector_reward:
            self._reward_type = np.dtype((np.float32, self.reward_dim))
        self._spaces = own = shared.of(0, 0 if user == ANY else int(user))
        self._set_spaces(
            shared.observation_space(), shared.action_space(), 4 * own.observation_size + own.mask_size
        )
        self._episode = VectorEpisode(own, self.num_envs)

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._slot)
        return self._masks.astype(bool)

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        self._pin(options)
        self._seed_streams(self._episode.streams(), seeds)
        self._drawn = self._draw(self.np_random, self.num_envs, self.user)
        playing = grouped(*self._drawn)
        places = [(self.shared.of(*key), copies) for key, copies in playing.items()]
        self._playing, self.scenario_index = [scenario for scenario, _ in playing], int(self._drawn[0][0])
        self._price = self.price_of(self.scenario_index)
        results = self._episode.reset(places, self.np_random, self._prices(), self._times)
        observations, _, info = self._show(results)
        return observations, info

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        rows = self._spaces.rows(actions, self.num_envs)
        return self._show(self._episode.step(rows, self.np_random, self._prices()))

    def _prices(self) -> list[float]:
        return list(map(self.price_of, self._playing))

    def _show(self, results: Results) -> tuple[Any, np.ndarray, dict[str, Any]]:
        observations, masks, rewards, payments, facts = results
        self._masks, (scenarios, users) = masks[:, : self._spaces.mask_size], self._drawn
        info = {
            "action_mask": self._masks,
            **{name: getattr(facts, name) for name in FACT_KEYS},
            **{name: as_shown(getattr(facts, name)) for name in self._spaces.extras},
            "payment": payments,
            "price": np.array(list(map(self.price_of, range(len(self.shared.scenarios))))).take(scenarios),
            "repaired": facts.repaired.view(np.int8),
            "cooperated": facts.cooperated.view(np.int8),
            "cost": facts.airtime.copy(),
            "user": users.copy(),
            "scenario": scenarios.copy(),
        }
        rewards = self._objectives(facts) if self.vector_reward else rewards
        return self.shared.shown(observations, self._masks), rewards, info


class UserPriorityVectorEnv(UserVectorEnv):
    """`gymnasium.make_vec("CoopGym/VideoUserPriority-v1", n)`."""

    actions = "priority"


__getattr__ = stored_entry_points("vector")
