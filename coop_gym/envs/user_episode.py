"""A running episode of one user, which has the channel to itself."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, kernel
from .._kernels.memory import column, local_array
from ..phy import Channel
from ..policies.base import Situations
from ..simulation.links import Link, ProcessLinks, TableLinks, samples_table
from ..simulation.slot import play_slot
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import new_cursors, new_states, restart
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, decode
from . import check_started
from .observations.features import Features, write_features
from .observations.masks import mask_bytes, write_mask
from .observations.raw import UserSpaces, observe
from .rendering.scene import Scene, UserScene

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
        self.cursor, self.link = np.zeros(2, np.uint64), Link(0.0, 0.0, False)
        self.mask = np.zeros(mask_bytes(spaces.mask_size), np.int8)
        action, schedule = np.zeros_like(spaces.counts), np.zeros(spaces.params.window, np.int16)
        self._arrays = _Arrays(self.state, self.cursor, action, schedule, spaces.counts, spaces.priority)
        self.links: TableLinks | ProcessLinks = (
            TableLinks(channel, user, self.cursor)
            if samples_table(channel, user)
            else ProcessLinks(channel, user, keep_relays)
        )
        self.user, self.channel, self.facts = int(user), channel, (0.0, 0.0, 0.0, 0, 0, 0, 0, False)
        self.seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator, price: float) -> SlotFacts:
        """The facts are all 0, but for the packets in the first window."""
        if self.seeded_from is not rng:  # Otherwise the streams simply run on.
            self.seeded_from, self.cursor[:] = rng, new_cursors(rng, 1)[0]
            self.links.seed(rng)
        self.links.restart()
        return self._advance(True, price)

    def step(self, action: Any, price: float) -> SlotFacts:
        check_started(self.seeded_from)
        self.spaces.accept(action, self._arrays.action)
        return self._advance(False, price)

    @property
    def slot(self) -> int:
        """The slots played so far."""
        return int(self.cursor[1])

    def situation(self) -> Situations:
        """The exact state of the slot about to be played, as a batch of one."""
        limit = packet_limit(self.spaces.params, self.link.rate, 1.0)
        return Situations(self.state[None].copy(), np.array([self.link.rate]), np.array([limit]))

    @property
    def frames(self) -> list[str]:
        return self.spaces.layout.names(int(self.state[0]))

    def render(self, mode: str | None, price: float) -> Any:
        if mode is None:
            return None
        check_started(self.seeded_from)
        (relays,), layout = self.links.relays(), self.spaces.layout
        shown = UserScene.of(self.user, layout, self.state, self.link.rate, relays, self.facts[2])
        return Scene(self.channel.scenario, self.slot, price, [shown]).render(mode)

    def _advance(self, first: bool, price: float) -> SlotFacts:
        spaces, rate, self.link = self.spaces, self.link.rate, self.links.advance()
        self.observation = np.empty(spaces.observation_size, np.float32)
        self.mask = np.empty(len(self.mask), np.int8)
        slot = first, rate, self.link.rate, price
        advance = _advance_plain if spaces.features is None else _advance_features
        self.facts = advance(
            spaces.params, spaces.features, self._arrays, slot, self.observation, self.mask[None]
        )
        return self.facts


def slot_info(
    mask: Any, facts: SlotFacts, packet_energy: float, cooperated: bool, price: float
) -> dict[str, Any]:
    """As -v0 gives it."""
    utility, paid, used, sent, delivered, lost, arrived, repaired = facts
    return {
        "action_mask": mask,
        "reward_parts": {"utility": utility, "payment": paid},
        "airtime": used,
        "energy": sent * packet_energy,
        "sent": sent,
        "delivered": delivered,
        "lost": lost,
        "arrived": arrived,
        "repaired": repaired,
        "cooperated": cooperated,
        "price": price,
    }


@kernel
def _advance(
    params: UserParams,
    features: Features | None,
    own: _Arrays,
    slot: tuple,
    observation: np.ndarray,
    masks: np.ndarray,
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
    if features is None:
        observe(params, own.state, next_rate, observation)
    else:
        rates, which = local_array(1, np.float64), (0, price, np.uint64(0), np.uint64(1))
        rates[0] = next_rate
        write_features(params, features, which, column(own.state), rates, column(observation))
    write_mask(params, own.state, packet_limit(params, next_rate, 1.0), own.priority, own.counts, masks, 0)
    return facts


_advance_plain, _advance_features = fixed_types(_advance), fixed_types(_advance)
