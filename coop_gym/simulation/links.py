"""Where a running episode gets each slot's rate."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel
from .._kernels.memory import take
from .._kernels.sampling import alias_table, next_bits, pick
from ..errors import InputError
from ..phy import Channel, ChannelProcess
from ..scenario import Scenario

FIRST = -1  # the outcome "before" an episode's first slot
_BLOCK = 256  # slots times episodes drawn at a time


class Link(NamedTuple):
    """What the recruitment protocol gave in one slot: numbers for one user, or arrays (episodes, users)."""

    rate: Any  # bits per symbol
    energy: Any  # of the whole network, per packet
    cooperated: Any


class LinkTable(NamedTuple):
    """The states of a user's link, in a form that kernels can sample. Several may have the same rate."""

    alias: np.ndarray  # the law of the first outcome; with memory, then that after each outcome
    rate: np.ndarray
    energy: np.ndarray
    cooperated: np.ndarray

    @classmethod
    def empty(cls) -> "LinkTable":
        return cls(alias_table([0], [1.0])[:0], np.empty(0), np.empty(0), np.empty(0, bool))

    @classmethod
    def of(cls, channel: Channel, user: int) -> "LinkTable":
        outcomes, start, transition = channel.outcome_chain(user)
        laws = [start, *([] if transition is None else transition)]
        distinct, which = np.unique(laws, axis=0, return_inverse=True)
        alias = np.array([alias_table(np.arange(len(start)), law) for law in distinct])[which.ravel()].ravel()
        return cls(alias, np.array(outcomes.rate), np.array(outcomes.energy), np.array(outcomes.cooperated))


@inline_kernel
def draw_after(alias: np.ndarray, outcomes: int, previous: int, cursor: np.ndarray) -> int:
    """The next of a `LinkTable`'s `outcomes`, after `previous`, which is `FIRST` at an episode's start."""
    return pick(alias, (previous + 1) * (outcomes * (len(alias) > outcomes)), outcomes, next_bits(cursor))


_draw_after = fixed_types(draw_after)


@inline_kernel
def link_at(table: LinkTable, state: int) -> Link:
    return Link(take(table.rate, state), take(table.energy, state), take(table.cooperated, state))


def open_channel(scenario: Scenario, channel: str, replay: bool = False) -> Channel:
    if channel not in ("table", "live"):
        raise InputError(f"channel must be 'table' or 'live', not {channel!r}")
    return Channel(scenario, live=channel == "live", replay=replay)


def samples_table(channel: Channel, user: int) -> bool:
    """Whether a `LinkTable` describes this user's links."""
    return not channel.live and not channel.replays(user)


class TableLinks:
    """One user's links, drawn with the stream of its traffic, as the compiled loops draw them."""

    def __init__(self, channel: Channel, user: int, table: LinkTable, cursor: np.ndarray) -> None:
        self._channel, self._user, self._cursor = channel, user, cursor
        self._alias = table.alias
        self._links = list(map(Link, *(getattr(table, name).tolist() for name in Link._fields)))
        self._outcome = FIRST

    def seed(self, rng: np.random.Generator) -> None:
        """Nothing to do: the episode seeds the cursor."""

    def restart(self, time: Any = None) -> None:
        self._outcome = FIRST

    def advance(self) -> Link:
        self._outcome = _draw_after(self._alias, len(self._links), self._outcome, self._cursor)
        return self._links[self._outcome]

    def relays(self) -> list[np.ndarray]:
        return [self._channel.example_relays(self._user, self._outcome)]


class NetworkLinks:
    """Links of all users in many episodes, from whole slots of the channel, so that they stay correlated."""

    def __init__(self, channel: Channel, episodes: int, keep_relays: bool, process: Any = None) -> None:
        self._channel, self._keep_relays = channel, keep_relays
        self._process: ChannelProcess = process or channel.process(episodes)
        self._slots = max(_BLOCK // episodes, 1)
        self._block: Any = None
        self.seed(np.random.default_rng(0))

    def seed(self, rng: np.random.Generator) -> None:
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._slot = self._slots - 1

    def restart(self, time: Any = None) -> None:
        self._process.restart(self._rng, time)
        if self._channel.has_memory:  # The slots drawn ahead belong to the last episode.
            self._slot = self._slots - 1

    def advance(self) -> Link:
        self._slot = slot = (self._slot + 1) % self._slots
        if slot == 0 and self._keep_relays:
            self._block, self._active = self._process.draw_with_relays(self._rng, self._slots)
        elif slot == 0:
            self._block = self._process.draw_links(self._rng, self._slots)
        return Link(self._block.rate[slot], self._block.energy[slot], self._block.cooperated[slot])

    def relays(self) -> list[np.ndarray]:
        """For each user of the first episode, the nodes that relay for it."""
        return list(map(np.flatnonzero, self._active[self._slot, 0]))


class ProcessLinks(NetworkLinks):
    """One user's links in one episode, on a live or replayed channel."""

    def __init__(self, channel: Channel, user: int, keep_relays: bool) -> None:
        super().__init__(channel, 1, keep_relays)
        self._user = user

    def advance(self) -> Link:
        return Link(*[field.item(self._user) for field in super().advance()])

    def relays(self) -> list[np.ndarray]:
        return [super().relays()[self._user]]
