"""All users under one controller, alone or in many copies."""

import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium import Space

from ..coordinator.allocation import AllocationRule
from ..errors import InputError
from ..scenario import DEFAULT_PRESET
from . import check_started
from .groups import Arrays, grouped, merged
from .network_view import NetworkChoice, NetworkSetup, NetworkView
from .rendering.scene import RENDER_METADATA, check_render_mode
from .shared_spaces import Scenarios
from .v0 import stored_entry_points
from .vector_base import NativeVectorEnv


class _Copies(NetworkChoice):
    """Plays copies of the network, each on the scenario that it drew. A scalar form has one."""

    def _set_up(self, setup: NetworkSetup, copies: int, price: float | None, render_mode: str | None) -> None:
        self.setup, self._copies, self._render_mode = setup, copies, render_mode
        self._offer(setup.shared, price)
        self._views: dict[tuple[int, ...], NetworkView] = {(0,): NetworkView(setup, 0, copies, render_mode)}
        self._masks: Any = None

    @property
    def view(self) -> NetworkView:
        """Of the first copy's scenario."""
        return self._views[self.scenario_index,]

    def _start(self, rng: np.random.Generator) -> Arrays:
        scenarios = self._draw(rng, self._copies)[0]
        self._groups, self.scenario_index = grouped(scenarios), int(scenarios[0])
        self._price = self.price_of(self.scenario_index)
        if len(self._groups) > 1 or self._groups.keys() != self._views.keys():
            self._views = {
                key: NetworkView(self.setup, key[0], len(copies), self._render_mode)
                for key, copies in self._groups.items()
            }
        times = [None if self._times is None else self._times[copies] for copies in self._groups.values()]
        return self._gather(
            [view.reset(rng, own) for view, own in zip(self._views.values(), times, strict=True)]
        )

    def _advance(self, actions: Any, shape: tuple[int, ...]) -> Arrays:
        check_started(self._masks)
        rows, parts = self.setup.rows(actions, shape, self._copies), []
        for (key, view), copies in zip(self._views.items(), self._groups.values(), strict=True):
            rewards, info = view.play(rows if len(self._views) == 1 else rows[copies], self.price_of(*key))
            parts.append(info | {"reward": rewards})
        return self._gather(parts)

    def _gather(self, parts: list[Arrays]) -> Arrays:
        for part, (key, view) in zip(parts, self._views.items(), strict=True):
            part["observation"], part["action_mask"] = view.present(self.price_of(*key))
        arrays = self._arranged(merged(parts, self._groups) | {"scenario": self._scenarios_drawn.copy()})
        self._masks = arrays.pop("action_mask") if self.setup.auction else arrays["action_mask"]
        return arrays

    def _arranged(self, arrays: Arrays) -> Arrays:
        """From arrays over copies and users, those that this environment shows."""
        raise NotImplementedError


