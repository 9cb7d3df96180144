"""Simulates all users' policies on the shared channel, many episodes in step.

Every network figure that we report comes from here, under the airtime constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..coordinator.allocation import AUCTION, AllocationRule, new_allocator
from ..coordinator.knapsack import award_packets
from ..errors import InputError
from ..phy import Channel, Outcomes
from ..policies.base import BiddingPolicy, Policy, Situations
from ..scenario import Scenario
from ..traffic.batch import (
    packet_airtimes,
    packet_limits,
    packet_totals,
    play_all,
    repair_all,
    restart_all,
    whole_slot_limits,
)
from ..traffic.dynamics import new_cursors, new_states
from ..traffic.params import UserParams, user_params


@dataclass
class Rollouts:
    """Means are per slot, over all episodes, unless shaped by episode. Energy is normalised."""

    returns: np.ndarray  # (episodes, users): discounted utility
    airtime: np.ndarray  # (users,), control frames included
    packets: np.ndarray  # (users,), sent
    energy: np.ndarray  # (users,): spent anywhere in the network on that user's packets
    source_energy: np.ndarray  # (users,): the part that the stream's source spent
    node_energy: np.ndarray  # (nodes,): spent on relaying for others; zero unless asked for
    peak_airtime: float  # the highest total of any slot
    delivered: list[np.ndarray]  # per user, bool (episodes, frames): complete by its deadline


def simulate(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: str | AllocationRule,
    episodes: int,
    slots: int,
    seed: int,
    replay_frames: Sequence[int] | None = None,
    relay_energy: bool = False,
) -> Rollouts:
    """One seed gives every policy the same frames and fading.

    A user with `replay_frames` above 0 plays its video's real sequence, and the fate of that many
    frames is recorded.
    """
    check_bidders(policies, allocation)
    users = range(len(scenario.users))
    frames = replay_frames or [0 for _ in users]
    all_params = [user_params(scenario, user, replay=frames[user] > 0) for user in users]
    traffic_rng, channel_rng, policy_rng = np.random.default_rng(seed).spawn(3)
    cursors = [new_cursors(traffic_rng, episodes) for _ in users]
    states = [new_states(params, episodes) for params in all_params]
    for user in users:
        restart_all(all_params[user], states[user], cursors[user])
    channel = Channel(scenario)
    allocate = None if allocation == AUCTION else new_allocator(allocation)
    total = Rollouts(
        np.zeros((episodes, len(users))),
        **{name: np.zeros(len(users)) for name in ("airtime", "packets", "energy", "source_energy")},
        node_energy=np.zeros(len(channel.topology.positions)),
        peak_airtime=0.0,
        delivered=[np.zeros((episodes, count), bool) for count in frames],
    )
    utility = np.empty(episodes)
    for slot in range(slots):
        if relay_energy:
            outcomes, active = channel.draw_with_relays(channel_rng, episodes)
        else:
            outcomes = channel.draw(channel_rng, episodes)
        rates = np.ascontiguousarray(outcomes.rate.T)
        now = [Situations(states[u], rates[u], whole_slot_limits(all_params[u], rates[u])) for u in users]
        unit = packet_airtimes(all_params[0], outcomes.rate)
        if allocate is None:
            schedules = _auction(all_params, policies, now, unit)
        else:
            schedules = _request_and_replan(all_params, policies, now, unit, allocate, policy_rng)
        for user in users:
            play_all(
                all_params[user], states[user], cursors[user], schedules[user], utility, total.delivered[user]
            )
            total.returns[:, user] += scenario.discount**slot * utility
        packets = _packets(schedules)
        _account(total, packets, packets * unit + all_params[0].control_airtime, outcomes, 1 / slots)
        if relay_energy:
            stream, node = np.divmod(np.flatnonzero(active), active.shape[2])
            spent = (packets * outcomes.relay_energy).ravel()[stream] / (episodes * slots)
            total.node_energy += np.bincount(node, spent, len(total.node_energy))
    return total


def check_bidders(policies: Sequence[Policy], allocation: str | AllocationRule) -> None:
    if allocation == AUCTION and not all(isinstance(policy, BiddingPolicy) for policy in policies):
        raise InputError(
            "this agent has no values to bid with, so it cannot use the auction; "
            "qlearning, pds, myopic and the vi agents can"
        )


def _packets(schedules: list[np.ndarray]) -> np.ndarray:
    return np.column_stack([packet_totals(schedule) for schedule in schedules])


def _request_and_replan(
    all_params: list[UserParams],
    policies: Sequence[Policy],
    now: list[Situations],
    unit: np.ndarray,
    allocate: AllocationRule,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    def plan(user: int, situations: Situations) -> np.ndarray:
        asked = policies[user].sample(situations, rng)
        return repair_all(all_params[user], situations.states, asked, situations.limits)

    schedules = [plan(user, situations) for user, situations in enumerate(now)]
    packets = _packets(schedules)
    granted = allocate(packets * unit / all_params[0].data_share, np.column_stack([own.rates for own in now]))
    for user, (states, rates, _) in enumerate(now):
        limits = packet_limits(all_params[user], rates, np.ascontiguousarray(granted[:, user]))
        if (over := packets[:, user] > limits).any():
            schedules[user][over] = plan(user, Situations(states[over], rates[over], limits[over]))
    return schedules


def _auction(
    all_params: list[UserParams], bidders: Sequence, now: list[Situations], unit: np.ndarray
) -> list[np.ndarray]:
    bids = [bidder.bids(situations) for bidder, situations in zip(bidders, now, strict=True)]
    counts = award_packets(bids, unit / all_params[0].data_share)
    return [
        repair_all(params, own.states, bidder.schedules_for(own, won), own.limits)
        for params, bidder, own, won in zip(all_params, bidders, now, counts.T, strict=True)
    ]


def _account(
    total: Rollouts, packets: np.ndarray, airtime: np.ndarray, outcomes: Outcomes, weight: float
) -> None:
    mean = np.full(len(packets), weight / len(packets))
    total.airtime += mean @ airtime
    total.packets += mean @ packets
    total.energy += mean @ (packets * outcomes.energy)
    total.source_energy += mean @ (packets * outcomes.source_energy)
    total.peak_airtime = max(total.peak_airtime, float((airtime @ np.ones(airtime.shape[1])).max()))
