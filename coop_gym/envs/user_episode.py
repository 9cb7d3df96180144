"""A running episode of one user, which has the channel to itself."""

from collections.abc import Callable
from functools import cache
from typing import Any

import gymnasium
import numpy as np

from .._kernels.jit import fixed_types, kernel
from .._kernels.memory import column, local_array
from ..policies.base import Situations
from ..simulation.links import Link, NetworkLinks, ProcessLinks, TableLinks, samples_table
from ..simulation.moving import MovingLinks, attend, with_motion
from ..simulation.reward import reward, reward_parts
from ..simulation.slot import Facts, Sender, play_slot
from ..traffic.dynamics import new_cursors, restart
from ..traffic.params import UserParams
from ..traffic.sending import highest_limit
from . import check_started
from .masks import mask_bytes, write_mask
from .observations.base import Block
from .rendering.scene import RENDER_METADATA, Scene, UserScene
from .spaces import Presentation, UserSpaces

_named = tuple.__new__  # the quickest way to name the fields of a kernel's result
_empty, _FLOAT32, _INT8 = np.empty, np.dtype(np.float32), np.dtype(np.int8)  # looked up once


class UserEpisode:
    """After a step, `facts`, `payment` and `reward` are of that slot, and the rest of the one to come.

    `observation` and `mask` are new arrays in each slot, since the caller may keep them.
    """

    seconds: float | None = None  # of the slot to come, where nodes move
    present = True  # in that slot

    def __init__(self, spaces: UserSpaces, keep_relays: bool) -> None:
        self.spaces, self.channel, self.user = spaces, spaces.channel, spaces.user
        self.sender = Sender.of(spaces.params, spaces.priority)
        self.state, self.cursor = self.sender.state, self.sender.cursor
        self.mask, self.link = np.zeros(mask_bytes(spaces.mask_size), np.int8), Link(0.0, 0.0, False)
        self.links = self._open_links(keep_relays)
        self.seeded_from: np.random.Generator | None = None

    @staticmethod
    def of(spaces: UserSpaces, keep_relays: bool) -> "UserEpisode":
        return (_MovingEpisode if spaces.scenario.movement else UserEpisode)(spaces, keep_relays)

    def _open_links(self, keep_relays: bool) -> TableLinks | NetworkLinks:
        if samples_table(self.channel, self.user):
            return TableLinks(self.channel, self.user, self.spaces.links, self.cursor)
        return ProcessLinks(self.channel, self.user, keep_relays)

    def reset(self, rng: np.random.Generator, price: float, time: Any = None) -> None:
        """The facts are all 0, but for the packets in the first window."""
        if self.seeded_from is not rng:  # Otherwise the streams simply run on.
            self.seeded_from, self.cursor[:] = rng, new_cursors(rng, 1)[0]
            self.links.seed(rng)
        self.cursor[2:] = self.spaces.frames_before(time)
        self.links.restart(time)
        self._advance(True, price)
        params, self.payment = self.spaces.params, 0.0
        self.facts = Facts(arrived=int(self.state[1 : 1 + params.window].sum()), charge=params.capacity)

    def step(self, action: Any, price: float) -> None:
        if self.seeded_from is None:
            check_started(None)
        self.spaces.accept(action, self.sender.action)
        facts, self.payment, self.reward = self._advance(False, price)
        self.facts = _named(Facts, facts)

    @property
    def slot(self) -> int:
        """The slots played so far."""
        return int(self.cursor[1])

    def situation(self) -> Situations:
        """The exact state of the slot about to be played, as a batch of one."""
        return Situations.whole_slot(self.spaces.params, self.state[None].copy(), np.array([self.link.rate]))

    def _advance(self, first: bool, price: float) -> Any:
        spaces, link, following = self.spaces, self.link, self.links.advance()
        observation, mask = _empty(spaces.observation_size, _FLOAT32), _empty(len(self.mask), _INT8)
        self.link, self.observation, self.mask = following, observation, mask
        advance, shown = _advancer(spaces.observation.write), spaces.presentation
        return advance(spaces.params, shown, self.sender, (first, link, following, price, observation, mask))


class _MovingEpisode(UserEpisode):
    links: MovingLinks

    @property
    def slot(self) -> int:
        return self.links.played

    def situation(self) -> Situations:
        return with_motion(super().situation(), self.links.now)

    def _open_links(self, keep_relays: bool) -> MovingLinks:
        return MovingLinks(self.channel, 1, keep_relays, self.user)

    def _advance(self, first: bool, price: float) -> Any:
        (facts, *rest), spaces, (seconds, sensed, _) = (
            super()._advance(first, price),
            self.spaces,
            self.links.now,
        )
        was, self.present, self.seconds = first or self.present, not sensed.item(0), seconds.item()
        if was and self.present:
            spaces.observation.sense(self.observation[None], 0, sensed[0, 0])
            return facts, *rest
        arrived = np.zeros(1, np.int64)
        attend(spaces.params, [self.state[None], self.cursor[None], arrived], [was], [self.present])
        now = self.situation()
        self.observation[:], self.mask[: spaces.mask_size] = (
            spaces.at(price).observations(now),
            spaces.masks(now),
        )
        return Facts(*facts)._replace(arrived=arrived.item()), *rest


class EpisodeEnv(gymnasium.Env):
    """What both versions of the single-user environment offer beside `reset` and `step`."""

    metadata = RENDER_METADATA
    episode: UserEpisode
    _price: float

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: flat and bool."""
        return self.episode.spaces.flat_mask(self.episode.mask)

    @property
    def frames(self) -> list[str]:
        """The frames in the window now, in priority order."""
        return self.episode.spaces.layout.names(int(self.episode.state[0]))

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        check_started((own := self.episode).seeded_from)
        (relays,), layout = own.links.relays(), own.spaces.layout
        shown = UserScene.of(own.user, layout, own.state, own.link.rate, relays, own.facts.airtime)
        return Scene(own.channel.scenario, own.slot, self._price, [shown], own.seconds).render(
            self.render_mode
        )


@cache
def _advancer(write: Callable[..., None]) -> Callable[..., Any]:
    def advance(params: UserParams, shown: Presentation, sender: Sender, slot: tuple) -> Any:
        """Play a slot, or start the episode, and write what the agent sees next."""
        first, link, following, price, observation, mask = slot
        observations, masks = column(observation).T, column(mask).T
        facts = Facts(0.0, 0.0, 0.0, 0.0, 0.0, 0, 0, 0, 0, 0, 0, np.uint64(0), False, False, False)
        if first:
            restart(params, sender.state, sender.cursor)
        else:
            facts = play_slot(params, sender, link, following, 1.0)
        rates, rows = local_array(1, np.float64), local_array(1, np.int64)
        rates[0], rows[0] = following.rate, 0
        write(params, shown.table, Block(0, price, column(sender.state), rates, rows, 0, 1), observations)
        limit = highest_limit(params, sender.state, following.rate, 1.0)
        write_mask(params, sender.state, limit, sender.priority, shown.counts, masks, 0)
        earned = reward(reward_parts(facts, price, shown.scale.allowance), shown.scale.unit)
        return facts[:], reward_parts(facts, price, params.fair_share).payment, earned

    return fixed_types(kernel(advance))
