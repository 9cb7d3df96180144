"""A network's slots as the multi-user -v1 environments show them: arrays over copies and users."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..coordinator.allocation import AUCTION, AllocationRule
from ..coordinator.worth_auction import auction_by_worth
from ..errors import InputError
from ..simulation.reward import RewardParts, reward, reward_parts
from ..simulation.slot import Facts
from ..traffic.airtime import packet_airtime
from .groups import Arrays
from .network_episode import NetworkEpisode
from .shared_spaces import Scenarios, SharedSpaces

_FACTS = ("utility", "airtime", "requested_airtime", "sent", "delivered", "lost", "arrived", "energy")


class NetworkSetup:
    """The arguments that those environments share."""

    def __init__(
        self,
        scenario: Scenarios,
        actions: str,
        allocation: str | AllocationRule | None,
        channel: str,
        replay: bool,
        masked: bool,
    ) -> None:
        self.allocation, self.auction = allocation, allocation == AUCTION
        if self.auction and (masked or actions != "priority"):
            raise InputError(
                "in the auction an action is a bid, so it takes neither masked=True nor actions="
            )
        self.shared = shared = SharedSpaces(scenario, actions, channel, replay, masked)
        counts = sorted({len(each.users) for each in shared.scenarios})
        if len(counts) > 1:
            raise InputError(
                f"the scenarios of a multi-user environment need as many users each, not {counts}"
            )
        self.users = counts[0]

    def action_space(self, users: int | None = None) -> spaces.Space:
        """Of one user, or of so many end to end."""
        if self.auction:
            return spaces.Box(-1, 1, ((users or 1) * self.shared.observation.window,), np.float32)
        return (
            spaces.MultiDiscrete(np.tile(self.shared.counts, users)) if users else self.shared.action_space()
        )

    def rows(self, actions: Any, shape: tuple[int, ...], copies: int) -> np.ndarray:
        """Actions that should have `shape`, as (copies, users, parts of an action)."""
        try:
            values = np.asarray(actions)
        except ValueError:  # ragged
            values = np.empty(0)
        if values.shape == shape and values.dtype.kind in ("iuf" if self.auction else "iu"):
            rows = values.reshape(copies, self.users, -1)
            if (np.isfinite(rows) if self.auction else (rows >= 0) & (rows < self.shared.counts)).all():
                return rows
        raise InputError(
            f"action {actions!r:.200} is outside the action space; each user's is {self.action_space()}"
        )


class NetworkView:
    """Copies of one scenario of a `NetworkSetup`."""

    def __init__(
        self, setup: NetworkSetup, scenario: int, copies: int, render_mode: str | None = None
    ) -> None:
        self._setup, users = setup, [setup.shared.of(scenario, user) for user in range(setup.users)]
        self.episode = NetworkEpisode(users, None if setup.auction else setup.allocation, copies, render_mode)

    def reset(self, rng: np.random.Generator) -> Arrays:
        facts = self.episode.reset(rng)
        return _info(facts) | {"payment": np.zeros(facts.shape)}

    def play(self, actions: np.ndarray, price: float, charged: bool) -> tuple[np.ndarray, Arrays]:
        """Each user's reward, and its info. Unless `charged`, nobody pays for what the auction awards."""
        episode, state, first = self.episode, self.episode.network.state, self.episode.spaces[0]
        if self._setup.auction:
            worth = actions.clip(-1, 1).astype(float) * self._setup.shared.observation.worth_unit
            held = np.zeros(worth.shape, np.int64)
            for user, own in enumerate(episode.spaces):
                held[:, user, : own.params.window] = state.buffers[:, user, 1 : 1 + own.params.window].clip(0)
            shares = packet_airtime(first.params, state.rates) / first.params.data_share
            state.actions[:, :, 0], charge = auction_by_worth(worth, held, shares, charged)
            info = _info(episode.play()) | {"payment": -charge}
            return reward(RewardParts(info["utility"], info["payment"]), first.scale.unit), info
        state.actions[:] = actions[:, :, : state.actions.shape[2]]
        info = _info(episode.play())
        facts = Facts(info["utility"], info["airtime"])
        info["payment"] = reward_parts(facts, price, first.params.fair_share).payment
        return reward(reward_parts(facts, price, first.scale.allowance), first.scale.unit), info

    def present(self, price: float) -> tuple[np.ndarray, np.ndarray]:
        """Observations and masks, each (copies, users, entries)."""
        return self.episode.present(price), self.episode.masks[:, :, : self.episode.spaces[0].mask_size]


def _info(facts: np.ndarray) -> Arrays:
    flags = {name: facts[name].astype(np.int8) for name in ("repaired", "cooperated")}
    return {name: facts[name].copy() for name in _FACTS} | flags
