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
from ..traffic.params import user_params
from .runner import check_bidders as check_bidders
from .runner import due_frames, play

_due_frames = due_frames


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
    allocation: Any,
    episodes: int,
    slots: int,
    seed: int,
    replay_frames: Sequence[int] | None = None,
    relay_energy: bool = False,
    short_grant: str | None = None,
    replay_links: bool = False,
    time: Any = None,
) -> Rollouts:
    """The arguments are those of `play`.

    A user with `replay_frames` above 0 plays its video's real sequence, and the fate of that many
    frames is recorded.
    """
    users = range(len(scenario.users))
    frames, params = replay_frames or [0 for _ in users], [user_params(scenario, user) for user in users]
    late = [user for user in users if len(params[user].choices)]
    total = Rollouts(
        np.zeros((episodes, len(users))),
        **{name: np.zeros(len(users)) for name in ("airtime", "packets", "energy", "source_energy")},
        node_energy=np.zeros(len(Channel(scenario).topology.positions)),
        peak_airtime=0.0,
        price=0.0,
        frames=np.zeros((len(users), 2), np.int64),
        delivered=[np.zeros((episodes, count), bool) for count in frames],
        steady=np.ones((episodes, len(users)), bool),
    )
    for slot in play(
        scenario,
        policies,
        allocation,
        episodes,
        slots,
        seed,
        time=time,
        short_grant=short_grant,
        replay_videos=[count > 0 for count in frames],
        replay_links=replay_links,
        relays=relay_energy,
    ):
        facts, outcomes = slot.facts, slot.links
        total.steady &= slot.present
        total.price += 0.0 if slot.price is None else float(slot.price.mean()) / slots
        for user, own in enumerate(params):
            if (steady := total.steady[:, user]).any():  # Those episodes share a phase.
                due = due_frames(own, slot.now[user].states[steady.argmax(), 0], slot.number)
                _note_frames(total, user, due, facts["on_time"][:, user] * steady)
        total.returns += scenario.discount**slot.number * (facts["utility"] + facts["energy_payment"])
        if late:  # They spend by their picks.
            outcomes.source_energy[:, late] = 1 / facts["rate"][:, late]
        _account(total, facts, outcomes, 1 / slots)
        if relay_energy:
            stream, node = np.divmod(np.flatnonzero(slot.relays), slot.relays.shape[2])
            spent = (facts["sent"] * outcomes.relay_energy).ravel()[stream] / (episodes * slots)
            total.node_energy += np.bincount(node, spent, len(total.node_energy))
    return total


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
