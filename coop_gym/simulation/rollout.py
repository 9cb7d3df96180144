"""Sums over the runner's slots, for all users on the shared channel.

Every network figure that we report comes from here, under the airtime constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..phy import Channel, Outcomes
from ..policies.base import Policy
from ..scenario import Scenario
from ..traffic.params import user_layout
from .frames import window_frames
from .reward import net_utility
from .runner import play, players
from .slot import Facts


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
    frames: (
        np.ndarray
    )  # (users, 2): those complete by their deadline, and all due, until the user is first absent
    price: float  # where the AP moves it


def simulate(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: Any,
    episodes: int,
    slots: int,
    seed: int,
    relay_energy: bool = False,
    **playing: Any,
) -> Rollouts:
    """The other arguments are those of `play`."""
    users = players(scenario, playing.get("user"))
    late = [column for column, user in enumerate(users) if scenario.users[user].rate_delay]
    total = Rollouts(
        np.zeros((episodes, len(users))),
        **{name: np.zeros(len(users)) for name in ("airtime", "packets", "energy", "source_energy")},
        node_energy=np.zeros(len(Channel(scenario).topology.positions)),
        peak_airtime=0.0,
        price=0.0,
        frames=np.zeros((len(users), 2)),
    )
    due = _due_bits(scenario, users, slots)
    stayed = np.ones((episodes, len(users)), bool)  # A user that comes back starts its stream afresh.
    for slot in play(scenario, policies, allocation, episodes, slots, seed, relays=relay_energy, **playing):
        facts, outcomes = slot.facts, slot.links
        total.price += 0.0 if slot.price is None else float(slot.price.mean()) / slots
        stayed &= slot.present
        _count_frames(total, facts["on_time"], due[slot.number], stayed)
        total.returns += scenario.discount**slot.number * net_utility(Facts.of(facts))
        if late:  # They spend by their picks.
            outcomes.source_energy[:, late] = 1 / facts["rate"][:, late]
        _account(total, facts, outcomes, 1 / slots)
        if relay_energy:
            stream, node = np.divmod(np.flatnonzero(slot.relays), slot.relays.shape[2])
            spent = (facts["sent"] * outcomes.relay_energy).ravel()[stream] / (episodes * slots)
            total.node_energy += np.bincount(node, spent, len(total.node_energy))
    return total


def _due_bits(scenario: Scenario, users: Sequence[int], slots: int) -> np.ndarray:
    """uint64 (slots, users): a mask of the window columns whose frames are due."""
    due = (window_frames(user_layout(scenario, user), slots)[1] for user in users)
    return np.column_stack([own @ (np.uint64(1) << np.arange(own.shape[1], dtype=np.uint64)) for own in due])


def _count_frames(total: Rollouts, complete: np.ndarray, due: np.ndarray, stayed: np.ndarray) -> None:
    for column in range(int(due.max()).bit_length()):
        bit = due & np.uint64(1 << column)
        total.frames[:, 0] += np.ones(len(stayed)) @ (((complete & bit) != 0) & stayed)
        total.frames[:, 1] += np.ones(len(stayed)) @ stayed * (bit != 0)


def _account(total: Rollouts, facts: np.ndarray, outcomes: Outcomes, weight: float) -> None:
    packets, airtime = facts["sent"].copy(), facts["airtime"].copy()  # contiguous, for quick products
    mean = np.full(len(packets), weight / len(packets))
    total.airtime += mean @ airtime
    total.packets += mean @ packets
    total.energy += mean @ facts["energy"].copy()
    total.source_energy += mean @ (packets * outcomes.source_energy)
    total.peak_airtime = max(total.peak_airtime, float((airtime @ np.ones(airtime.shape[1])).max()))
