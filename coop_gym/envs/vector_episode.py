"""A running episode of many copies of one user."""

import numpy as np

from .._kernels.lanes import LANES
from .._kernels.threads import share_work
from ..phy import Channel
from ..simulation.links import FIRST, LinkTable, samples_table
from .masks import mask_bytes
from .spaces import UserSpaces
from .vector_step import Batch, Copies, Facts, Results, advance_features, advance_plain

_TWO_THREADS = 2048  # copies from which a second thread pays for waking it


class VectorEpisode:
    def __init__(self, spaces: UserSpaces, channel: Channel, user: int, count: int) -> None:
        self.spaces, self._count, self._slot = spaces, count, FIRST
        self._padded = padded = -(-count // LANES) * LANES
        self._copies = Copies(
            numbers=np.minimum(np.arange(padded), count - 1),
            states=np.zeros((1 + spaces.params.width, padded), np.int16),
            streams=np.zeros(padded, np.uint64),
            outcomes=np.zeros(padded, np.int64),
            rates=np.zeros(padded),
        )
        self._links = LinkTable.of(channel, user)
        self._process = None if samples_table(channel, user) else channel.process(count, user)
        integer = np.dtype(np.int32 if spaces.features is None else np.int64)
        self._fact_types = [np.dtype(float)] * 5 + [integer] * 4 + [np.dtype(bool)] * 2

    @property
    def streams(self) -> np.ndarray:
        """Each copy's random stream, which the caller seeds."""
        return self._copies.streams[: self._count]

    def reset(self, rng: np.random.Generator, price: float) -> Results:
        if self._process:
            self._process.restart(rng)
        self._slot = FIRST
        return self.step(np.empty((0, 1), np.int64), rng, price)

    def step(self, actions: np.ndarray, rng: np.random.Generator, price: float) -> Results:
        """`actions` are rows from `UserSpaces.rows`."""
        spaces, count, links = self.spaces, self._count, self._links
        if self._process:  # A new table for each slot, with an entry for each copy and nothing to sample.
            drawn = self._process.draw_links(rng, 1)
            self._links = LinkTable(links.alias[:0], *(field.reshape(count) for field in drawn))
        results = self._new_results(price)
        setting = count, self._slot, price, spaces.priority, spaces.counts
        batch = Batch(*setting, actions, links, self._links, self._copies, results)
        advance = advance_plain if spaces.features is None else advance_features
        share_work(advance, count >= _TWO_THREADS, spaces.params, batch, spaces.features)
        self._slot += 1
        observations, masks, rewards, facts = results
        if count < self._padded:
            masks, rewards, facts = masks[:count], rewards[:count], Facts._make([f[:count] for f in facts])
        return Results(observations if spaces.features is None else observations.T, masks, rewards, facts)

    def _new_results(self, price: float) -> Results:
        """For the kernel to fill. When episodes start, it leaves out what only a played slot has."""
        spaces, padded, new = self.spaces, self._padded, np.zeros if self._slot == FIRST else np.empty
        shape = self._count, spaces.observation_size
        facts = Facts._make([new(padded, dtype) for dtype in self._fact_types])
        if self._slot == FIRST:
            facts.price[:] = price
        return Results(
            np.empty(shape if spaces.features is None else shape[::-1], np.float32),
            np.empty((padded, mask_bytes(spaces.mask_size)), np.int8),
            new(padded, float),
            facts,
        )
