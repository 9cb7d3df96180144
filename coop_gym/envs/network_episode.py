"""Running episodes of all users, as the multi-user environments show them."""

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
from .observations.features import BLOCK, Features, write_features
from .observations.masks import mask_bytes, write_mask
from .observations.raw import UserSpaces, observe
from .rendering.scene import Scene, UserScene


class NetworkEpisode:
    """`allocation=None` grants every request, so airtime may sum above 1.

    After `reset` or `play`, `present` shows the slot to come.
    """

    def __init__(
        self,
        spaces: Sequence[UserSpaces],
        channel: Channel,
        allocation: str | AllocationRule | None,
        copies: int = 1,
        render_mode: str | None = None,
    ) -> None:
        self.spaces, self._scenario, self._render_mode = spaces, channel.scenario, render_mode
        self.network = Network([own.params for own in spaces], copies, spaces[0].priority)
        self._links = NetworkLinks(channel, copies, keep_relays=render_mode is not None)
        self._counts, self._features = padded([own.counts for own in spaces]), spaces[0].features
        if self._features:
            fixed = padded([own.features.fixed[0] for own in spaces if own.features])
            self._features = self._features._replace(fixed=fixed)
        self._observation_shape = len(spaces), max(own.observation_size for own in spaces), copies
        self.masks = np.zeros(
            (copies, len(spaces), mask_bytes(max(own.mask_size for own in spaces))), np.int8
        )
        self._rule = allocation
        self._allocate = None if allocation is None else new_allocator(allocation)
        self.seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator) -> np.ndarray:
        """Returns facts as `Network.step` does, all 0 but the packets that arrived."""
        if self.seeded_from is not rng:
            self.seeded_from = rng
            self._links.seed(rng)
            self.network.seed(rng)
        self._allocate = None if self._rule is None else new_allocator(self._rule)
        self.network.state.facts[:] = 0
        self.network.restart()
        self._links.restart()
        self._next_slot()
        return self.network.state.facts

    def accept(self, actions: Sequence[Any]) -> None:
        """One for each user of the first copy."""
        check_started(self.seeded_from)
        for own, action, row in zip(self.spaces, actions, self.network.state.actions[0], strict=True):
            own.accept(action, row)

    def play(self) -> np.ndarray:
        """Step the network. `played` then holds that slot's links."""
        facts, self.played = self.network.step(self._allocate), self.link
        self._next_slot()
        return facts

    def present(self, price: float) -> np.ndarray:
        """New observations (users, entries, copies), and new `masks`. Short ones leave room at the end."""
        observations = np.empty(self._observation_shape, np.float32)
        self.masks = np.zeros(self.masks.shape, np.int8)
        present = _present_features if self._features else _present_plain
        shown = self._counts, observations, self.masks
        present(self.network.params, self.network.state, self._features, price, shown)
        return observations

    def render(self, price: float | None) -> Any:
        if self._render_mode is None:
            return None
        check_started(self.seeded_from)
        state, relays = self.network.state, self._links.relays()
        users = [
            UserScene.of(user, own.layout, state.buffers[0, user], state.rates[0, user], relays[user], used)
            for user, (own, used) in enumerate(zip(self.spaces, state.facts["airtime"][0], strict=True))
        ]
        return Scene(self._scenario, int(state.cursors[0, 0, 1]), price, users).render(self._render_mode)

    def _next_slot(self) -> None:
        self.link = self._links.advance()
        self.network.state.rates[:] = self.link.rate


@kernel
def _present(
    network: NetworkParams, state: NetworkState, features: Features | None, price: float, shown: tuple
) -> None:
    counts, observations, masks = shown
    for user in range(len(counts)):
        params, buffers, rates = user_of(network, user), state.buffers[:, user], state.rates[:, user]
        for copy in range(len(masks)):
            limit = packet_limit(params, rates[copy], 1.0)
            write_mask(params, buffers[copy], limit, network.priority, counts[user], masks[copy], user)
            if features is None:
                observe(params, buffers[copy], rates[copy], observations[user, :, copy])
        if features is not None:
            for start in range(0, len(masks), BLOCK):
                which = user, price, np.uint64(start), np.uint64(min(start + BLOCK, len(masks)))
                write_features(params, features, which, buffers.T, rates, observations[user])


_present_plain, _present_features = fixed_types(_present), fixed_types(_present)
