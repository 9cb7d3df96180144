"""The arrays that describe a network to the kernels, whatever its number of users."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel
from ..traffic.params import UserParams

# What one user did in one slot. Airtime is a share of the slot, control frames included.
FACTS = np.dtype(
    [
        *[(name, np.float64) for name in ("utility", "airtime", "requested_airtime")],
        *[(name, np.int64) for name in ("requested", "sent", "delivered", "lost", "arrived")],  # packets
        ("on_time", np.uint64),  # as in `SlotResult`
        ("repaired", np.bool_),  # whether its action was infeasible; a cut by the AP is no repair
    ],
    align=True,
)


class NetworkParams(NamedTuple):
    """Every user's `UserParams`, with the user as the first axis of each array."""

    phases: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray
    sequence: np.ndarray
    counts: np.ndarray  # int64 (users, 7): the length of its sequence, then `window` to `whole_frame`
    channel: tuple[float, float, float, float, float]  # `error_rate` to `fair_share`, which all share
    priority: bool  # an action is one packet count, not one for each frame

    @classmethod
    def of(cls, users: Sequence[UserParams], priority: bool) -> "NetworkParams":
        phases, columns, sizes, sequence = map(padded, zip(*(own[:4] for own in users), strict=True))
        counts = np.array([(len(own.sequence), *own[4:10]) for own in users], np.int64)
        return cls(phases, columns, sizes, sequence, counts, users[0][10:], priority)


class NetworkState(NamedTuple):
    """Of many episodes in step. A user with fewer columns than the widest leaves the rest at 0."""

    buffers: np.ndarray  # int16 (episodes, users, 1 + columns): traffic states
    cursors: np.ndarray  # uint64 (episodes, users, 2): see traffic/dynamics.py
    rates: np.ndarray  # float64 (episodes, users): of the slot about to be played
    actions: np.ndarray  # int64 (episodes, users, parts of an action): what each user asks for
    shares: np.ndarray  # float64 (episodes, users): of the time left for data; requested, then granted
    schedules: np.ndarray  # int16 (episodes, users, window columns): what each then sent
    facts: np.ndarray  # FACTS (episodes, users)

    @classmethod
    def of(cls, network: NetworkParams, episodes: int) -> "NetworkState":
        shape, (_, window, width, *_) = (episodes, len(network.counts)), network.counts.max(axis=0)
        return cls(
            buffers=np.zeros((*shape, 1 + width), np.int16),
            cursors=np.zeros((*shape, 2), np.uint64),
            rates=np.zeros(shape),
            actions=np.zeros((*shape, 1 if network.priority else window), np.int64),
            shares=np.zeros(shape),
            schedules=np.zeros((*shape, window), np.int16),
            facts=np.zeros(shape, FACTS),
        )


def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stacked, with zeros beyond the end of each."""
    stack = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)), arrays[0].dtype)
    for row, array in zip(stack, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stack


@inline_kernel
def user_of(network: NetworkParams, user: int) -> UserParams:
    n = network.counts[user]
    tables = network.phases[user], network.columns[user], network.sizes[user], network.sequence[user, : n[0]]
    return UserParams(*tables, n[1], n[2], n[3], n[4], n[5], n[6] != 0, *network.channel)
