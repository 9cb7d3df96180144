"""A running episode of many copies, each of which plays one user."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.lanes import LANES
from ..phy.channels.moving import MovingProcess
from ..policies.base import Situations
from ..simulation.links import FIRST, LinkTable, samples_table
from ..simulation.moving import attend, with_motion
from ..simulation.slot import Facts
from ..traffic.sending import state_size
from .info import EXTRA_FACTS, FACT_KEYS
from .masks import mask_bytes
from .spaces import UserSpaces
from .vector_step import Batch, Copies, Results, advancer

_NO_ACTIONS = np.empty((0, 1), np.int64)


class _Group:
    """The copies at `places`, which all play one user. They run on from their entries of `streams`."""

    def __init__(self, spaces: UserSpaces, places: np.ndarray, streams: np.ndarray, times: Any) -> None:
        time = None if times is None else times[places]
        self.spaces, self._count = spaces, len(places)
        numbers = np.minimum(np.arange(-(-len(places) // LANES) * LANES), len(places) - 1)
        self._copies = Copies(
            numbers=numbers,
            places=places[numbers].astype(np.int64),
            # Longer than needed: rows a power of two apart would compete for the same few cache lines.
            states=np.zeros((state_size(spaces.params), len(numbers) + 2 * LANES), np.int16),
            streams=streams[places[numbers]],
            skipped=np.full(len(places), spaces.frames_before(time), np.uint64)[numbers],
            outcomes=np.zeros(len(numbers), np.int64),
            rates=np.zeros(len(numbers)),
        )
        self._open_links(time)

    def _open_links(self, time: Any) -> None:
        channel, user, self._links = self.spaces.channel, self.spaces.user, self.spaces.links
        self._process = None if samples_table(channel, user) else channel.process(self._count, user)
        if self._process:
            self._process.restart(time=time)

    def give_back(self, streams: np.ndarray) -> None:
        streams[self._copies.places] = self._copies.streams

    def advance(
        self, slot: int, actions: np.ndarray, rng: np.random.Generator, price: float, results: Results
    ) -> None:
        spaces, count, links = self.spaces, self._count, self._links
        if self._process:  # A new table for each slot, with an entry for each copy and nothing to sample.
            drawn = self._process.draw_links(rng, 1)
            self._links = LinkTable(links.alias[:0], *(field.reshape(count) for field in drawn))
        batch = Batch(count, slot, price, spaces.priority, actions, links, self._links, self._copies, results)
        advancer(spaces.observation.write)(spaces.params, spaces.presentation, batch)


class _MovingGroup(_Group):
    _process: MovingProcess

    def _open_links(self, time: Any) -> None:
        self._process = MovingProcess(self.spaces.channel, self._count, [self.spaces.user])
        self._links, self._time, self._late = LinkTable.empty(), time, 0
        self._present, places = np.ones(self._count, bool), self._copies.places[: self._count]
        self._rows = slice(self._count) if places[-1] < self._count else places  # a slice is far quicker

    def advance(
        self, slot: int, actions: np.ndarray, rng: np.random.Generator, price: float, results: Results
    ) -> None:
        if slot == FIRST:
            self._process.restart(rng, self._time)
        super().advance(slot - self._late, actions, rng, price, results)
        was, self.now = self._present, self._process.now
        if self.now.complete and was.all():
            self.spaces.observation.sense(results.observations, self._rows, self.now.sensed[:, 0])
            return
        copies, count, spaces, self._present = self._copies, self._count, self.spaces, self.now.present[:, 0]
        states, arrived = (
            copies.states[:, : len(copies.numbers)].T,
            results.facts.arrived[copies.places].astype(np.int64),
        )
        cursors = np.column_stack([copies.streams, np.zeros_like(copies.streams), copies.skipped])
        attend(spaces.params, [states, cursors, arrived], was[copies.numbers], self._present[copies.numbers])
        if (self._present > was).any():  # All come at once: see `_groups`.
            self._late = slot + 1
        copies.streams[:], results.facts.arrived[copies.places] = cursors[:, 0], arrived
        now = with_motion(
            Situations.whole_slot(spaces.params, states[:count].copy(), copies.rates[:count]), self.now
        )
        results.observations[self._rows] = spaces.at(price).observations(now)
        results.masks[self._rows, : spaces.mask_size] = spaces.masks(now)


def _groups(spaces: UserSpaces, places: np.ndarray, streams: np.ndarray, times: Any) -> list[_Group]:
    """A group's copies share a phase. So they are parted by when their user comes, and comes back."""
    if not spaces.scenario.movement:
        return [_Group(spaces, places, streams, times)]
    timeline = spaces.channel.timeline
    cohorts = np.zeros(len(places)) if times is None else timeline.cohorts(spaces.user, times[places])
    return [_MovingGroup(spaces, places[cohorts == own], streams, times) for own in np.unique(cohorts)]


class VectorEpisode:
    """`spaces` may be those of any of its users. `prices` have an entry for each user that is played."""

    def __init__(self, spaces: UserSpaces, count: int, integer: type = np.int64) -> None:
        self._spaces, self._streams, self._slot = spaces, np.zeros(count, np.uint64), FIRST
        self._groups: list[_Group] = []
        filled = {*FACT_KEYS, *(sum(EXTRA_FACTS.values(), ()) if spaces.extras else ())}
        self._facts = [
            (count * (name in filled), np.dtype(integer if type(zero) is int else type(zero)))
            for name, zero in Facts._field_defaults.items()
        ]

    def streams(self) -> np.ndarray:
        """Each copy's random stream as it stands, which the caller may seed before `reset`."""
        for group in self._groups:
            group.give_back(self._streams)
        return self._streams

    def reset(
        self,
        places: Sequence[tuple[UserSpaces, np.ndarray]],
        rng: np.random.Generator,
        prices: Sequence[float],
        times: np.ndarray | None = None,
    ) -> Results:
        """`places` has each user with the copies that play it. `times` are where each copy starts."""
        parts = [_groups(*each, self._streams, times) for each in places]
        self._groups, self._slot = [group for part in parts for group in part], FIRST
        self._players = [player for player, part in enumerate(parts) for _ in part]
        return self.step(_NO_ACTIONS, rng, prices)

    def step(self, actions: np.ndarray, rng: np.random.Generator, prices: Sequence[float]) -> Results:
        """`actions` are rows from `UserSpaces.rows`."""
        spaces, count = self._spaces, len(self._streams)
        new = np.zeros if self._slot == FIRST else np.empty  # At the start, most facts are 0.
        results = Results(
            np.empty((count, spaces.observation_size), np.float32),
            np.empty((count, mask_bytes(spaces.mask_size)), np.int8),
            new(count, float),
            new(count, float),
            Facts._make([new(size, dtype) for size, dtype in self._facts]),
        )
        for group, player in zip(self._groups, self._players, strict=True):
            group.advance(self._slot, actions, rng, prices[player], results)
        self._slot += 1
        return results
