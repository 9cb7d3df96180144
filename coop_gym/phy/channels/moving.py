"""The channel as it runs where nodes move, come and go. Each copy of an episode has its own clock."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .channel import Channel, ChannelProcess, Drawn
from .laws import check_user
from .timeline import BITS_PER_SYMBOL, SENSED, Times

RECENT = 1 / 8  # the latest slot's weight in the recent rate


class Motion(NamedTuple):
    """Of the slots of one draw."""

    seconds: np.ndarray  # (slots, copies)
    sensed: np.ndarray  # float32 (slots, copies, users, SENSED)


class _WhilePresent(Channel):
    rate_chain = Channel.present_chain


class MovingProcess(ChannelProcess):
    """After each draw, `motion` describes its slots. An absent user's link is in outage.

    Correlated fading has no table here, so it always runs live.
    """

    def __init__(self, channel: Channel, copies: int, users: Sequence[int]) -> None:
        live = channel.live or channel.scenario.phy.fading_correlation > 0
        super().__init__(_WhilePresent(channel.scenario, live, channel.replay), copies, users)
        self.start = Times(np.zeros(copies, np.int64))
        self._recent = np.zeros((copies, len(self.users)), np.float32)
        self._seen = np.zeros(self._recent.shape, np.float32)  # 1 where the user was there in the last slot

    def restart(self, rng: np.random.Generator | None = None, time: float | None = None) -> None:
        """Every copy starts at `time` seconds, or else each at a slot that is drawn."""
        super().restart(rng)
        timeline, self._seen = self.channel.timeline, np.zeros_like(self._seen)
        if time is None:
            assert rng
            starts = timeline.starts(self.users)
            self.start = Times(rng.integers(starts.start, starts.stop, self.copies))
        else:
            (first,), offset = timeline.times(time, 1)
            self.start = Times(np.full(self.copies, first), offset)

    def _draw(
        self,
        rng: np.random.Generator,
        slots: int,
        decode: Callable[[np.ndarray], Drawn],
        direct: Callable[[np.ndarray], Drawn],
        active: np.ndarray | None = None,
    ) -> Drawn:
        timeline, ahead = self.channel.timeline, np.arange(self.slot, self.slot + slots)
        self._times = self.start._replace(slots=(ahead[:, None] + self.start.slots).ravel())
        drawn = super()._draw(rng, slots, decode, direct, active)
        each = [timeline.sensed(self._times, user) for user in self.users]
        sensed = (np.stack(each, axis=1) if len(each) > 1 else each[0]).reshape(
            *drawn.rate.shape, len(SENSED)
        )
        for rate, now in zip(drawn.rate.astype(np.float32), sensed, strict=True):
            self._recent = rate + self._seen * (1 - RECENT) * (self._recent - rate)
            self._seen, now[..., -1] = now[..., 0], self._recent / (self._recent + BITS_PER_SYMBOL)
        self.motion = Motion(timeline.seconds(self._times).reshape(slots, self.copies), sensed)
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
        rows = rng.integers(timeline.rows, size=count)
        if active is None:
            return timeline.look_up(self._times, rows, users)
        return timeline.replay(self._times, rows, users, active)

    def _own_rates(
        self, rng: np.random.Generator, slots: int, states: dict[int, np.ndarray]
    ) -> Iterator[np.ndarray]:
        for user, rates in zip(self._own, super()._own_rates(rng, slots, states), strict=True):
            yield rates * self.channel.timeline.present(user, self._times)


def open_process(channel: Channel, copies: int = 1, user: int | None = None) -> ChannelProcess:
    """`channel.process`, for a caller that honours movement too. Call `restart` before the first draw."""
    if not channel.scenario.movement:
        return channel.process(copies, user)
    users = range(len(channel.scenario.users)) if user is None else [check_user(channel.scenario, user)]
    return MovingProcess(channel, copies, users)