class NetworkVector(NativeVectorEnv, _Copies):
    """What the vector forms of the controller and of the cell share."""

    def _set_up_copies(self, setup: NetworkSetup, shown: Space, taken: Space, price: float | None) -> None:
        size = setup.users * (4 * len(setup.shared.observation.names) + int(setup.shared.counts.sum()))
        self._set_spaces(shown, taken, size)
        setup.alone = False
        self._set_up(setup, self.num_envs, price, None)

    def action_masks(self) -> np.ndarray:
        """bool, with the copy as the first axis, as sb3-contrib takes them."""
        check_started(self._masks)
        return self._masks.astype(bool)

    def _restart(self, seeds: list[int | None], options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        if any(own is not None and own - copy != seeds[0] for copy, own in enumerate(seeds)):
            warnings.warn(
                "all copies of a network draw from one generator, so only the first seed counts", stacklevel=3
            )
        self._pin(options)
        info = self._start(self.np_random)
        return self.shared.shown(info.pop("observation"), self._masks), info

    def _play(self, actions: Any) -> tuple[Any, np.ndarray, dict[str, Any]]:
        info = self._advance(actions, self.action_space.shape or ())
        return self.shared.shown(info.pop("observation"), self._masks), info.pop("reward"), info


class _Controller(_Copies):
    """Joins the users' observations and masks end to end. Its reward is the team's."""

    option_names = ("scenario", "time")

    def _set_up(self, setup: NetworkSetup, copies: int, price: float | None, render_mode: str | None) -> None:
        if setup.allocation is None:
            raise InputError("allocation cannot be None here: with no price, nothing else limits airtime")
        super()._set_up(setup, copies, price, render_mode)

    @property  # type: ignore[misc]
    def price(self) -> float:
        """Always 0: the allocation rule alone limits airtime here."""
        return 0.0

    @property
    def reward_unit(self) -> float:
        """The utility that shows as a reward of 1: what a slot offers all users together."""
        return super().reward_unit * self.setup.users

    def _arranged(self, arrays: Arrays) -> Arrays:
        for name in ("observation", "action_mask"):
            arrays[name] = arrays[name].reshape(self._copies, -1)
        if "reward" in arrays:
            arrays["reward"] = arrays["reward"][:, 0].copy()
        del arrays["payment"]
        scenarios = arrays.pop("scenario")
        return arrays | {"cost": arrays["airtime"] @ np.ones(self.setup.users), "scenario": scenarios}


class ControllerEnv(gymnasium.Env, _Controller):
    """`CoopGym/Network-v1`: the paper's multi-user problem, for one controller that sees all users.

    ## Observation
    The users' `CoopGym/VideoUser-v1` observations, end to end, at a price of 0.

    ## Action
    MultiDiscrete: the users' actions, end to end. With `actions="priority"` that is one packet count for
    each user, and with "schedule" one for each frame of each window. Then `allocation` divides the slot,
    and a schedule over its grant is cut from the end of the priority order. With `allocation="auction"`
    it is a Box of the users' bids, as in `coop_gym.cell_v1`.

    ## Reward
    The users' total utility over `reward_unit`, which is of order 1. There is no price.

    ## Start and end
    As `CoopGym/VideoUser-v1`. `reset(options=...)` takes `scenario` and `time`.

    ## Info
    Flat, and alike at reset and at every step: `action_mask`, `cost` (the share of the slot that all
    used), `scenario`, and an array over users for each of `utility`, `airtime`, `requested_airtime`,
    `energy`, `sent`, `delivered`, `lost`, `arrived`, `repaired` and `cooperated`.

    ## Arguments
    `scenario`, `actions`, `allocation`, `channel`, `replay`, `time`, `masked` and `render_mode`, as in
    `coop_gym.cell_v1`, except that `allocation` cannot be None.

    ## Example
    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/Network-v1")
    >>> observation, info = env.reset(seed=0)
    >>> env.step([2, 0, 0])[4]["sent"].tolist()
    [2, 0, 0]
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: Scenarios = DEFAULT_PRESET,
        actions: str = "priority",
        allocation: str | AllocationRule = "proportional",
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        render_mode: str | None = None,
        *,
        time: float | str | None = None,
    ) -> None:
        setup = NetworkSetup(scenario, actions, allocation, channel, replay, masked)
        self.render_mode = check_render_mode(render_mode)
        self._set_up(setup, 1, 0.0, render_mode)
        self.time = time
        self.observation_space = setup.shared.observation_space(setup.users)
        self.action_space = setup.action_space(setup.users)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._pin(options)
        super().reset(seed=seed)
        return self._show(self._start(self.np_random))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, info = self._show(self._advance(action, self.action_space.shape or ()))
        return observation, float(info.pop("reward")), False, False, info

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat and bool."""
        check_started(self._masks)
        return self._masks[0].astype(bool)

    def render(self) -> Any:
        return self.view.episode.render(None)

    def _show(self, arrays: Arrays) -> tuple[Any, dict[str, Any]]:
        info = {name: array[0] for name, array in arrays.items()}
        return self.shared.shown(info.pop("observation"), self._masks[0]), info


class ControllerVectorEnv(NetworkVector, _Controller):
    """`gymnasium.make_vec("CoopGym/Network-v1", n)`: see `ControllerEnv` for spaces and arguments.

    All copies draw from one generator, which the first copy's seed starts.
    """

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        scenario: Scenarios = DEFAULT_PRESET,
        actions: str = "priority",
        allocation: str | AllocationRule = "proportional",
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        render_mode: None = None,
        *,
        time: Any = None,
        **vectorizing: Any,
    ) -> None:
        super().__init__(num_envs, max_episode_steps, render_mode, **vectorizing)
        setup = NetworkSetup(scenario, actions, allocation, channel, replay, masked)
        shown, taken = setup.shared.observation_space(setup.users), setup.action_space(setup.users)
        self._set_up_copies(setup, shown, taken, 0.0)
        self.time = time


__getattr__ = stored_entry_points("network")
