"""Packets against airtime, and what airtime costs."""

from ..jit import inline_kernel
from .sender import Sender

TOLERANCE = 1e-9  # a capacity of 2.9999999999 packets carries three
_PLENTY = 1e9  # more than any buffer holds; keeps a huge capacity from overflowing


@inline_kernel
def packet_limit(sender: Sender, rate: float, share: float) -> int:
    """The packets that fit in `share` of the time left for data, at `rate` bits per symbol."""
    return int(min(share * sender.data_share * sender.packets_per_bit * rate + TOLERANCE, _PLENTY))


@inline_kernel
def packet_airtime(sender: Sender, rate: float) -> float:
    """The share of a slot that one packet takes; 0 in an outage, when none can be sent."""
    return 1 / (sender.packets_per_bit * rate) if rate > 0 else 0.0


@inline_kernel
def airtime(sender: Sender, packets: int, rate: float) -> float:
    """The paper's x, control frames included."""
    # Divided, not multiplied by `packet_airtime`, so that a full slot is exactly 1.
    capacity = max(sender.packets_per_bit * rate, TOLERANCE)
    return sender.control_airtime + min(packets / capacity, sender.data_share)


@inline_kernel
def payment(sender: Sender, used: float, price: float) -> float:
    """The reward's price term, -lambda (x - 1/M)."""
    return price * (sender.fair_share - used)
