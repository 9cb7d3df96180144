"""Running episodes of all users, as the multi-user environments show them."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._kernels.jit import fixed_types, kernel
from ..coordinator.allocation import AllocationRule, Allocator, new_allocator
from ..simulation.links import NetworkLinks
from ..simulation.moving import MovingLinks, MovingNetwork, network_for
from ..simulation.network_state import NetworkParams, NetworkState, padded, user_of
from ..traffic.sending import highest_limit
from . import check_started
from .masks import mask_bytes, write_mask
from .observations.base import BLOCK, Block
from .rendering.scene import Scene, UserScene
from .spaces import UserSpaces


class NetworkEpisode:
    """`allocation=None` grants every request, so airtime may sum above 1.

    After `reset` or `play`, `present` shows the slot to come. `alone` is as for `new_allocator`.
    """

    def __init__(
        self,
        spaces: Sequence[UserSpaces],
        allocation: str | AllocationRule | None,
        copies: int = 1,
        render_mode: str | None = None,
        alone: bool = True,
    ) -> None:
        self.spaces, self._render_mode, self._rule, self._alone = spaces, render_mode, allocation, alone
        first, users = spaces[0], len(spaces)
        kind = MovingLinks if first.scenario.movement else NetworkLinks
        self._links = kind(first.channel, copies, keep_relays=render_mode is not None)
        self.network = network_for([own.params for own in spaces], copies, self._links, first.priority)
        rows = np.arange(copies * users).reshape(copies, users).T.copy()
        table = first.observation.table(first.index, range(users))
        self._constants = table, padded([own.presentation.counts for own in spaces]), rows
        self._shape = copies, users, max(own.observation_size for own in spaces)
        self.masks = np.zeros((copies, users, mask_bytes(max(own.mask_size for own in spaces))), np.int8)
        self._allocate = self._new_allocator()
        self.seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator, time: Any = None) -> np.ndarray:
        """Returns facts as `Network.step` does, all 0 but the packets that arrived."""
        if self.seeded_from is not rng:
            self.seeded_from = rng
            self._links.seed(rng)
            self.network.seed(rng)
        self._allocate = self._new_allocator()
        self.network.state.facts[:] = 0
        for user, own in enumerate(self.spaces):
            self.network.state.cursors[:, user, 2] = own.frames_before(time)
        self.network.restart()
        self._links.restart(time)
        self.network.meet(self._links.advance)
        return self.network.state.facts

    def _new_allocator(self) -> Allocator | None:
        return None if self._rule is None else new_allocator(self._rule, alone=self._alone)

    def play(self) -> np.ndarray:
        facts = self.network.step(self._allocate)
        self.network.meet(self._links.advance)
        return facts

    def present(self, price: float) -> np.ndarray:
        """New observations (copies, users, entries), and new `masks`. Short ones leave room at the end."""
        observations, self.masks = np.empty(self._shape, np.float32), np.zeros(self.masks.shape, np.int8)
        network, out = self.network, (observations.reshape(-1, observations.shape[2]), self.masks)
        _presenter(self.spaces[0].observation.write)(
            network.params, network.state, self._constants, price, out
        )
        if isinstance(network, MovingNetwork):
            self.spaces[0].observation.sense(
                out[0], slice(None), network.motion.sensed.reshape(len(out[0]), -1)
            )
        if isinstance(network, MovingNetwork) and not network.complete:
            # Users that came at different times are in different phases, which the kernel cannot show.
            phases = network.state.buffers[:, :, 0]
            for user in np.flatnonzero((phases != phases[0]).any(axis=0)).tolist():
                observations[:, user] = self.spaces[user].at(price).observations(network.situations(user))
        return observations

    def render(self, price: float | None) -> Any:
        if self._render_mode is None:
            return None
        check_started(self.seeded_from)
        state, relays, scenario = self.network.state, self._links.relays(), self.spaces[0].scenario
        users = [
            UserScene.of(user, own.layout, state.buffers[0, user], state.rates[0, user], relays[user], used)
            for user, (own, used) in enumerate(zip(self.spaces, state.facts["airtime"][0], strict=True))
        ]
        slot, seconds = int(state.cursors[0, 0, 1]), None
        if isinstance(self._links, MovingLinks):
            slot, seconds = self._links.played, self._links.now.seconds.item(0)
        return Scene(scenario, slot, price, users, seconds).render(self._render_mode)


@cache
def _presenter(write: Callable[..., None]) -> Callable[..., None]:
    def present(
        network: NetworkParams, state: NetworkState, constants: tuple, price: float, out: tuple
    ) -> None:
        (table, counts, rows), (observations, masks) = constants, out
        for user in range(len(counts)):
            params, buffers, rates = user_of(network, user), state.buffers[:, user], state.rates[:, user]
            for copy in range(len(masks)):
                limit = highest_limit(params, buffers[copy], rates[copy], 1.0)
                write_mask(params, buffers[copy], limit, network.priority, counts[user], masks[copy], user)
            for start in range(0, len(masks), BLOCK):
                block = Block(
                    user, price, buffers.T, rates, rows[user], start, min(start + BLOCK, len(masks))
                )
                write(params, table, block, observations)

    return fixed_types(kernel(present))
