"""The AP's online price: the paper's subgradient rule on sampled demand.

    price <- max(0, price + step * (sum of X - 1 / (1 - discount)))

X is a user's discounted *requested* airtime from the start state. Granted airtime never sums
above 1, and would drive the price to 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..jit import inline_kernel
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
    """Steps are in units of the utility seen per slot, the natural scale of a slot's price."""

    price: float = 0.0
    rounds: float = 0.0
    utility: float = 0.0

    def update(self, demand: Demand, weight: float = 1.0) -> None:
        """Take in the whole network's demand. The weights of one round of the rule sum to 1."""
        self.rounds += weight
        self.utility += (demand.utility - self.utility) * weight / self.rounds
        step = GAIN * self.utility * weight / (1 + self.rounds) ** DECAY
        self.price = min(max(self.price + step * (demand.airtime - 1), 0.0), MAX_PRICE)


def horizon(discount: float, tail: float) -> int:
    """The slots after which only `tail` of a discounted sum's weight is left."""
    return max(1, math.ceil(math.log(tail) / math.log(discount))) if discount > 0 else 1


def check_price(price: float) -> float:
    if not isinstance(price, float | Real) or not 0 <= price <= MAX_PRICE:
        raise InputError(f"price must be a number from 0 to {MAX_PRICE:g}, not {price!r}")
    return float(price)
