"""One slot of one user, from an action to its facts. Every engine and compiled learner plays it here."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel
from .._kernels.lanes import uint64
from ..traffic.airtime import airtime, packet_limit
from ..traffic.dynamics import arrive, expire, transmit, zero_like
from ..traffic.layout import MAX_COLUMNS
from ..traffic.params import UserParams, frame_counts
from ..traffic.schedule import decode
from .links import Link


class Sender(NamedTuple):
    """The arrays on which a slot is played, in place."""

    state: np.ndarray  # int16: see traffic/layout.py
    cursor: np.ndarray  # uint64 (3,): see traffic/dynamics.py
    action: np.ndarray  # what the user asks for
    priority: bool  # whether that is one packet count, or one for each frame
    schedule: np.ndarray  # int16 (window columns,): the feasible part of it

    @classmethod
    def of(cls, params: UserParams, priority: bool) -> "Sender":
        state, schedule = np.zeros(1 + params.width, np.int16), np.zeros(params.window, np.int16)
        action = np.zeros(1 if priority else MAX_COLUMNS, np.int64)
        return cls(state, np.zeros(3, np.uint64), action, priority, schedule)


class Facts(NamedTuple):
    """What happened in a slot: numbers, or lanes or arrays of them."""

    utility: Any = 0.0
    airtime: Any = 0.0  # the share of the slot, control frames included
    energy: Any = 0.0  # of the whole network
    sent: Any = 0  # packets, like the next three
    delivered: Any = 0
    lost: Any = 0
    arrived: Any = 0  # for the next slot
    on_time: Any = 0  # a mask of the window columns that were due, and are complete
    repaired: Any = False  # whether the action had to be cut
    cooperated: Any = False


@inline_kernel
def plan_slot(params: UserParams, sender: Sender, link: Link, share: float) -> tuple[int, float, bool]:
    """Write the feasible schedule within `share` of the slot: its packets, airtime, and if it was cut."""
    limit = packet_limit(params, link.rate, share)
    packets, cut = decode(params, sender.state, sender.action, sender.priority, limit, sender.schedule)
    return packets, airtime(params, packets, link.rate), cut


@inline_kernel
def play_slot(params: UserParams, sender: Sender, link: Link, share: float) -> Facts:
    """Send what fits of the action, drop what missed its deadline, and take in the next slot's frames."""
    state, cursor = sender.state, sender.cursor
    sent, used, repaired = plan_slot(params, sender, link, share)
    utility, delivered = transmit(params, state, sender.schedule, cursor)
    due, on_time = frame_counts(params, state)[1], uint64(zero_like(state))
    for k in range(params.window):
        on_time |= uint64((k < due) & (state[1 + k] == 0)) << np.uint64(k)
    lost = expire(params, state)
    arrived, energy = arrive(params, state, cursor), sent * link.energy
    return Facts(utility, used, energy, sent, delivered, lost, arrived, on_time, repaired, link.cooperated)
