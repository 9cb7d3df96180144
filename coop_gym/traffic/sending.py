"""What a battery lets a sender send, and the rate that a late sender picks.

With a battery, a traffic state has one more column: the charge, in quanta. With a late rate, an action and a
schedule have one more: the pick, as its place in `params.choices`.
"""

from typing import Any

import numpy as np

from .._kernels.jit import formula, inline_kernel
from .._kernels.lanes import int32, int64, maximum, minimum
from .._kernels.memory import take
from .._kernels.sampling import next_bits, pick
from .airtime import PLENTY, TOLERANCE, packet_limit
from .params import UserParams


@formula
def state_size(params: UserParams) -> int:
    return 1 + params.width + (params.capacity > 0)


@formula
def schedule_size(params: UserParams) -> int:
    return params.window + (len(params.choices) > 0)


@formula
def carries(true_rate: Any, picked_rate: Any) -> Any:
    return true_rate >= picked_rate - TOLERANCE


@inline_kernel
def send_limit(params: UserParams, state: np.ndarray, rate: float, share: float) -> int:
    """The packets that fit in `share` of the slot at this rate, and that the charge covers."""
    limit = packet_limit(params, rate, share)
    if params.capacity:
        covered = (state[1 + params.width] + TOLERANCE) * params.quantum * rate
        limit = minimum(limit, int32(minimum(covered, PLENTY)))
    return limit


@inline_kernel
def highest_limit(params: UserParams, state: np.ndarray, seen: float, share: float) -> int:
    """`send_limit` at the rate seen, or at the highest that a late sender may pick."""
    rate = params.choices[len(params.choices) - 1].rate if len(params.choices) else seen
    return send_limit(params, state, rate, share)


@inline_kernel
def quanta(params: UserParams, packets: int, rate: float) -> int:
    """What sending spends. The ceiling is taken as a floor from above the capacity, which lanes can do."""
    exact, top = packets / maximum(rate, TOLERANCE) / params.quantum - TOLERANCE, params.capacity + 1
    return top - int32(maximum(top - exact, 0.0))


@inline_kernel
def recharge(params: UserParams, state: np.ndarray, spent: int, cursor: np.ndarray) -> int:
    """Returns the harvest, of which a full battery keeps nothing."""
    harvest = int64(pick(params.sizes, params.harvest_start, params.harvest_count, next_bits(cursor)))
    at = 1 + params.width
    state[at] = minimum(maximum(state[at] - spent, 0) + harvest, params.capacity)
    return harvest


@inline_kernel
def picked(params: UserParams, asked: int, schedule: np.ndarray) -> tuple[float, float]:
    """Write a late sender's pick to its schedule. Returns that rate, and the energy of a packet at it."""
    schedule[params.window] = minimum(maximum(asked, 0), len(params.choices) - 1)
    return take(params.choices, int64(schedule[params.window]))
