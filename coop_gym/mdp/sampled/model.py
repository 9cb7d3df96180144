"""One user's problem at a price, as the sampled methods see it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...coordinator.price import horizon
from ...errors import TooLargeError
from ...phy import Channel
from ...phy.channels.chain import Walk
from ...scenario import Scenario
from ...scenario.support import refuse_sending
from ...simulation.problem import UserProblem
from ..exact.model import UserModel
from .order import order_of, parent_distances, positions_before

TAIL = 4e-5  # of the discounted weight lies beyond a path's end


class Terms(NamedTuple):
    """What a slot offers at each rate, and what a packet earns."""

    limits: np.ndarray  # (rates,)
    costs: np.ndarray  # (rates,): of one packet
    start: np.ndarray  # (rates,): the first slot's law
    laws: np.ndarray  # (rates, rates): the next slot's law after each rate; a single row if it is the same
    earns: np.ndarray  # (positions, window + 1): a packet's first attempt, by the slots left after it
    discount: float


class Paths(NamedTuple):
    """The frames of whole episodes, by position. One of no packets is not there."""

    sizes: np.ndarray  # int16 (paths, positions)
    bonuses: np.ndarray  # float64 (paths, positions): what a frame's last packet earns on top
    tolls: np.ndarray  # float64 (paths, positions): see `tolls.py`


class StreamModel(UserProblem):
    """Holds no states, so it fits however many there are."""

    def __init__(self, scenario: Scenario, user: int, channel: Channel | None = None) -> None:
        super().__init__(scenario, user, channel)
        refuse_sending(scenario, "sampling", user)
        self.order = order_of(self.layout)
        self.frames = [self.layout.stream.frames[frame] for frame in self.order.frame]
        self._size_tables = [np.array(frame.packets).T for frame in self.frames]
        values: np.ndarray = np.array([frame.value for frame in self.frames])
        self.bonuses = values * self.params.whole_frame
        self.packet_values = values - self.bonuses
        self.mean_sizes = np.array([np.average(own[0], weights=own[1]) for own in self._size_tables])
        self.limits = np.minimum(self.limits, int(self.layout.largest.sum(axis=1).max()))
        self.laws = self.rate_laws
        self.slots = horizon(self.discount, TAIL)

    @cached_property
    def exact(self) -> UserModel | None:
        try:
            return UserModel(self.scenario, self.user, self.channel)
        except TooLargeError:
            return None

    def mean_airtime(self, data_airtimes: np.ndarray) -> float:
        """Of episodes' discounted airtime, with the control frames added."""
        return float(data_airtimes.mean()) + self.params.control_airtime / (1 - self.discount)

    def terms(self, price: float, insists: np.ndarray | bool = False) -> Terms:
        """With packet errors, a first attempt is credited with the most that its retries could earn.

        They pay the price, but take no room in the slot and wait for nothing. At the positions where the
        sender `insists`, it retries at once whatever that costs.
        """
        error, costs = self.params.error_rate, self.packet_costs(price)
        once = (1 - error) * self.packet_values[:, None]
        retry = np.zeros((len(once), len(self.laws)))  # the worth of a failed packet, by the rate that it met
        earns = np.empty((len(once), self.order.window + 1))
        for left in range(earns.shape[1]):
            earns[:, left] = once[:, 0] + error * retry.max(axis=1)
            sent = once - costs + error * retry
            sends = (self.limits > 0) & ((sent > retry) | np.reshape(insists, (-1, 1)))
            retry = self.discount * np.where(sends, sent, retry) @ self.laws.T
        return Terms(self.limits, costs, self.chain.start, self.laws, earns, self.discount)

    def positions(self, slots: int) -> np.ndarray:
        """Those of every frame that arrives in the first `slots` slots."""
        return np.arange(int(positions_before(self.order, slots + self.order.window)))

    def gops(self, positions: np.ndarray) -> np.ndarray:
        """Negative for a frame from before the episode's start."""
        return positions // len(self.frames) + self.order.gop[positions % len(self.frames)]

    def draw_frames(
        self, rng: np.random.Generator, draws: int, positions: int, stratified: bool = True
    ) -> np.ndarray:
        """Sizes (draws, positions). If `stratified`, the draws share out each frame's quantiles.

        In such a Latin hypercube each is still a true sample, and their mean has far less variance,
        but they are not independent.
        """
        quantiles = rng.random((draws, positions))
        if stratified:
            quantiles = rng.permuted((quantiles + np.arange(draws)[:, None]) / draws, axis=0)
        sizes = np.empty(quantiles.shape, np.int16)
        for place, (packets, ends) in enumerate(self._size_laws):
            own = np.s_[:, place :: len(self.frames)]
            sizes[own] = packets[np.searchsorted(ends, quantiles[own], "right")]
        return sizes

    @cached_property
    def _size_laws(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(packets, odds.cumsum()[:-1] / odds.sum()) for packets, odds in self._size_tables]

    def draw_sizes(
        self, rng: np.random.Generator, paths: int, slots: int, stratified: bool = True
    ) -> np.ndarray:
        """`draw_frames` for whole episodes."""
        positions = self.positions(slots)
        return self.draw_frames(rng, paths, len(positions), stratified) * (self.gops(positions) >= 0)

    def draw_rates(self, rng: np.random.Generator, paths: int, slots: int) -> np.ndarray:
        """(paths, slots), in bits per symbol."""
        rates, start, transition = self.chain
        if transition is None:
            return rng.choice(rates, (paths, slots), p=start)
        return rates[Walk([self.chain]).steps(rng, np.full((paths, 1), -1), slots)[:, :, 0].T]

    def replayed_sizes(self, sequence: np.ndarray, slots: int) -> np.ndarray:
        """The one path of a video's real frames, given as `UserParams.sequence`."""
        positions = self.positions(slots)
        gops, frames = self.gops(positions), self.order.frame[positions % len(self.frames)]
        return (sequence[(gops * len(self.frames) + frames) % len(sequence)] * (gops >= 0))[None]

    def paths(self, sizes: np.ndarray, slopes: np.ndarray | None = None) -> Paths:
        places, there = np.arange(sizes.shape[1]) % len(self.frames), sizes > 0
        tolls = (0.0 if slopes is None else slopes[places]) * (sizes - self.mean_sizes[places]) * there
        return Paths(sizes, self.bonuses[places] * there, tolls)

    def thinned(self, paths: Paths, rng: np.random.Generator) -> Paths:
        """Packet errors doom some frames: one of their packets would fail in every slot of the window.

        Such a frame is never completed, and the descendants that arrive after its deadline are lost.
        """
        order, error, sizes = self.order, self.params.error_rate, paths.sizes
        periods, places = np.divmod(np.arange(sizes.shape[1]), len(self.frames))
        due = periods * len(order.starts) + order.due[places]
        doomed = rng.random(sizes.shape) >= (1 - error ** (np.minimum(due, order.window) + 1)) ** sizes
        cut = np.where(doomed, due, np.inf)  # the last slot in which its descendants can be sent
        parents = parent_distances(self.layout, order.frame, order.gop)
        for position, place in enumerate(places.tolist()):
            for parent in (position - distance for distance in parents[place] if distance <= position):
                np.minimum(cut[:, position], cut[:, parent], out=cut[:, position])
        arrives = due - order.window <= cut
        return Paths(sizes * arrives, paths.bonuses * (arrives & ~doomed), paths.tolls)

    def tail(self, price: float, slots: int) -> float:
        """No policy gains more than this over staying idle from slot `slots` on, discounted to slot 0."""
        cheapest = self.packet_costs(price)[-1]
        largest = np.array([frame.packets[-1][0] for frame in self.frames])
        # Every frame whole, as it arrives: the first full window, and then a period's worth at a time.
        worth = np.maximum(self.packet_values - cheapest, 0) * largest + self.bonuses
        period = len(self.order.starts)
        by_stream = worth.sum() * (self.order.window // period + 1 + 1 / (1 - self.discount**period))
        best = (self.packet_values + self.bonuses).max()
        # Or every slot full of the most valuable packets, after the most promising rate.
        full = self.limits * np.maximum(best - self.packet_costs(price), 0)
        by_link = (self.laws @ full).max() / (1 - self.discount)
        return float(self.discount**slots * min(by_stream, by_link))
