"""The AP's online price: the paper's subgradient rule on sampled demand.

    price <- max(0, price + step * (sum of X - 1 / (1 - discount)))

X is a user's discounted *requested* airtime from the start state. Granted airtime never sums
above 1, and would drive the price to 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel
from ..scenario.network import MAX_PRICE

GAIN = 0.5
DECAY = 0.6


class Demand(NamedTuple):
    """Per-slot means in which slot t of an episode has weight discount ** t."""

    airtime: float
    utility: float


class DemandMeter:
    """Gathers a user's `Demand` over one round of the rule."""

    def __init__(self) -> None:
        self.sums = np.zeros(3)  # weight, airtime, utility: an array, for compiled loops to add to

    def add(self, weight: float, airtime: float, utility: float) -> None:
        add_demand(self.sums, weight, airtime, utility)


@inline_kernel
def add_demand(sums: np.ndarray, weight: float, airtime: float, utility: float) -> None:
    sums[0] += weight
    sums[1] += weight * airtime
    sums[2] += weight * utility


def take_demand(meters: Sequence[DemandMeter]) -> Demand | None:
    """The network's demand, which empties the meters. None while a user has reported nothing."""
    sums = np.array([meter.sums for meter in meters])
    if not sums[:, 0].all():
        return None
    for meter in meters:
        meter.sums[:] = 0
    return Demand(*(sums[:, 1:] / sums[:, :1]).sum(axis=0).tolist())


@dataclass
class PriceRule:
    """Steps are in units of the utility seen per slot, the natural scale of a slot's price.

    After an overshoot users fall idle and that unit fades, so the price itself takes over. It does
    so only up to `ceiling`, or users that ignore the price would make it grow exponentially.
    """

    price: float = 0.0
    rounds: float = 0.0
    utility: float = 0.0  # the mean so far
    ceiling: float = 0.0  # the highest of that mean, and of the first price

    def update(self, demand: Demand, weight: float = 1.0) -> None:
        """Take in the whole network's demand. The weights of one round of the rule sum to 1."""
        first_price = 0.0 if self.rounds else self.price
        self.rounds += weight
        self.utility += (demand.utility - self.utility) * weight / self.rounds
        self.ceiling = max(self.ceiling, self.utility, first_price)
        step = GAIN * max(self.utility, min(self.price, self.ceiling)) / (1 + self.rounds) ** DECAY
        excess = min(weight * (demand.airtime - 1), 1.0)  # as a shortfall is at most one slot
        self.price = min(max(self.price + step * excess, 0.0), MAX_PRICE)


def horizon(discount: float, tail: float) -> int:
    """The slots after which only `tail` of a discounted sum's weight is left."""
    return max(1, math.ceil(math.log(tail) / math.log(discount))) if discount > 0 else 1
