"""The multi-user environment, in PettingZoo's parallel API."""

from typing import Any

import numpy as np

from ...coordinator.allocation import AllocationRule
from ...scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ...scenario.support import refuse_others
from ...simulation.links import open_channel
from ...simulation.reward import reward, reward_parts
from ...simulation.slot import Facts
from .. import EPISODE_SLOTS, check_started
from ..cell_base import CellEnv
from ..info import slot_info_v0
from ..network_episode import NetworkEpisode
from ..rendering.scene import RENDER_METADATA, check_render_mode
from ..settings import Priced, warn_of_options
from ..spaces import UserSpaces


class MultiUserEnv(CellEnv, Priced):
    """`coop_gym.parallel_env`: one agent per user, named `user_0`, `user_1`, ...

    Each agent has the observation, reward and info of `VideoUserEnv`, and the action of
    `VideoUserPriorityEnv`, or of `VideoUserEnv` with `actions="schedule"`. An action is a request:
    `allocation` divides the slot, and a schedule over its grant is cut from the end of the priority
    order. Agents pay for the airtime that they use. `info` adds `requested_airtime`, and holds the
    `action_mask`.

    ## Arguments
    - `scenario`, `price`, `channel`, `replay`, `render_mode`: as in `VideoUserEnv`. The price stays
      fixed unless `PriceCoordinator` wraps the environment.
    - `actions`, `allocation`: as in `NetworkEnv`. `allocation=None` grants every request, which
      suits training on each user's own priced problem but never a reported network figure.
    - `max_cycles`: slots before truncation.

    ## Example
    >>> import coop_gym
    >>> cell = coop_gym.parallel_env()
    >>> observations, infos = cell.reset(seed=0)
    >>> *_, infos = cell.step({"user_0": 2, "user_1": 0, "user_2": 0})
    >>> int(infos["user_0"]["sent"])
    2
    """

    metadata = {**RENDER_METADATA, "name": "coop_gym_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        price: float | None = None,
        actions: str = "priority",
        allocation: str | AllocationRule | None = "proportional",
        channel: str = "table",
        replay: bool = False,
        max_cycles: int = EPISODE_SLOTS,
        render_mode: str | None = None,
    ) -> None:
        self.scenario, self.render_mode = load_scenario(scenario), check_render_mode(render_mode)
        refuse_others(self.scenario, "a -v0 environment")
        super().__init__(len(self.scenario.users), max_cycles)
        self._start_price(self.scenario, price)
        shared = open_channel(self.scenario, channel, replay)
        users = [UserSpaces(self.scenario, user, actions, shared) for user in range(len(self.scenario.users))]
        self.episode = NetworkEpisode(users, allocation, 1, render_mode)
        self.observation_spaces = self._by_agent(own.observation_space for own in users)
        self.action_spaces = self._by_agent(own.action_space for own in users)

    def render(self) -> Any:
        return self.episode.render(self._price)

    def _restart(self, options: dict | None) -> list[tuple[Any, dict[str, Any]]]:
        warn_of_options(options)
        arrived = self.episode.reset(self.np_random)["arrived"][0].tolist()
        return [
            (observation, {"action_mask": mask, "arrived": packets, "price": self._price})
            for (observation, mask), packets in zip(self._shown(), arrived, strict=True)
        ]

    def _play(self, actions: list[Any]) -> list[tuple[Any, float, dict[str, Any]]]:
        check_started((episode := self.episode).seeded_from)
        for own, action, row in zip(episode.spaces, actions, episode.network.state.actions[0], strict=True):
            own.accept(action, row)
        played, results, price, share = episode.play()[0].tolist(), [], self._price, 1 / len(actions)
        for (observation, mask), slot in zip(self._shown(), played, strict=True):
            facts = tuple.__new__(Facts, slot[:-2])  # several times as quick as the constructor
            parts = reward_parts(facts, price, share)
            info = slot_info_v0(mask, facts, parts.payment, price)
            info["requested_airtime"] = slot[-1]
            results.append((observation, reward(parts), info))
        return results

    def _shown(self) -> list[tuple[np.ndarray, Any]]:
        observations, masks = self.episode.present(0.0)[0], self.episode.masks[0]
        return [
            (observations[user, : own.observation_size], own.split_mask(masks[user]))
            for user, own in enumerate(self.episode.spaces)
        ]
