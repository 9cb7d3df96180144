"""A running episode of one user, which has the channel to itself."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, kernel
from ..phy import Channel
from ..simulation.links import Link, NetworkLinks, UserLinks
from ..simulation.slot import play_slot
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import new_cursors, new_states, restart
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, decode
from . import check_started
from .masks import SLACK, write_mask
from .spaces import UserSpaces, observe

# utility, payment, airtime; packets sent, delivered, lost and arrived; whether the action was repaired
SlotFacts = tuple[float, float, float, int, int, int, int, bool]


class _Arrays(NamedTuple):
    state: np.ndarray  # int16 (1 + columns,)
    cursor: np.ndarray  # uint64 (2,)
    action: np.ndarray  # int64 (parts of an action,)
    schedule: np.ndarray  # int16 (window columns,)
    counts: np.ndarray  # `UserSpaces.counts`
    priority: bool


class UserEpisode:
    """`observation` and `mask` are new arrays in each slot, since the caller may keep them."""

    def __init__(self, spaces: UserSpaces, channel: Channel, user: int, keep_relays: bool) -> None:
        self.spaces, self.state = spaces, new_states(spaces.params, 1)[0]
        self.cursor, self.airtime, self.link = np.zeros(2, np.uint64), 0.0, Link(0.0, 0.0, False)
        self.mask = np.zeros(spaces.mask_size + SLACK, np.int8)
        action, schedule = np.zeros_like(spaces.counts), np.zeros(spaces.params.window, np.int16)
        self._arrays = _Arrays(self.state, self.cursor, action, schedule, spaces.counts, spaces.priority)
        self.links = (
            NetworkLinks(channel, [user], keep_relays)
            if channel.live
            else UserLinks(channel, user, self.cursor)
        )
        self.seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator, price: float) -> int:
        """Returns the packets in the first window."""
        if self.seeded_from is not rng:  # Otherwise the streams simply run on.
            self.seeded_from, self.cursor[:] = rng, new_cursors(rng, 1)[0]
            self.links.seed(rng)
        return self._advance(True, price)[6]

    def step(self, action: Any, price: float) -> SlotFacts:
        check_started(self.seeded_from)
        self.spaces.accept(action, self._arrays.action)
        return self._advance(False, price)

    def _advance(self, first: bool, price: float) -> SlotFacts:
        spaces, rate, self.link = self.spaces, self.link.rate, self.links.advance()[0]
        self.observation = np.empty(spaces.observation_size, np.float32)
        self.mask = np.zeros(len(self.mask), np.int8)
        slot = first, rate, self.link.rate, price
        facts = _advance(spaces.params, self._arrays, slot, self.observation, self.mask)
        self.airtime = facts[2]
        return facts


def slot_info(mask: Any, facts: SlotFacts, link: Link, price: float) -> dict[str, Any]:
    utility, paid, used, sent, delivered, lost, arrived, repaired = facts
    return {
        "action_mask": mask,
        "reward_parts": {"utility": utility, "payment": paid},
        "airtime": used,
        "energy": sent * link.energy,
        "sent": sent,
        "delivered": delivered,
        "lost": lost,
        "arrived": arrived,
        "repaired": repaired,
        "cooperated": link.cooperated,
        "price": price,
    }


@fixed_types
@kernel
def _advance(
    params: UserParams, own: _Arrays, slot: tuple, observation: np.ndarray, mask: np.ndarray
) -> SlotFacts:
    """Play a slot, or start the episode, and write what the agent sees next."""
    first, rate, next_rate, price = slot
    if first:
        restart(params, own.state, own.cursor)
        facts = 0.0, 0.0, 0.0, 0, 0, 0, buffered(params, own.state), False
    else:
        limit = packet_limit(params, rate, 1.0)
        sent, repaired = decode(params, own.state, own.action, own.priority, limit, own.schedule)
        used = airtime(params, sent, rate)
        utility, delivered, lost, arrived, _ = play_slot(params, own.state, own.cursor, own.schedule)
        facts = utility, payment(params, used, price), used, sent, delivered, lost, arrived, repaired
    observe(params, own.state, next_rate, observation)
    write_mask(params, own.state, packet_limit(params, next_rate, 1.0), own.priority, own.counts, mask)
    return facts
