"""Simulates all users' policies on the shared channel, many episodes in step.

Every network figure that we report comes from here, under the airtime constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..coordinator.allocation import AUCTION, AllocationRule, new_allocator
from ..coordinator.knapsack import award_packets
from ..coordinator.online import TrackingPrice
from ..errors import InputError
from ..phy import Channel, Outcomes
from ..phy.channels.moving import open_process
from ..policies.base import BiddingPolicy, CentralPolicy, Policy, Situations
from ..scenario import Scenario
from ..scenario.support import MOVEMENT, Unsupported, refuse_others
from ..traffic.airtime import packet_airtime
from ..traffic.params import UserParams, user_params
from .moving import Following, MovingNetwork, network_for
from .network import CUT, REPLAN, check_short_grant


@dataclass
class Rollouts:
    """Means are per slot, over all episodes, unless shaped by episode. Energy is normalised."""

    returns: np.ndarray  # (episodes, users): discounted utility, less the price of its energy
    airtime: np.ndarray  # (users,), control frames included
    packets: np.ndarray  # (users,), sent
    energy: np.ndarray  # (users,): spent anywhere in the network on that user's packets
    source_energy: np.ndarray  # (users,): the part that the stream's source spent
    node_energy: np.ndarray  # (nodes,): spent on relaying for others; zero unless asked for
    peak_airtime: float  # the highest total of any slot
    frames: np.ndarray  # (users, 2): those complete by their deadline, and all that fell due
    delivered: list[np.ndarray]  # per user, bool (episodes, frames): complete by its deadline
    steady: np.ndarray  # bool (episodes, users): present throughout. Frames count only while that holds.
    price: float  # where the AP moves it


def simulate(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: str | AllocationRule,
    episodes: int,
    slots: int,
    seed: int,
    replay_frames: Sequence[int] | None = None,
    relay_energy: bool = False,
    short_grant: str | None = None,
    replay_links: bool = False,
) -> Rollouts:
    """One seed gives every policy the same frames and fading.

    A user with `replay_frames` above 0 plays its video's real sequence, and the fate of that many
    frames is recorded. `short_grant` is "cut" or "replan"; by default, the policies' own rule.
    With `replay_links`, a measured link plays as recorded, in place of its fitted chain.
    """
    check_bidders(policies, allocation)
    users = range(len(scenario.users))
    frames = replay_frames or [0 for _ in users]
    channel = Channel(scenario, replay=replay_links)
    process = open_process(channel, episodes)
    network = network_for(
        [user_params(scenario, user, replay=frames[user] > 0) for user in users], episodes, process
    )
    if isinstance(network, MovingNetwork) and isinstance(policies[0], Following):
        network.tracker = TrackingPrice(policies[0].price, policies[0].gain)
    traffic_rng, channel_rng, policy_rng = np.random.default_rng(seed).spawn(3)
    network.seed(traffic_rng)
    network.restart()
    for policy in policies:
        policy.restart()
    late = network.late
    if replans := check_short_grant(short_grant or (CUT if len(late) else policies[0].short_grant)) == REPLAN:
        refuse_others(scenario, "replanning within a grant", "energy_price", "battery", MOVEMENT)
    replan = (lambda user, now: policies[user].sample(now, policy_rng)) if replans else None
    process.restart(channel_rng)
    allocate = None if allocation == AUCTION else new_allocator(allocation)
    total = Rollouts(
        np.zeros((episodes, len(users))),
        **{name: np.zeros(len(users)) for name in ("airtime", "packets", "energy", "source_energy")},
        node_energy=np.zeros(len(channel.topology.positions)),
        peak_airtime=0.0,
        price=0.0,
        frames=np.zeros((len(users), 2), np.int64),
        delivered=[np.zeros((episodes, count), bool) for count in frames],
        steady=np.ones((episodes, len(users)), bool),
    )
    relays: list[np.ndarray] = []  # of the latest slot

    def draw() -> Outcomes:
        if not relay_energy:
            return process.draw(channel_rng, 1).at(0)
        drawn, relays[:] = process.draw_with_relays(channel_rng, 1)
        return drawn.at(0)

    for slot in range(slots):
        outcomes = network.meet(draw)
        now = [network.situations(user) for user in users]
        if isinstance(policies[0], CentralPolicy):
            asked = policies[0].plan_network(now, slot)
        elif allocate is None:
            asked = _auction(network.users[0], policies, now, outcomes.rate)
        else:
            asked = [policy.sample(own, policy_rng) for policy, own in zip(policies, now, strict=True)]
        for user, schedules in enumerate(asked):
            network.ask(user, schedules)
        facts = network.step(allocate, replan if allocate else None)
        if isinstance(network, MovingNetwork):
            total.steady = network.steady
            total.price += float(np.mean(network.tracker.price)) / slots if network.tracker else 0.0
        for user, own in enumerate(network.users):
            if (steady := total.steady[:, user]).any():  # Those episodes share a phase.
                due = _due_frames(own, now[user].states[steady.argmax(), 0], slot)
                _note_frames(total, user, due, facts["on_time"][:, user] * steady)
        total.returns += scenario.discount**slot * (facts["utility"] + facts["energy_payment"])
        if len(late):  # They spend by their picks.
            outcomes.source_energy[:, late] = 1 / facts["rate"][:, late]
        _account(total, facts, outcomes, 1 / slots)
        if relay_energy:
            stream, node = np.divmod(np.flatnonzero(relays[0]), relays[0].shape[2])
            spent = (facts["sent"] * outcomes.relay_energy).ravel()[stream] / (episodes * slots)
            total.node_energy += np.bincount(node, spent, len(total.node_energy))
    return total


def check_bidders(policies: Sequence[Policy], allocation: str | AllocationRule) -> None:
    if allocation == AUCTION and any(
        len(own.params.choices) for own in policies if isinstance(own, BiddingPolicy)
    ):
        raise Unsupported("the auction does not support rate_delay")
    if allocation == AUCTION and not all(isinstance(policy, BiddingPolicy) for policy in policies):
        raise InputError(
            "this agent has no values to bid with, so it cannot use the auction; "
            "define its `bid`, or use a built-in agent other than edf and random"
        )


def _auction(
    params: UserParams, bidders: Sequence, now: list[Situations], rates: np.ndarray
) -> list[np.ndarray]:
    bids = [bidder.bids(own) for bidder, own in zip(bidders, now, strict=True)]
    counts = award_packets(bids, packet_airtime(params, rates) / params.data_share)
    return [bidder.schedules_for(own, won) for bidder, own, won in zip(bidders, now, counts.T, strict=True)]


def _due_frames(params: UserParams, phase: int, slot: int) -> list[int]:
    """The frames in the first window columns, counted from the episode's first."""
    due = params.columns[phase, : params.phases[phase]["due"]]
    return ((slot // params.period + due["gop"]) * params.period_frames + due["frame"]).tolist()


def _note_frames(total: Rollouts, user: int, frames: list[int], on_time: np.ndarray) -> None:
    for k, frame in enumerate(frames):
        if frame >= 0:
            complete = on_time & np.uint64(1 << k)
            total.frames[user] += np.count_nonzero(complete), np.count_nonzero(total.steady[:, user])
            if frame < total.delivered[user].shape[1]:
                total.delivered[user][:, frame] = complete


def _account(total: Rollouts, facts: np.ndarray, outcomes: Outcomes, weight: float) -> None:
    packets, airtime = facts["sent"].copy(), facts["airtime"].copy()  # contiguous, for quick products
    mean = np.full(len(packets), weight / len(packets))
    total.airtime += mean @ airtime
    total.packets += mean @ packets
    total.energy += mean @ facts["energy"].copy()
    total.source_energy += mean @ (packets * outcomes.source_energy)
    total.peak_airtime = max(total.peak_airtime, float((airtime @ np.ones(airtime.shape[1])).max()))
