"""A running episode of many copies of one user."""

import numpy as np

from .._kernels.threads import share_work
from ..phy import Channel
from ..simulation.links import LinkTable, samples_table
from ..traffic.params import shape_of
from .masks import SLACK
from .spaces import UserSpaces
from .vector_step import Batch, Copies, Facts, Results, Variant, restarter, stepper

_TWO_THREADS = 2048  # copies from which a second thread pays for waking it
_OWN_KERNEL = 256  # copies from which a kernel for this stream's shape pays for compiling it


class VectorEpisode:
    def __init__(self, spaces: UserSpaces, channel: Channel, user: int, count: int) -> None:
        self.spaces, self.streams, self._count, self._slot = spaces, np.zeros(count, np.uint64), count, 0
        self._copies = Copies(
            states=np.zeros((1 + spaces.params.width, count), np.int16),
            streams=self.streams,
            outcomes=np.zeros(count, np.int64),
            rates=np.zeros(count),
            allowed=np.zeros((len(spaces.counts), count), np.int32),
        )
        self._links = LinkTable.of(channel, user)
        self._process = None if samples_table(channel, user) else channel.process(count, user)
        shape = shape_of(spaces.params) if count >= _OWN_KERNEL else None
        self._variant = Variant(shape, spaces.priority and bool(shape), bool(self._process and shape))
        integer = np.dtype(np.int32 if spaces.features is None else np.int64)
        self._fact_types = [np.dtype(float)] * 5 + [integer] * 4 + [np.dtype(bool)] * 2

    def reset(self, rng: np.random.Generator, price: float) -> Results:
        if self._process:
            self._process.restart(rng)
        self._slot = 0
        batch = self._batch(np.empty((0, 1), np.int64), rng, price)
        for field in (*batch.results.facts, batch.results.rewards):
            field[:] = 0
        batch.results.facts.price[:] = price
        restarter(self.spaces.features is None)(self.spaces.params, batch, self.spaces.features)
        return self._shown(batch.results)

    def step(self, actions: np.ndarray, rng: np.random.Generator, price: float) -> Results:
        """`actions` are rows from `UserSpaces.rows`."""
        spaces, batch = self.spaces, self._batch(actions, rng, price)
        step_all = stepper(self._variant, spaces.features is None)
        share_work(step_all, self._count >= _TWO_THREADS, spaces.params, batch, spaces.features)
        self._slot += 1
        return self._shown(batch.results)

    def _batch(self, actions: np.ndarray, rng: np.random.Generator, price: float) -> Batch:
        spaces, count, links = self.spaces, self._count, self._links
        if self._process:  # A new table for each slot, with an entry for each copy and nothing to sample.
            drawn = self._process.draw_links(rng, 1)
            self._links = LinkTable(links.alias[:0], *(field.reshape(count) for field in drawn))
        size = spaces.observation_size
        results = Results(
            np.empty((count, size) if spaces.features is None else (size, count), np.float32),
            np.empty((count, spaces.mask_size + SLACK), np.int8),
            np.empty(count),
            Facts._make([np.empty(count, dtype) for dtype in self._fact_types]),
        )
        return Batch(
            self._slot,
            price,
            spaces.priority,
            spaces.counts,
            actions,
            links,
            self._links,
            self._copies,
            results,
        )

    def _shown(self, results: Results) -> Results:
        return results if self.spaces.features is None else Results(results.observations.T, *results[1:])
