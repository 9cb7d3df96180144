"""The reward, written once: in whole for what was played, and by the packet for what is planned.

These functions take numbers, arrays or lanes, from Python or from a kernel. A user's own costs are listed
in scenario/costs.py. A bid is net of those, so whoever weighs bids adds only `airtime_cost`.
"""

from typing import Any, NamedTuple

from .._kernels.jit import formula
from ..traffic.airtime import packet_airtime
from ..traffic.params import UserParams


class RewardParts(NamedTuple):
    """In units of utility. The reward is their sum."""

    utility: Any
    payment: Any  # for airtime
    energy_payment: Any  # for the user's own costs


class RewardScale(NamedTuple):
    """How an environment presents the reward. Neither number changes which policy is best."""

    allowance: float  # the share of a slot that is free: the paper's 1 / M, or 0
    unit: float  # the utility that shows as 1


def has_own_costs(params: UserParams) -> bool:
    return any((params.packet_price, params.airtime_price, params.energy_price))


@formula
def own_cost(params: UserParams, packets: Any, airtime: Any, energy: Any) -> Any:
    """Of what one packet, one slot or a discounted sum of slots spends. `airtime` is for data alone."""
    return params.packet_price * packets + params.airtime_price * airtime + params.energy_price * energy


@formula
def reward_parts(facts: Any, price: float, allowance: float) -> RewardParts:
    """The paper's u - lambda (x - 1/M), from a slot's `Facts` or from discounted sums of the same names."""
    return RewardParts(facts.utility, price * (allowance - facts.airtime), facts.energy_payment)


@formula
def reward(parts: RewardParts, unit: float = 1.0) -> Any:
    return (parts.utility + parts.payment + parts.energy_payment) / unit


@formula
def net_utility(facts: Any) -> Any:
    """Utility less the user's own costs: what a return sums. The price of airtime is no part of it."""
    return reward(reward_parts(facts, 0.0, 0.0))


@formula
def airtime_cost(params: UserParams, rate: Any, price: float) -> Any:
    """What one more packet at this rate pays the AP."""
    return price * packet_airtime(params, rate)
