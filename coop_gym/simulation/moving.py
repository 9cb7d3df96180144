"""What movement adds to a slot: users that come and go, a price that follows the load, and the time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import fixed_types, kernel
from ..coordinator.online import TRACKING_GAIN, TrackingPrice
from ..phy import Channel
from ..phy.channels.moving import Motion, MovingProcess, open_process
from ..policies.base import BiddingPolicy, Policy, Situations
from ..traffic.dynamics import restart
from ..traffic.params import UserParams
from ..traffic.schedule import buffered
from .links import Link, NetworkLinks
from .network import Network


class _Moments(NamedTuple):
    states: np.ndarray
    rates: np.ndarray
    limits: np.ndarray
    seconds: np.ndarray  # (n,): only a planner that is given the map may read it
    sensed: np.ndarray  # float32 (n, SENSED): what a learner sees of its movement
    prices: np.ndarray  # (n,): NaN unless the AP moves the price

    def only(self, which: np.ndarray | slice) -> "_Moments":
        return _Moments(*(field[which] for field in self))


def with_motion(now: Situations, motion: Motion, column: int = 0, prices: Any = np.nan) -> Any:
    """`Situations` with more fields, which any policy can take as they are. `motion` is of one slot."""
    return _Moments(*now, motion.seconds, motion.sensed[:, column], np.full(len(now.rates), prices))


class Following(BiddingPolicy):
    """Weighs another policy's bids against a price that starts at `price`, and then follows the load."""

    def __init__(self, policy: BiddingPolicy, price: float, gain: float) -> None:
        super().__init__(policy.params, price)
        self._policy, self.gain, self.short_grant = policy, gain, policy.short_grant

    def bids(self, now: Situations) -> np.ndarray:
        return self._policy.bids(now)

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return self._policy.schedules_for(now, counts)

    def schedules(self, now: Any) -> np.ndarray:
        return self._schedules_at(now, now.prices)


def following(policies: Sequence[Any], price: float, gain: float = TRACKING_GAIN) -> list[Policy]:
    """As they are, unless their requests are their bids weighed against a price."""
    if all(
        type(own).schedules is BiddingPolicy.schedules or getattr(own, "weighs_bids", False)
        for own in policies
    ):
        return [Following(own, price, gain) for own in policies]
    return list(policies)


class MovingLinks(NetworkLinks):
    """Of all users in many episodes, or as numbers of one `user` in one."""

    _process: MovingProcess

    def __init__(self, channel: Channel, episodes: int, keep_relays: bool, user: int | None = None) -> None:
        super().__init__(channel, episodes, keep_relays, open_process(channel, episodes, user))
        self._alone, self.played = user is not None, 0

    def restart(self, time: Any = None) -> None:
        self._process.restart(self._rng, time)
        self._slot, self.played = self._slots - 1, -1  # The slots drawn ahead belong to the last episode.

    def advance(self) -> Link:
        link, self.played = super().advance(), self.played + 1
        self.now = self._process.motion.at(self._slot)
        return Link(*[field.item() for field in link]) if self._alone else link


def attend(params: UserParams, senders: list[np.ndarray], was: Any, present: Any) -> None:
    """After a slot's arrivals: an absent user holds no frames, and one that has come starts afresh.

    `senders` is one user's states, cursors and packets that arrived, each with a row for each episode.
    """
    states, cursors, arrived = packed = [np.array(each, order="C") for each in senders]
    _attend(params, states, cursors, arrived, np.array(was), np.array(present))
    for each, changed in zip(senders, packed, strict=True):
        each[:] = changed


@fixed_types
@kernel
def _attend(
    params: UserParams,
    states: np.ndarray,
    cursors: np.ndarray,
    arrived: np.ndarray,
    was: np.ndarray,
    present: np.ndarray,
) -> None:
    for i in range(len(present)):
        if not present[i]:
            arrived[i] = 0
            for k in range(params.width):
                states[i, 1 + k] = 0
        elif not was[i]:
            restart(params, states[i], cursors[i])
            arrived[i] = buffered(params, states[i])


class MovingNetwork(Network):
    """`source.now` must be the `Motion` of the links that it meets. Its situations come `with_motion`."""

    def __init__(self, users: Sequence[UserParams], episodes: int, priority: bool, source: Any) -> None:
        super().__init__(users, episodes, priority)
        self._source, self.present = source, np.ones((episodes, len(users)), bool)
        self.steady = self.present.copy()  # present in every slot so far
        self.complete = True  # until a draw has someone absent
        self.tracker: TrackingPrice | None = None

    def restart(self) -> None:
        super().restart()
        self.present[:] = self.steady[:] = self.complete = True

    def meet(self, draw: Callable[[], Any]) -> Any:
        links = super().meet(draw)
        self.motion: Motion = self._source.now
        if not (self.motion.complete and self.complete):
            was, self.present, self.complete = self.present, self.motion.present, False
            self.steady &= self.present
            arrays = self.state.buffers, self.state.cursors, self.state.facts["arrived"]
            for user in np.flatnonzero(~(was & self.present).all(axis=0)).tolist():
                attend(
                    self.users[user], [each[:, user] for each in arrays], was[:, user], self.present[:, user]
                )
        return links

    def situations(self, user: int, shares: np.ndarray | None = None) -> Any:
        prices = self.tracker.price if self.tracker else np.nan
        return with_motion(super().situations(user, shares), self.motion, user, prices)

    def step(self, *arguments: Any) -> np.ndarray:
        facts = super().step(*arguments)
        if self.tracker:
            self.tracker.after_slot(facts["requested_airtime"].sum(axis=1), facts["utility"].sum(axis=1))
        return facts


def network_for(users: Sequence[UserParams], episodes: int, source: Any, priority: bool = False) -> Network:
    """For the links of that process, or of those `NetworkLinks`."""
    if isinstance(source, MovingProcess | MovingLinks):
        return MovingNetwork(users, episodes, priority, source)
    return Network(users, episodes, priority)
