"""Packets against airtime."""

from typing import Any

from .._kernels.jit import formula, inline_kernel
from .._kernels.lanes import int32, maximum, minimum
from .params import UserParams

TOLERANCE = 1e-9  # a capacity of 2.9999999999 packets carries three
PLENTY = 1e9  # more than any buffer holds; keeps a huge capacity from overflowing


@inline_kernel
def packet_limit(params: UserParams, rate: float, share: float) -> int:
    """The packets that fit in `share` of the time left for data, at `rate` bits per symbol."""
    return int32(minimum(share * params.data_share * params.packets_per_bit * rate + TOLERANCE, PLENTY))


@formula
def packet_airtime(params: UserParams, rate: Any) -> Any:
    """The share of a slot that one packet takes; 0 in an outage, when none can be sent."""
    return (rate > 0) / (params.packets_per_bit * rate + (rate <= 0))


@inline_kernel
def airtime(params: UserParams, packets: int, rate: float) -> float:
    """The paper's x, control frames included."""
    # Divided, not multiplied by `packet_airtime`, so that a full slot is exactly 1.
    capacity = maximum(params.packets_per_bit * rate, TOLERANCE)
    return params.control_airtime + minimum(packets / capacity, params.data_share)
