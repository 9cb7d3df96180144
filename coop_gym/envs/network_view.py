"""A network's slots as the multi-user -v1 environments show them: arrays over copies and users."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..coordinator.allocation import AUCTION, AllocationRule, resolve_allocation
from ..coordinator.worth_auction import auction_by_worth
from ..errors import InputError
from ..policies.base import Situations
from ..scenario.costs import COSTS
from ..scenario.support import MOVEMENT, refuse_others
from ..simulation.network_state import FACTS
from ..simulation.reward import reward, reward_parts
from ..simulation.slot import Facts
from ..traffic.airtime import packet_airtime
from .episodes import EpisodeChoice
from .groups import Arrays
from .info import FACT_KEYS
from .network_episode import NetworkEpisode
from .shared_spaces import Scenarios, SharedSpaces
from .spaces import UserSpaces

REWARDS = ("own", "request", "team")


class NetworkSetup:
    """The arguments that those environments share."""

    alone = True  # False in a vector environment

    def __init__(
        self,
        scenario: Scenarios,
        actions: str,
        allocation: str | AllocationRule | None,
        channel: str,
        replay: bool,
        masked: bool,
        reward: str = "team",
    ) -> None:
        self.allocation = None if allocation is None else resolve_allocation(allocation)
        self.auction, self.reward = allocation == AUCTION, reward
        if reward not in REWARDS:
            raise InputError(f"reward must be 'own', 'request' or 'team', not {reward!r}")
        if self.auction and reward == "request":
            raise InputError("the auction takes bids and no requests, so reward must be 'own' or 'team'")
        if self.auction and (masked or actions != "priority"):
            raise InputError(
                "in the auction an action is a bid, so it takes neither masked=True nor actions="
            )
        self.shared = shared = SharedSpaces(scenario, actions, channel, replay, masked)
        for each in shared.scenarios if self.auction else ():
            refuse_others(each, "the auction of a cell", *COSTS, MOVEMENT)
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

    def decoded(
        self, users: Sequence[UserSpaces], rows: np.ndarray, states: Any, rates: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        """What each user asks for with `rows` of actions, as `Network` takes it, and the auction's charges.

        `states` has an array for each user.
        """
        if self.auction:
            won, charges = self._award(users, rows, states, rates)
            return won[:, :, None], charges
        if users[0].priority or not users[0].picks:  # All users then read their actions alike.
            return users[0].decoded(rows), None
        return np.stack([own.decoded(rows[:, user]) for user, own in enumerate(users)], axis=1), None

    def schedules(
        self, users: Sequence[UserSpaces], actions: Any, shape: tuple[int, ...], now: Sequence[Situations]
    ) -> list[np.ndarray]:
        """The same as a `CentralPolicy` returns it, from actions that should have `shape`."""
        states, rates = [own.states for own in now], np.column_stack([own.rates for own in now])
        rows, _ = self.decoded(users, self.rows(actions, shape, len(rates)), states, rates)
        return [own.schedules_of(states[user], rows[:, user]) for user, own in enumerate(users)]

    def _award(
        self, users: Sequence[UserSpaces], bids: np.ndarray, states: Any, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The packets that `rows` of bids win, and each one's charge."""
        worth = bids.clip(-1, 1).astype(float) * self.shared.observation.worth_unit
        held, params = np.zeros(worth.shape, np.int64), users[0].params
        for user, own in enumerate(users):
            held[:, user, : own.params.window] = states[user][:, 1 : 1 + own.params.window].clip(0)
        shares = packet_airtime(params, rates) / params.data_share
        return auction_by_worth(worth, held, shares, charged=self.reward != "team")


class NetworkChoice(EpisodeChoice):
    setup: NetworkSetup

    def price_of(self, scenario: int) -> float:
        if self.setup.auction and (self.given_price or self.pinned.get("price")):
            raise InputError("the auction has no price: a user pays what its award costs the others")
        return 0.0 if self.setup.auction else super().price_of(scenario)


class NetworkView:
    """Copies of one scenario of a `NetworkSetup`."""

    def __init__(
        self, setup: NetworkSetup, scenario: int, copies: int, render_mode: str | None = None
    ) -> None:
        self._setup, users = setup, [setup.shared.of(scenario, user) for user in range(setup.users)]
        rule = None if setup.auction else setup.allocation
        self.episode = NetworkEpisode(users, rule, copies, render_mode, setup.alone)
        self._shown = *FACT_KEYS, "requested_airtime", *users[0].extras
        self._flags = [name for name in self._shown if FACTS[name].kind == "b"]

    def reset(self, rng: np.random.Generator, times: np.ndarray | None = None) -> Arrays:
        facts = self.episode.reset(rng, times)
        return self._info(facts) | {"payment": np.zeros(facts.shape)}

    def play(self, actions: np.ndarray, price: float) -> tuple[np.ndarray, Arrays]:
        """Each user's reward, and its info."""
        setup, episode, first = self._setup, self.episode, self.episode.spaces[0]
        state, price = episode.network.state, 0.0 if setup.reward == "team" else price
        asked, charges = setup.decoded(episode.spaces, actions, state.buffers.swapaxes(0, 1), state.rates)
        state.actions[:] = asked[:, :, : state.actions.shape[2]]
        info = self._info(episode.play())
        paid_for = info["requested_airtime" if setup.reward == "request" else "airtime"]
        facts = Facts(info["utility"], paid_for, energy_payment=info.get("energy_payment", 0.0))
        parts = reward_parts(facts, price, first.scale.allowance)
        if setup.auction:
            parts = parts._replace(payment=-charges)
        # `info` has the paper's payment, in which a fair share is free.
        info["payment"] = (reward_parts(facts, price, first.params.fair_share) if price else parts).payment
        rewards = reward(parts, first.scale.unit)
        if setup.reward == "team":
            rewards[:] = (rewards @ np.full(setup.users, 1 / setup.users))[:, None]
        return rewards, info

    def present(self, price: float) -> tuple[np.ndarray, np.ndarray]:
        """Observations and masks, each (copies, users, entries)."""
        return self.episode.present(price), self.episode.masks[:, :, : self.episode.spaces[0].mask_size]

    def _info(self, facts: np.ndarray) -> Arrays:
        info = {name: facts[name].copy() for name in self._shown}
        for name in self._flags:
            info[name] = info[name].view(np.int8)
        return info
