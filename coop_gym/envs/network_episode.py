"""A running episode of all users, as the multi-user environments show it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.jit import fixed_types, kernel
from ..coordinator.allocation import AllocationRule, new_allocator
from ..phy import Channel
from ..simulation.links import NetworkLinks
from ..simulation.network import Network
from ..simulation.network_state import NetworkParams, NetworkState, padded, user_of
from ..traffic.airtime import packet_limit
from . import check_started
from .masks import SLACK, write_mask
from .rendering.scene import Scene, UserScene, check_render_mode
from .spaces import UserSpaces, observe
from .user_episode import slot_info


class NetworkEpisode:
    """`allocation=None` grants every request, so airtime may sum above 1."""

    def __init__(
        self,
        channel: Channel,
        actions: str,
        allocation: str | AllocationRule | None,
        replay: bool,
        render_mode: str | None,
    ) -> None:
        self.scenario, self.render_mode = channel.scenario, check_render_mode(render_mode)
        users = list(range(len(self.scenario.users)))
        self.spaces = [UserSpaces(self.scenario, user, actions, replay) for user in users]
        self._network = Network([own.params for own in self.spaces], 1, actions == "priority")
        self._links = NetworkLinks(channel, users, keep_relays=render_mode is not None)
        self._counts = padded([own.counts for own in self.spaces])
        self._observation_shape = 1, len(users), max(own.observation_size for own in self.spaces)
        self.masks = np.zeros((1, len(users), SLACK + max(own.mask_size for own in self.spaces)), np.int8)
        self._rule = allocation
        self._allocate = None if allocation is None else new_allocator(allocation)
        self._seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator, price: float) -> list[tuple[np.ndarray, dict[str, Any]]]:
        if self._seeded_from is not rng:
            self._seeded_from = rng
            self._links.seed(rng)
            self._network.seed(rng)
        self._allocate = None if self._rule is None else new_allocator(self._rule)
        self._network.state.facts[:] = 0
        self._network.restart()
        arrived = self._network.state.facts["arrived"][0].tolist()
        return [
            (observation, {"action_mask": mask, "arrived": packets, "price": price})
            for (observation, mask), packets in zip(self._next_slot(), arrived, strict=True)
        ]

    def step(self, actions: Sequence[Any], price: float) -> list[tuple[np.ndarray, float, dict[str, Any]]]:
        check_started(self._seeded_from)
        held, links, fair_share = self._network.state.actions[0], self._current, 1 / len(actions)
        for user, own in enumerate(self.spaces):
            own.accept(actions[user], held[user])
        played, results = self._network.step(self._allocate)[0].tolist(), []
        for user, (observation, mask) in enumerate(self._next_slot()):
            utility, used, requested, _, sent, delivered, lost, arrived, _, repaired = played[user]
            paid = price * (fair_share - used)
            facts = utility, paid, used, sent, delivered, lost, arrived, repaired
            info = slot_info(mask, facts, links[user], price)
            info["requested_airtime"] = requested
            results.append((observation, utility + paid, info))
        return results

    def render(self, price: float | None) -> Any:
        if self.render_mode is None:
            return None
        check_started(self._seeded_from)
        state = self._network.state
        users = [
            UserScene.of(user, own.layout, state.buffers[0, user], link.rate, relays, used)
            for user, (own, link, relays, used) in enumerate(
                zip(self.spaces, self._current, self._links.relays(), state.facts["airtime"][0], strict=True)
            )
        ]
        return Scene(self.scenario, int(state.cursors[0, 0, 1]), price, users).render(self.render_mode)

    def _next_slot(self) -> list[tuple[np.ndarray, Any]]:
        """Each user's observation and mask."""
        network, self._current = self._network, self._links.advance()
        network.state.rates[0] = [link.rate for link in self._current]
        observations, self.masks = (
            np.empty(self._observation_shape, np.float32),
            np.zeros(self.masks.shape, np.int8),
        )
        _present(network.params, network.state, self._counts, observations, self.masks)
        return [
            (observations[0, user, : own.observation_size], own.split_mask(self.masks[0, user]))
            for user, own in enumerate(self.spaces)
        ]


@fixed_types
@kernel
def _present(
    network: NetworkParams,
    state: NetworkState,
    counts: np.ndarray,
    observations: np.ndarray,
    masks: np.ndarray,
) -> None:
    for episode in range(len(masks)):
        for user in range(len(counts)):
            params, at = user_of(network, user), (episode, user)
            buffer, rate = state.buffers[at], state.rates[at]
            observe(params, buffer, rate, observations[at])
            write_mask(
                params, buffer, packet_limit(params, rate, 1.0), network.priority, counts[user], masks[at]
            )
