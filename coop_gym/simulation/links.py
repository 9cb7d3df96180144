"""Where an environment gets each slot's rate."""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel
from .._kernels.sampling import alias_table, next_bits, pick
from ..errors import InputError
from ..phy import Channel
from ..scenario import Scenario

_BLOCK = 256  # slots drawn at a time


class Link(NamedTuple):
    """What the recruitment protocol gave one user in one slot."""

    rate: float  # bits per symbol
    energy: float  # of the whole network, per packet
    cooperated: bool


class LinkTable(NamedTuple):
    """A user's distinct outcomes in the scenario's table, in a form that kernels can sample."""

    alias: np.ndarray
    rate: np.ndarray
    energy: np.ndarray
    cooperated: np.ndarray

    @classmethod
    def of(cls, channel: Channel, user: int) -> "LinkTable":
        outcomes, probability = channel.distinct(user)
        alias = alias_table(np.arange(len(probability)), probability)
        return cls(alias, np.array(outcomes.rate), np.array(outcomes.energy), np.array(outcomes.cooperated))


@inline_kernel
def draw_outcome(alias: np.ndarray, cursor: np.ndarray) -> int:
    return pick(alias, 0, len(alias), next_bits(cursor))


_draw_outcome = fixed_types(draw_outcome)


def open_channel(scenario: Scenario, channel: str) -> Channel:
    if channel not in ("table", "live"):
        raise InputError(f"channel must be 'table' or 'live', not {channel!r}")
    return Channel(scenario, live=channel == "live")


class UserLinks:
    """One user's links, drawn with the stream of its traffic as the compiled loops draw them."""

    def __init__(self, channel: Channel, user: int, cursor: np.ndarray) -> None:
        self._channel, self._user, self._cursor = channel, user, cursor
        table = LinkTable.of(channel, user)
        self._alias = table.alias
        self._links = [
            [Link(*fields)] for fields in zip(*(column.tolist() for column in table[1:]), strict=True)
        ]
        self._outcome = 0

    def seed(self, rng: np.random.Generator) -> None:
        """Nothing to do: the terminal seeds the cursor."""

    def advance(self) -> list[Link]:
        self._outcome = _draw_outcome(self._alias, self._cursor)
        return self._links[self._outcome]

    def relays(self) -> list[np.ndarray]:
        return [self._channel.example_relays(self._user, self._outcome)]


class NetworkLinks:
    """Links of several users from whole slots of the channel, so that they stay correlated."""

    def __init__(self, channel: Channel, users: list[int], keep_relays: bool) -> None:
        self._channel, self._users, self._keep_relays = channel, users, keep_relays
        self.seed(np.random.default_rng(0))

    def seed(self, rng: np.random.Generator) -> None:
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._slot = _BLOCK - 1

    def advance(self) -> list[Link]:
        self._slot = (self._slot + 1) % _BLOCK
        if self._slot == 0:
            if self._keep_relays:
                outcomes, self._active = self._channel.draw_with_relays(self._rng, _BLOCK)
            else:
                outcomes = self._channel.draw(self._rng, _BLOCK)
            fields = outcomes.rate, outcomes.energy, outcomes.cooperated
            self._block = list(zip(*(field[:, self._users].tolist() for field in fields), strict=True))
        return list(map(Link, *self._block[self._slot]))

    def relays(self) -> list[np.ndarray]:
        return [np.flatnonzero(self._active[self._slot, user]) for user in self._users]
