"""The arrays that describe a network to the kernels, whatever its number of users."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel, records
from ..traffic.params import UserParams
from .slot import Facts

# A user's `Facts`, in which a cut by the AP is no repair, and what it asked for.
FACTS = np.dtype(
    [
        (name, np.uint64 if name == "on_time" else type(zero))
        for name, zero in (Facts._field_defaults | {"requested": 0, "requested_airtime": 0.0}).items()
    ],
    align=True,
)


class NetworkParams(NamedTuple):
    """Every user's `UserParams`, with the user as the first axis of each array."""

    phases: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray
    sequence: np.ndarray
    choices: np.ndarray
    numbers: np.ndarray  # a record of its other fields, and of the lengths of the last two
    priority: bool  # an action is one packet count, not one for each frame

    @classmethod
    def of(cls, users: Sequence[UserParams], priority: bool) -> "NetworkParams":
        fields = {name: [getattr(own, name) for own in users] for name in UserParams._fields}
        fields["replayed"] = [len(own.sequence) for own in users]
        fields["picks"] = [len(own.choices) for own in users]
        arrays = {name: padded(fields.pop(name)) for name in cls._fields if name in fields}
        kind = np.dtype([(name, type(values[0])) for name, values in fields.items()], align=True)
        numbers = np.array(list(zip(*fields.values(), strict=True)), records(kind))
        return cls(**arrays, numbers=numbers, priority=priority)


class NetworkState(NamedTuple):
    """Of many episodes in step. A user with fewer columns than the widest leaves the rest at 0."""

    buffers: np.ndarray  # int16 (episodes, users, 1 + columns): traffic states
    cursors: np.ndarray  # uint64 (episodes, users, 3): see traffic/dynamics.py
    rates: np.ndarray  # float64 (episodes, users): with the next two, the `Link` of the slot to be played
    energies: np.ndarray
    cooperated: np.ndarray
    true_rates: np.ndarray  # which a late sender sees in the slot after
    actions: np.ndarray  # int64 (episodes, users, parts of an action): what each user asks for
    shares: np.ndarray  # float64 (episodes, users): of the time left for data; requested, then granted
    schedules: np.ndarray  # int16 (episodes, users, window columns): what each then sent
    facts: np.ndarray  # FACTS (episodes, users)

    @classmethod
    def of(cls, network: NetworkParams, episodes: int) -> "NetworkState":
        own = network.numbers
        shape, window, late = (episodes, len(own)), own["window"].max(), own["picks"].any()
        return cls(
            buffers=np.zeros((*shape, 1 + (own["width"] + (own["capacity"] > 0)).max()), np.int16),
            cursors=np.zeros((*shape, 3), np.uint64),
            rates=np.zeros(shape),
            energies=np.zeros(shape),
            cooperated=np.zeros(shape, bool),
            true_rates=np.zeros(shape),
            actions=np.zeros((*shape, (1 if network.priority else window) + late), np.int64),
            shares=np.zeros(shape),
            schedules=np.zeros((*shape, window + late), np.int16),
            facts=np.zeros(shape, records(FACTS)),
        )


def padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stacked, with zeros beyond the end of each."""
    stack = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)), arrays[0].dtype)
    for row, array in zip(stack, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stack


@inline_kernel
def user_of(network: NetworkParams, user: int) -> UserParams:
    own = network.numbers[user]
    return UserParams(
        network.phases[user], network.columns[user], network.sizes[user],
        network.sequence[user, : own.replayed], own.window, own.width, own.turnover, own.period,
        own.period_frames, own.whole_frame, own.error_rate, own.packets_per_bit, own.control_airtime,
        own.data_share, own.fair_share, own.weight, own.packet_price, own.airtime_price, own.energy_price,
        own.capacity, own.quantum, own.harvest_start, own.harvest_count, network.choices[user, : own.picks],
    )  # fmt: skip
