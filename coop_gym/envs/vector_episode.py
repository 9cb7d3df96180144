"""A running episode of many copies, each of which plays one user."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.lanes import LANES
from .._kernels.threads import share_work
from ..phy import Channel
from ..simulation.links import FIRST, LinkTable, samples_table
from .observations.masks import mask_bytes
from .observations.raw import UserSpaces
from .vector_step import Batch, Copies, Facts, Results, advance_features, advance_plain

_TWO_THREADS = 2**15  # copies from which a second thread gains more than waking it and its cold cache cost
_NO_ACTIONS = np.empty((0, 1), np.int64)


class Player(NamedTuple):
    """One user of one scenario."""

    spaces: UserSpaces
    channel: Channel
    user: int
    links: LinkTable

    @classmethod
    def of(cls, spaces: UserSpaces, channel: Channel, user: int) -> "Player":
        return cls(spaces, channel, user, LinkTable.of(channel, user))


class _Group:
    """The copies at `places`, which all play one user. They run on from their entries of `streams`."""

    def __init__(self, player: Player, places: np.ndarray, streams: np.ndarray) -> None:
        self.spaces, channel, user, self._links = player
        self._count = count = len(places)
        numbers = np.minimum(np.arange(-(-count // LANES) * LANES), count - 1)
        self._copies = Copies(
            numbers=numbers,
            places=places[numbers].astype(np.int64),
            # Longer than needed: rows a power of two apart would compete for the same few cache lines.
            states=np.zeros((1 + self.spaces.params.width, len(numbers) + 2 * LANES), np.int16),
            streams=streams[places[numbers]],
            outcomes=np.zeros(len(numbers), np.int64),
            rates=np.zeros(len(numbers)),
        )
        self._process = None if samples_table(channel, user) else channel.process(count, user)
        alone = count == len(streams)
        self._features = None if alone else np.empty((self.spaces.observation_size, count), np.float32)

    def give_back(self, streams: np.ndarray) -> None:
        streams[self._copies.places] = self._copies.streams

    def advance(
        self, slot: int, actions: np.ndarray, rng: np.random.Generator, price: float, results: Results
    ) -> None:
        spaces, count, links = self.spaces, self._count, self._links
        if self._process:  # A new table for each slot, with an entry for each copy and nothing to sample.
            drawn = self._process.draw_links(rng, 1)
            self._links = LinkTable(links.alias[:0], *(field.reshape(count) for field in drawn))
        features = results.observations if self._features is None else self._features
        setting = count, slot, price, spaces.priority, spaces.counts
        batch = Batch(*setting, actions, links, self._links, self._copies, features, results)
        advance = advance_plain if spaces.features is None else advance_features
        share_work(advance, count >= _TWO_THREADS, spaces.params, batch, spaces.features)


class VectorEpisode:
    """`spaces` may be those of any of its users. `prices` have an entry for each player."""

    def __init__(self, spaces: UserSpaces, count: int) -> None:
        self._spaces, self._streams, self._slot = spaces, np.zeros(count, np.uint64), FIRST
        self._groups: list[_Group] = []
        integer = np.dtype(np.int32 if spaces.features is None else np.int64)
        self._fact_types = [np.dtype(float)] * 5 + [integer] * 4 + [np.dtype(bool)] * 2

    def streams(self) -> np.ndarray:
        """Each copy's random stream as it stands, which the caller may seed before `reset`."""
        for group in self._groups:
            group.give_back(self._streams)
        return self._streams

    def reset(
        self, places: Sequence[tuple[Player, np.ndarray]], rng: np.random.Generator, prices: Sequence[float]
    ) -> Results:
        """`places` has each player with the copies that play it."""
        self._groups, self._slot = [_Group(*each, self._streams) for each in places], FIRST
        return self.step(_NO_ACTIONS, rng, prices)

    def step(self, actions: np.ndarray, rng: np.random.Generator, prices: Sequence[float]) -> Results:
        """`actions` are rows from `UserSpaces.rows`."""
        spaces, count = self._spaces, len(self._streams)
        new = np.zeros if self._slot == FIRST else np.empty  # At the start, most facts are 0.
        shape, transposed = (count, spaces.observation_size), spaces.features and len(self._groups) == 1
        results = Results(
            np.empty(shape[::-1] if transposed else shape, np.float32),
            np.empty((count, mask_bytes(spaces.mask_size)), np.int8),
            new(count, float),
            Facts._make([new(count, dtype) for dtype in self._fact_types]),
        )
        for group, price in zip(self._groups, prices, strict=True):
            group.advance(self._slot, actions, rng, price, results)
        self._slot += 1
        return Results(results.observations.T, *results[1:]) if transposed else results
