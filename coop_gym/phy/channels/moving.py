"""The channel as it runs where nodes move, come and go. Each copy of an episode has its own clock."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import fixed_types, kernel
from ..relaying.outcomes import LinkOutcomes, direct_links
from .channel import Channel, ChannelProcess, Drawn
from .laws import check_user
from .timeline import BITS_PER_SYMBOL, SENSED, Times

RECENT = 1 / 8  # the latest slot's weight in the recent rate


class Motion(NamedTuple):
    """Of the slots of one draw."""

    seconds: np.ndarray  # (slots, copies)
    sensed: np.ndarray  # float32 (slots, copies, users, SENSED)
    complete: bool  # whether nobody is absent in the whole draw, which spares the engines their checks

    @property
    def present(self) -> np.ndarray:
        return self.sensed[..., 0] == 0

    def at(self, slot: int) -> "Motion":
        return Motion(self.seconds[slot], self.sensed[slot], self.complete)


class _WhilePresent(Channel):
    rate_chain = Channel.present_chain


class MovingProcess(ChannelProcess):
    """After each draw, `motion` describes its slots. An absent user's link is in outage.

    Fading with memory has no table here, so it always runs live.
    """

    def __init__(self, channel: Channel, copies: int, users: Sequence[int]) -> None:
        live = channel.live or channel.scenario.fading_has_memory
        super().__init__(_WhilePresent(channel.scenario, live, channel.replay), copies, users)
        self.start = Times(np.zeros(copies, np.int64))
        self._recent = np.full(copies * len(self.users), -1.0)  # -1 until a user is there

    @property
    def now(self) -> Motion:
        """Of the last slot drawn."""
        return self.motion.at(-1)

    def restart(self, rng: np.random.Generator | None = None, time: Any = None) -> None:
        """Begin at `time` seconds: one number, or one for each copy. With none, each draws its own."""
        timeline, self._recent[:] = self.channel.timeline, -1
        if time is None:
            assert rng
            time = timeline.draw_starts(rng, self.users, self.copies)
        super().restart(rng, time)
        self.start = timeline.times(np.full(self.copies, time))

    def draw_links(self, rng: np.random.Generator, slots: int) -> LinkOutcomes:
        return self._draw(rng, slots, self.channel.timeline.links, direct_links)

    def _draw(
        self,
        rng: np.random.Generator,
        slots: int,
        decode: Callable[[np.ndarray], Drawn],
        direct: Callable[[np.ndarray], Drawn],
        active: np.ndarray | None = None,
    ) -> Drawn:
        timeline, ahead = self.channel.timeline, np.arange(self.slot, self.slot + slots)
        offset = None if self.start.offset is None else np.tile(self.start.offset, slots)
        self._times = Times((ahead[:, None] + self.start.slots).ravel(), offset)
        drawn = super()._draw(rng, slots, decode, direct, active)
        each = [timeline.sensed(self._times, user) for user in self.users]
        sensed = (np.stack(each, axis=1) if len(each) > 1 else each[0]).reshape(
            *drawn.rate.shape, len(SENSED)
        )
        complete = _add_recent(
            np.ascontiguousarray(drawn.rate).reshape(slots, -1),
            self._recent,
            sensed.reshape(slots, -1, len(SENSED)),
        )
        self.motion = Motion(timeline.seconds(self._times).reshape(slots, self.copies), sensed, complete)
        return drawn

    def _codes(
        self, rng: np.random.Generator, slots: int, states: dict[int, np.ndarray], active: np.ndarray | None
    ) -> np.ndarray:
        timeline, users, count = self.channel.timeline, self._placed, slots * self.copies
        if not users:
            return np.empty((0, count), np.int64)
        if self.channel.live:
            protocol = timeline.protocol
            batches = self.fading.slots(rng, slots) if self.fading else protocol.fresh_slots(rng, count)
            return protocol.run(batches, count, users, active, timeline.seconds(self._times))
        rows = rng.integers(timeline.rows, size=count, dtype=np.int16)
        if active is None:
            return timeline.look_up(self._times, rows, users)
        return timeline.replay(self._times, rows, users, active)

    def _own_rates(
        self, rng: np.random.Generator, slots: int, states: dict[int, np.ndarray]
    ) -> Iterator[np.ndarray]:
        for user, rates in zip(self._own, super()._own_rates(rng, slots, states), strict=True):
            yield rates * self.channel.timeline.present(user, self._times)


@fixed_types
@kernel
def _add_recent(rates: np.ndarray, recent: np.ndarray, sensed: np.ndarray) -> bool:
    """Fill in the recent rate, slot after slot. Returns `Motion.complete`."""
    complete = True
    for slot in range(len(rates)):
        for i in range(len(recent)):
            if sensed[slot, i, 0]:
                recent[i], complete = -1, False
            else:
                recent[i] = (
                    rates[slot, i] if recent[i] < 0 else recent[i] + RECENT * (rates[slot, i] - recent[i])
                )
                sensed[slot, i, -1] = recent[i] / (recent[i] + BITS_PER_SYMBOL)
    return complete


def open_process(channel: Channel, copies: int = 1, user: int | None = None) -> ChannelProcess:
    """`channel.process`, for a caller that honours movement too. Call `restart` before the first draw."""
    if not channel.scenario.movement:
        return channel.process(copies, user)
    users = range(len(channel.scenario.users)) if user is None else [check_user(channel.scenario, user)]
    return MovingProcess(channel, copies, users)
