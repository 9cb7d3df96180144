"""The runner: it plays policies, many episodes in step, and yields each slot.

Returns, action gaps, PSNR and logs are all sums over what it yields.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from ..coordinator.allocation import AUCTION, new_allocator
from ..coordinator.knapsack import award_packets
from ..coordinator.online import TrackingPrice
from ..errors import InputError
from ..phy import Channel
from ..phy.channels.moving import Motion, open_process
from ..policies.base import BiddingPolicy, CentralPolicy, Policy, Situations
from ..scenario import Scenario
from ..scenario.costs import COSTS
from ..scenario.support import MOVEMENT, Unsupported, refuse_others
from ..traffic.airtime import packet_airtime
from ..traffic.params import UserParams, user_params
from .moving import Following, MovingNetwork
from .network import CUT, REPLAN, Network, check_short_grant


class PlayedSlot(NamedTuple):
    """One slot of many episodes. Arrays start with (episodes, users). The next slot overwrites some."""

    number: int
    now: list[Situations]  # what each user faced
    facts: np.ndarray  # what happened: see `FACTS` in network_state.py
    schedules: np.ndarray  # what was sent of each frame in the window, and then a late sender's pick
    present: np.ndarray  # bool: false for a user that has yet to come, or has gone
    links: Any = None  # the channel's `Outcomes`. For a late sender they are the true ones.
    grants: Any = None  # shares of the time left for data
    relays: Any = None  # bool (episodes, users, nodes), if asked for: the nodes that relayed
    price: Any = None  # (episodes,), where the AP moves it


def play(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: Any,
    episodes: int,
    slots: int,
    seed: Any,
    *,
    user: int | None = None,
    time: Any = None,
    short_grant: str | None = None,
    replay_videos: Sequence[bool] = (),
    replay_links: bool = False,
    live: bool = False,
    relays: bool = False,
) -> Iterator[PlayedSlot]:
    """Play a scenario. One seed gives every policy the same frames, fading and start times.

    - `allocation`: the AP's rule. None grants every request.
    - `user`: play this user alone. There is then one policy, and one column in each array.
    - `time`: the seconds at which episodes start, as one number or one for each. On a route they are
      otherwise drawn.
    - `short_grant`: "cut" or "replan". By default it is the policies' own habit.
    - `replay_videos`: for each user that plays, whether its frames come in their real order.
    - `replay_links`: a measured link plays as recorded, in place of its fitted chain.
    - `live`: run the relay protocol on fresh fading, in place of the table.
    """
    check_bidders(policies, allocation)
    users = players(scenario, user)
    replayed = replay_videos or [False] * len(users)
    params = [user_params(scenario, own, replay) for own, replay in zip(users, replayed, strict=True)]
    late = any(len(own.choices) for own in params)
    replans = check_short_grant(short_grant or (CUT if late else policies[0].short_grant)) == REPLAN
    if replans and allocation is not None:
        refuse_others(scenario, "replanning within a grant", *COSTS, "battery", MOVEMENT)
    channel = Channel(scenario, live, replay_links)

    def begin() -> tuple[Network, "_Links", np.random.Generator]:
        traffic_rng, channel_rng, policy_rng = np.random.default_rng(seed).spawn(3)
        links = _Links(open_process(channel, episodes, user), channel_rng, time, relays)
        network = _network(scenario, params, episodes, links)
        network.seed(traffic_rng)
        return network, links, policy_rng

    if episodes > 1 and getattr(policies[0], "one_by_one", False):
        policies = [_Rehearsed(scenario, *begin(), policies, allocation, slots)] * len(policies)
        replans = False
    network, links, rng = begin()
    for slot in islice(play_on(network, links.draw, policies, rng, _allocator(allocation), replans), slots):
        yield slot._replace(relays=links.relays) if relays else slot


def play_on(
    network: Network,
    draw: Callable[[], Any],
    policies: Sequence[Policy],
    rng: np.random.Generator,
    allocate: Any = None,
    replans: bool = False,
) -> Iterator[PlayedSlot]:
    """The loop of `play`, without end, on a seeded network.

    `draw` gives the links of each slot. `allocate` is a new allocator, `AUCTION` or None.
    """
    auction, allocate = allocate == AUCTION, None if allocate == AUCTION else allocate
    users, state, first = range(len(policies)), network.state, policies[0]
    moving = network if isinstance(network, MovingNetwork) else None
    if moving and isinstance(first, Following):
        moving.tracker = TrackingPrice(first.price, first.gain)
    replan = (lambda user, now: policies[user].sample(now, rng)) if replans and allocate else None
    everyone = np.ones(state.rates.shape, bool)
    network.restart()
    for policy in dict.fromkeys(policies):
        policy.restart()
    for number in count():
        links = network.meet(draw)
        now = [network.situations(user) for user in users]
        if isinstance(first, CentralPolicy):
            asked = first.plan_network(now, number)
        elif auction:
            asked = _auction(network.users[0], policies, now, links.rate)
        else:
            asked = [policy.sample(own, rng) for policy, own in zip(policies, now, strict=True)]
        for user, schedules in enumerate(asked):
            network.ask(user, schedules)
        price = np.full(len(everyone), moving.tracker.price) if moving and moving.tracker else None
        facts, present = network.step(allocate, replan), moving.present if moving else everyone
        yield PlayedSlot(number, now, facts, state.schedules, present, links, state.shares, None, price)


def players(scenario: Scenario, user: int | None) -> Sequence[int]:
    """The users that `play` plays."""
    return range(len(scenario.users)) if user is None else [user]


def start_times(scenario: Scenario, episodes: int, seed: Any) -> np.ndarray:
    """The seconds at which `play` starts a moving cell's episodes, when it is given no `time`."""
    rng, users = np.random.default_rng(seed).spawn(3)[1], range(len(scenario.users))
    return Channel(scenario).timeline.draw_starts(rng, users, episodes)


