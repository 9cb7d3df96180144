"""All users under one controller."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ...coordinator.allocation import AllocationRule
from ...errors import InputError
from ...scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ...simulation.links import open_channel
from ..network_episode import NetworkEpisode
from ..observations.raw import UserSpaces
from ..rendering.scene import RENDER_METADATA, check_render_mode
from ..settings import warn_of_options
from ..user_episode import slot_info

_PER_USER = (
    "airtime",
    "requested_airtime",
    "energy",
    "sent",
    "delivered",
    "lost",
    "arrived",
    "repaired",
    "cooperated",
)


class NetworkEnv(gymnasium.Env):
    """`CoopGym/Network-v0`: the paper's multi-user MDP, seen whole.

    ## Observation
    The users' `VideoUserEnv` observations, end to end.

    ## Action
    MultiDiscrete: the users' actions, end to end. With `actions="priority"` that is one packet
    count per user, and with "schedule" one per window column. Each is repaired as for one user.
    Then `allocation` divides the slot, and a schedule over its grant is cut from the end of the
    priority order.

    ## Reward
    The users' total utility. There is no price.

    ## Start and end
    As `VideoUserEnv`.

    ## Info
    `action_mask`, `reward_parts` (each user's utility, as `user_0`, ...), and an array over users
    for each of `airtime`, `requested_airtime`, `energy`, `sent`, `delivered`, `lost`, `arrived`,
    `repaired` and `cooperated`.

    ## Arguments
    `scenario`, `channel`, `replay` and `render_mode` as in `VideoUserEnv`; `actions`; and
    `allocation`: "proportional", "equal", "proportional-fair", or a function from the users'
    requested shares and rates to their granted shares.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        actions: str = "priority",
        allocation: str | AllocationRule = "proportional",
        channel: str = "table",
        replay: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if allocation is None:
            raise InputError("allocation cannot be None here: with no price, nothing else limits airtime")
        self.scenario, self.render_mode = load_scenario(scenario), check_render_mode(render_mode)
        all_spaces = [
            UserSpaces(self.scenario, user, actions, replay) for user in range(len(self.scenario.users))
        ]
        self._episode = NetworkEpisode(
            all_spaces, open_channel(self.scenario, channel, replay), allocation, 1, render_mode
        )
        self.observation_space = spaces.Box(
            np.concatenate([user_spaces.observation_space.low for user_spaces in all_spaces]),
            np.concatenate([user_spaces.observation_space.high for user_spaces in all_spaces]),
        )
        self.action_space = spaces.MultiDiscrete(
            np.concatenate([user_spaces.counts for user_spaces in all_spaces])
        )
        self._priority = actions == "priority"
        self._cuts = np.cumsum([len(user_spaces.counts) for user_spaces in all_spaces])[:-1]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        warn_of_options(options)
        observations, infos = zip(*first_slot(self._episode, self.np_random, 0.0), strict=True)
        return np.concatenate(observations), self._gather(infos, ("arrived",))

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        values = np.asarray(action)
        if values.shape != self.action_space.shape:
            raise InputError(f"action {action!r} is outside the action space {self.action_space}")
        actions = list(values) if self._priority else np.split(values, self._cuts)
        observations, rewards, infos = zip(*next_slot(self._episode, actions, 0.0), strict=True)
        info = self._gather(infos, _PER_USER)
        info["reward_parts"] = {f"user_{user}": reward for user, reward in enumerate(rewards)}
        return np.concatenate(observations), sum(rewards), False, False, info

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat and bool."""
        return np.concatenate(list(map(UserSpaces.flat_mask, self._episode.spaces, self._episode.masks[0])))

    def render(self) -> Any:
        return self._episode.render(None)

    def _gather(self, infos: tuple[dict[str, Any], ...], keys: tuple[str, ...]) -> dict[str, Any]:
        masks = tuple(info["action_mask"] for info in infos)
        return {
            "action_mask": masks if self._priority else tuple(part for mask in masks for part in mask),
            **{key: np.array([info[key] for info in infos]) for key in keys},
        }


def first_slot(
    episode: NetworkEpisode, rng: np.random.Generator, price: float
) -> list[tuple[Any, dict[str, Any]]]:
    """Each user's observation and info at a reset, as -v0 gives them."""
    arrived = episode.reset(rng)["arrived"][0].tolist()
    return [
        (observation, {"action_mask": mask, "arrived": packets, "price": price})
        for (observation, mask), packets in zip(_shown(episode), arrived, strict=True)
    ]


def next_slot(
    episode: NetworkEpisode, actions: list[Any], price: float
) -> list[tuple[Any, float, dict[str, Any]]]:
    """Each user's observation, reward and info after a step."""
    episode.accept(actions)
    played, results, fair_share = episode.play()[0].tolist(), [], 1 / len(actions)
    energy, cooperated = episode.played.energy.tolist()[0], episode.played.cooperated.tolist()[0]
    for user, (observation, mask) in enumerate(_shown(episode)):
        utility, used, requested, _, sent, delivered, lost, arrived, _, repaired = played[user]
        paid = price * (fair_share - used)
        facts = utility, paid, used, sent, delivered, lost, arrived, repaired
        info = slot_info(mask, facts, energy[user], cooperated[user], price)
        info["requested_airtime"] = requested
        results.append((observation, utility + paid, info))
    return results


def _shown(episode: NetworkEpisode) -> list[tuple[np.ndarray, Any]]:
    observations = episode.present(0.0)
    return [
        (observations[user, : own.observation_size, 0], own.split_mask(episode.masks[0, user]))
        for user, own in enumerate(episode.spaces)
    ]
