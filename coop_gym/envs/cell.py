"""The users of a cell as agents, in PettingZoo's parallel API."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..coordinator.allocation import AllocationRule
from ..coordinator.online import OnlinePrice
from ..scenario import DEFAULT_PRESET
from . import EPISODE_SLOTS, check_started
from .cell_base import CellEnv
from .groups import Arrays
from .network_view import NetworkChoice, NetworkSetup, NetworkView
from .rendering.scene import RENDER_METADATA, check_render_mode
from .shared_spaces import Scenarios


class MultiUserEnv(CellEnv, NetworkChoice):
    """`coop_gym.cell_v1.parallel_env`: one agent for each camera, named `user_0`, `user_1`, ...

    ## Observation
    That of `CoopGym/VideoUser-v1`. All agents have the same spaces, so they can share a policy.
    `state()` gives all their observations end to end, for a centralised critic, within `state_space`.

    ## Action
    That of `CoopGym/VideoUserPriority-v1`, or of `CoopGym/VideoUser-v1` with `actions="schedule"`. It is
    a request: `allocation` divides the slot, and a schedule over its grant is cut from the end of the
    priority order.

    With `allocation="auction"` it is a bid: a Box within [-1, 1] with a worth per packet for each frame
    in the window, on the scale of the observation's `value` entries. The AP awards each user a number of
    packets, in priority order, so that the slot's total worth is highest. A bid beyond the Box is clipped.

    ## Reward
    `(utility - price * airtime) / reward_unit`. In the auction there is no price, and a user pays what
    its award costs the others, by their bids. With `reward="request"` it pays for the airtime that it
    requested, granted or not. With `reward="team"` nobody pays, and each gets the mean of all users' utility
    over `reward_unit`.

    ## Start and end
    As `CoopGym/VideoUser-v1`. `reset(options=...)` takes `price`, `time` and `scenario`.

    ## Info
    That of `CoopGym/VideoUser-v1`, with `requested_airtime`. The auction has no `action_mask`.

    ## Arguments
    - `scenario`, `price`, `channel`, `replay`, `time`, `masked`, `render_mode`: as in
      `CoopGym/VideoUser-v1`. The scenarios of a list need as many users each. The price stays fixed unless
      `PriceCoordinator` moves it. For TorchRL leave `masked` out: it reads the mask from `info`.
    - `actions`: "priority" or "schedule".
    - `allocation`: "proportional", "equal", "proportional-fair", "max-rate", "round-robin", "deadline" or
      "auction". A rule of your own is a `coop_gym.Allocation`: its class, an instance, or "module:Class".
      It can also be a function from the users' requested shares and rates to their granted shares. None
      grants every request, which suits training but never a reported network figure.
    - `max_cycles`: slots before truncation.
    - `reward`: "own", "request" or "team".

    ## Example
    >>> import coop_gym
    >>> cell = coop_gym.cell_v1.parallel_env(reward="team")
    >>> observations, infos = cell.reset(seed=0)
    >>> observations, rewards, *_ = cell.step({"user_0": 2, "user_1": 0, "user_2": 0})
    >>> bool(rewards["user_0"] == rewards["user_2"] > 0)
    True
    """

    metadata = {**RENDER_METADATA, "name": "cell_v1", "is_parallelizable": True}  # noqa: RUF012
    option_names = ("scenario", "price", "time")

    def __init__(
        self,
        scenario: Scenarios = DEFAULT_PRESET,
        price: float | None = None,
        actions: str = "priority",
        allocation: str | AllocationRule | None = "proportional",
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        max_cycles: int = EPISODE_SLOTS,
        render_mode: str | None = None,
        reward: str = "own",
        *,
        time: float | str | None = None,
    ) -> None:
        self.setup = setup = NetworkSetup(scenario, actions, allocation, channel, replay, masked, reward)
        super().__init__(setup.users, max_cycles)
        self.render_mode = check_render_mode(render_mode)
        self.coordinator: OnlinePrice | None = None  # set by `PriceCoordinator`
        self._offer(setup.shared, price)
        self.time = time
        self.observation_spaces = {agent: self.shared.observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: setup.action_space() for agent in self.possible_agents}
        self.state_space = spaces.Box(-1, 1, (setup.users * len(self.observation_names),), np.float32)
        self._views = [NetworkView(setup, each, 1, render_mode) for each in range(len(self.shared.scenarios))]
        self._observations: Any = None

    @property
    def worth_unit(self) -> float:
        """The utility for a packet that a bid of 1 stands for."""
        return self.shared.observation.worth_unit

    @property
    def view(self) -> NetworkView:
        """Of this episode."""
        return self._views[self.scenario_index]

    def state(self) -> np.ndarray:
        check_started(self._observations)
        return self._observations.flatten()

    def render(self) -> Any:
        return self.view.episode.render(None if self.setup.auction else self._price)

    def price_of(self, scenario: int) -> float:
        price = super().price_of(scenario)
        return self.coordinator.price if self.coordinator else price

    def _restart(self, options: dict | None) -> list[tuple[Any, dict[str, Any]]]:
        self._pin(options)
        self.scenario_index = int(self._draw(self.np_random, 1)[0][0])
        self._price = self.price_of(self.scenario_index)
        if self.coordinator:
            self._price = self.coordinator.start_episode(self.scenario.discount, self.pinned.get("price"))
        return self._show(self.view.reset(self.np_random, self._times), self._price)

    def _play(self, actions: list[Any]) -> list[tuple[Any, float, dict[str, Any]]]:
        shape = (len(actions), *(self.action_spaces[self.agents[0]].shape or ()))
        price = self.price_of(self.scenario_index) if self.setup.auction else self._price
        rewards, info = self.view.play(self.setup.rows(actions, shape, 1), price)
        if self.coordinator:
            self._price = self.coordinator.after_slot(info["requested_airtime"].sum(), info["utility"].sum())
        shown = zip(self._show(info, price), rewards[0].tolist(), strict=True)
        return [(observation, reward, own) for (observation, own), reward in shown]

    def _show(self, arrays: Arrays, price: float) -> list[tuple[Any, dict[str, Any]]]:
        (observations,), (masks,) = self.view.present(self._price)
        self._observations, shown = observations, []
        for user, values in enumerate(zip(*(array[0] for array in arrays.values()), strict=True)):
            info = dict(zip(arrays, values, strict=True))
            info |= {"cost": info["airtime"], "price": np.float64(price)}
            info |= {"user": np.int64(user), "scenario": np.int64(self.scenario_index)}
            if not self.setup.auction:
                info["action_mask"] = masks[user]
            shown.append((self.shared.shown(observations[user].copy(), masks[user]), info))
        return shown