def check_bidders(policies: Sequence[Policy], allocation: Any) -> None:
    if allocation == AUCTION and any(
        len(own.params.choices) for own in policies if isinstance(own, BiddingPolicy)
    ):
        raise Unsupported("the auction does not support rate_delay")
    if allocation == AUCTION and not all(isinstance(policy, BiddingPolicy) for policy in policies):
        raise InputError(
            "this agent has no values to bid with, so it cannot use the auction; "
            "define its `bid`, or use a built-in agent other than edf and random"
        )


def _allocator(allocation: Any) -> Any:
    return allocation if allocation in (None, AUCTION) else new_allocator(allocation)


def _auction(
    params: UserParams, bidders: Sequence, now: list[Situations], rates: np.ndarray
) -> list[np.ndarray]:
    bids = [bidder.bids(own) for bidder, own in zip(bidders, now, strict=True)]
    counts = award_packets(bids, packet_airtime(params, rates) / params.data_share)
    return [bidder.schedules_for(own, won) for bidder, own, won in zip(bidders, now, counts.T, strict=True)]


def _network(scenario: Scenario, users: Sequence[UserParams], episodes: int, source: Any) -> Network:
    return MovingNetwork(users, episodes, False, source) if scenario.movement else Network(users, episodes)


class _Links:
    """A channel's process, drawn one slot at a time. `now` and `relays` are of the latest slot."""

    def __init__(self, process: Any, rng: np.random.Generator, time: Any, keep_relays: bool) -> None:
        self._process, self._rng, self._keep_relays = process, rng, keep_relays
        process.restart(rng, time)

    @property
    def now(self) -> Motion | None:
        return getattr(self._process, "now", None)

    def draw(self) -> Any:
        if not self._keep_relays:
            return self._process.draw(self._rng, 1).at(0)
        drawn, (self.relays,) = self._process.draw_with_relays(self._rng, 1)
        return drawn.at(0)


class _OneEpisode:
    """One episode's part of the links that were drawn for many."""

    def __init__(self, drawn: list[tuple[Any, Motion | None]], episode: int) -> None:
        self._drawn, self._row = iter(drawn), slice(episode, episode + 1)

    def draw(self) -> Any:
        links, motion = next(self._drawn)
        self.now = motion and Motion(motion.seconds[self._row], motion.sensed[self._row], motion.complete)
        return links.at(self._row)


class _Rehearsed(CentralPolicy):
    """Lets policies that can remember only one episode play beside others, on the same luck.

    They first play each episode alone. This policy then repeats their requests, all episodes in step.
    """

    def __init__(
        self,
        scenario: Scenario,
        network: Network,
        links: _Links,
        rng: np.random.Generator,
        policies: Sequence[Policy],
        allocation: Any,
        slots: int,
    ) -> None:
        drawn = [(links.draw(), links.now) for _ in range(slots + 1)]  # A late sender sees one more.
        self._asked = np.empty((slots, *network.state.actions.shape), np.int16)
        for episode, cursors in enumerate(network.state.cursors):
            own = _OneEpisode(drawn, episode)
            alone = _network(scenario, network.users, 1, own)
            alone.state.cursors[0] = cursors
            allocate = _allocator(allocation)
            for slot in islice(play_on(alone, own.draw, policies, rng, allocate), slots):
                self._asked[slot.number, episode] = alone.state.actions[0]

    def plan_network(self, now: Sequence[Situations], slot: int) -> list[np.ndarray]:
        return list(self._asked[slot].swapaxes(0, 1))
