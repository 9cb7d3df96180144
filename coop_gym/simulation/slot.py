"""One slot of one user, from an action to its facts. Every engine and compiled learner plays it here."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel
from .._kernels.lanes import int64, uint64
from ..traffic.airtime import airtime
from ..traffic.dynamics import arrive, expire, transmit, zero_like
from ..traffic.layout import MAX_COLUMNS
from ..traffic.params import UserParams
from ..traffic.schedule import decode
from ..traffic.sending import carries, picked, quanta, recharge, schedule_size, send_limit, state_size
from .links import Link
from .reward import own_cost


class Sender(NamedTuple):
    """The arrays on which a slot is played, in place."""

    state: np.ndarray  # int16: see traffic/layout.py and traffic/sending.py
    cursor: np.ndarray  # uint64 (3,): see traffic/dynamics.py
    action: np.ndarray  # what the user asks for
    priority: bool  # whether that is one packet count, or one for each frame
    schedule: np.ndarray  # int16: the feasible part of it

    @classmethod
    def of(cls, params: UserParams, priority: bool) -> "Sender":
        state, schedule = np.zeros(state_size(params), np.int16), np.zeros(schedule_size(params), np.int16)
        return cls(state, np.zeros(3, np.uint64), np.zeros(1 + MAX_COLUMNS, np.int64), priority, schedule)


class Facts(NamedTuple):
    """What happened in a slot: numbers, or lanes or arrays of them."""

    utility: Any = 0.0
    airtime: Any = 0.0  # the share of the slot, control frames included
    energy: Any = 0.0  # of the whole network
    energy_payment: Any = 0.0  # the reward's part for the user's own costs, such as that energy
    rate: Any = 0.0  # at which it sent
    sent: Any = 0  # packets, like the next three
    delivered: Any = 0
    lost: Any = 0
    arrived: Any = 0  # for the next slot
    harvest: Any = 0  # quanta, like the next
    charge: Any = 0  # for the next slot
    on_time: Any = 0  # a mask of the window columns that are complete, or unused
    repaired: Any = False  # whether the action had to be cut
    cooperated: Any = False
    failed: Any = False  # whether it sent at more than the link's true rate

    @classmethod
    def of(cls, records: np.ndarray) -> "Facts":
        """Views of an array of records, such as a network's."""
        return cls._make([records[name] for name in cls._fields])


class Request(NamedTuple):
    packets: Any
    airtime: Any
    cut: Any  # whether the action asked for more
    rate: Any
    packet_energy: Any


@inline_kernel
def plan_slot(params: UserParams, sender: Sender, link: Link, share: float) -> Request:
    """Write the feasible schedule within `share` of the slot."""
    rate, energy = link.rate, link.energy
    if len(params.choices):
        rate, energy = picked(params, sender.action[1 if sender.priority else params.window], sender.schedule)
    limit = send_limit(params, sender.state, rate, share)
    packets, cut = decode(params, sender.state, sender.action, sender.priority, limit, sender.schedule)
    return Request(packets, airtime(params, packets, rate), cut, rate, energy)


@inline_kernel
def play_slot(params: UserParams, sender: Sender, seen: Link, true: Link, share: float) -> Facts:
    """Send what fits of the action, drop what missed its deadline, and take in the next slot's frames.

    The link is in the state `seen`. For a late sender it has moved on to `true`, which it will see next.
    """
    state, cursor, plan = sender.state, sender.cursor, plan_slot(params, sender, seen, share)
    none = zero_like(state)
    failed, cooperated = none != 0, seen.cooperated
    if len(params.choices):
        failed, cooperated = (plan.packets > 0) > carries(true.rate, plan.rate), true.cooperated
    utility, delivered = transmit(params, state, sender.schedule, cursor, failed)
    on_time = uint64(none)
    for k in range(params.window):
        on_time |= uint64(state[1 + k] == 0) << np.uint64(k)
    lost = expire(params, state)
    arrived, energy, harvest, charge = (
        arrive(params, state, cursor),
        plan.packets * plan.packet_energy,
        none,
        none,
    )
    if params.capacity:
        harvest = recharge(params, state, quanta(params, plan.packets, plan.rate), cursor)
        charge = int64(state[1 + params.width])
    cost = own_cost(params, plan.packets, plan.airtime - params.control_airtime, energy)
    return Facts(
        utility, plan.airtime, energy, 0.0 - cost, plan.rate, plan.packets, delivered, lost, arrived, harvest,
        charge, on_time, plan.cut, cooperated, failed,
    )  # fmt: skip
